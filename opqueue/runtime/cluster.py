"""Running the chunk code on a Dask cluster."""

import contextlib
import logging
from collections import deque
from collections.abc import Callable, Iterable, Iterator
from functools import partial
from typing import Any

from opqueue.errors import InputError, UsageError
from opqueue.runtime.threads import THREADS, Mapper

_CONNECT_SECONDS = 10


@contextlib.contextmanager
def connect(scheduler: str) -> Iterator[Mapper]:
    """An ordered `map` over the workers at this address, or over new local ones for "local"."""
    try:
        import distributed
    except ImportError:
        raise UsageError(
            "--scheduler needs Dask. Install opqueue with its extra: pip install '.[cluster]'."
        ) from None
    with contextlib.ExitStack() as stack:
        address: Any = scheduler
        if scheduler == "local":
            address = stack.enter_context(
                distributed.LocalCluster(
                    n_workers=THREADS,
                    threads_per_worker=1,
                    host="127.0.0.1",
                    dashboard_address=None,
                    silence_logs=logging.ERROR,
                )
            )
        try:
            client = distributed.Client(address, timeout=_CONNECT_SECONDS, set_as_default=False)
        except (OSError, ValueError) as error:
            raise UsageError(
                f"--scheduler: cannot reach {scheduler} ({' '.join(str(error).split())}). Give the "
                "address that `dask scheduler` prints, or local."
            ) from None
        stack.enter_context(client)
        try:
            yield partial(_map, client)
        except distributed.KilledWorker as error:
            raise InputError(
                f"Several workers died on the same task ({error.task}). Give each more memory."
            ) from None


def _map(client: Any, function: Callable[[Any], Any], items: Iterable[Any]) -> Iterator[Any]:
    """Keeps few results waiting. Dask runs a lost worker's tasks again."""
    if not client.nthreads():
        logging.getLogger("opqueue").info("The scheduler has no workers yet; waiting for one.")
    # As a task's result, and not scattered, the function outlives any one worker.
    shared = client.submit(_itself, _Opaque(function), pure=False)
    pending: deque[Any] = deque()
    for item in items:
        pending.append(client.submit(_apply, shared, _Opaque(item), pure=False))
        if len(pending) > 8 and len(pending) > 3 * sum(client.nthreads().values()):
            yield pending.popleft().result()
    while pending:
        yield pending.popleft().result()


class _Opaque:
    """Keeps Dask from searching a large argument for tasks."""

    def __init__(self, value: Any) -> None:
        self.value = value


def _itself(wrapped: _Opaque) -> _Opaque:
    return wrapped


def _apply(function: _Opaque, item: _Opaque) -> Any:
    return function.value(item.value)
