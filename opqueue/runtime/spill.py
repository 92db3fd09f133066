"""The temporary file that holds what does not fit in memory."""

import pickle
import tempfile
import threading
import weakref
from typing import IO, Any

from opqueue.errors import OutputError


class Spill:
    """The file has no name, so nothing is left behind however the process ends. It is made at the
    first `keep`, and until then the spill is false."""

    def __init__(self) -> None:
        self._file: IO[bytes] | None = None
        self._lock = threading.Lock()

    def __bool__(self) -> bool:
        return self._file is not None

    def keep(self, value: Any) -> int:
        """The offset to `load` it from."""
        try:
            with self._lock:
                if self._file is None:
                    self._file = tempfile.TemporaryFile(prefix="opqueue-")  # noqa: SIM115
                    weakref.finalize(self, self._file.close)
                offset = self._file.seek(0, 2)
                pickle.dump(value, self._file, protocol=5)
                self._file.flush()
        except OSError as error:
            raise no_room(error) from None
        return offset

    def load(self, offset: int) -> Any:
        assert self._file is not None
        with self._lock:
            self._file.seek(offset)
            return pickle.load(self._file)


def no_room(error: OSError) -> OutputError:
    return OutputError(
        f"Cannot write a temporary file in {tempfile.gettempdir()}: {error.strerror}. "
        "Free some space, or set TMPDIR to a larger disk."
    )
