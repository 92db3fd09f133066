"""Brings together the rows that have nearby keys, in bounded memory."""

import pickle
import tempfile
from collections.abc import Iterator
from dataclasses import dataclass
from typing import IO

import numpy as np

from opqueue.readers.inputs import no_room
from opqueue.trace.rows import Rows

RUN_ROWS = 1 << 21
PAGE_ROWS = 1 << 12


@dataclass(frozen=True)
class _Page:
    first: int
    last: int
    offset: int


class Sorter:
    """Rows have an int64 column `key`. Past `run_rows` they wait on disk, in sorted runs."""

    def __init__(self, run_rows: int = RUN_ROWS, page_rows: int = PAGE_ROWS) -> None:
        self._run_rows, self._page_rows = run_rows, page_rows
        self._held: list[Rows] = []
        self._pages: list[_Page] = []
        self._file: IO[bytes] | None = None

    def add(self, rows: Rows) -> None:
        self._held.append(rows)
        if sum(map(len, self._held)) >= self._run_rows:
            self._spill()

    def pieces(self) -> Iterator[Rows]:
        """Ranges of keys in rising order. Within one, rows of equal key keep their order."""
        if self._file is None:
            self._held = [Rows.concat(self._held)]
            yield from filter(len, self._held)
            return
        self._spill()
        step = max(1, self._run_rows // self._page_rows // 2)
        bounds = sorted({*sorted(page.first for page in self._pages)[::step]})
        for low, high in zip(bounds, [*bounds[1:], np.iinfo(np.int64).max], strict=True):
            pages = (self._load(p) for p in self._pages if p.last >= low and p.first < high)
            yield Rows.concat(p.take(slice(*np.searchsorted(p["key"], [low, high]))) for p in pages)

    def close(self) -> None:
        if self._file is not None:
            self._file.close()

    def _spill(self) -> None:
        rows, self._held = Rows.concat(self._held), []
        order = np.argsort(rows["key"], kind="stable") if len(rows) else np.zeros(0, np.int64)
        try:
            self._file = self._file or tempfile.TemporaryFile(prefix="opqueue-")  # noqa: SIM115
            for at in range(0, len(rows), self._page_rows):
                page = rows.take(order[at : at + self._page_rows])
                self._pages.append(_Page(page["key"][0], page["key"][-1], self._file.seek(0, 2)))
                pickle.dump(page.columns, self._file, protocol=5)
            self._file.flush()
        except OSError as error:
            raise no_room(error) from None

    def _load(self, page: _Page) -> Rows:
        assert self._file is not None
        self._file.seek(page.offset)
        return Rows(pickle.load(self._file))
