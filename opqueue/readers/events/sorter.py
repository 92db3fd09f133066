"""Brings together the rows that have nearby keys, in bounded memory."""

from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np

from opqueue.runtime.spill import Spill
from opqueue.trace.rows import Rows

RUN_ROWS = 1 << 21
PAGE_ROWS = 1 << 12
MEMORY_BYTES = 192 << 20


@dataclass(frozen=True)
class _Page:
    first: int
    last: int
    rows: Rows | int  # or where they lie on disk


class Sorter:
    """Rows have an int64 column `key`. They wait in sorted runs, on disk once memory is full."""

    def __init__(
        self, run_rows: int = RUN_ROWS, page_rows: int = PAGE_ROWS, memory: int = MEMORY_BYTES
    ) -> None:
        self._run_rows, self._page_rows, self._room = run_rows, page_rows, memory
        self._held: list[Rows] = []
        self._pages: list[_Page] = []
        self._spill = Spill()

    def add(self, rows: Rows) -> None:
        self._held.append(rows)
        # Short runs sort within the processor's cache, but on disk they would mean many reads.
        if self._room > 0 or sum(map(len, self._held)) >= self._run_rows:
            self._close_run()

    def pieces(self) -> Iterator[Rows]:
        """Ranges of keys in rising order. Within one, rows of equal key keep their order."""
        self._close_run()
        firsts = np.array([page.first for page in self._pages], np.int64)
        lasts = np.array([page.last for page in self._pages], np.int64)
        step = max(1, self._run_rows // self._page_rows // (4 if self._spill else 16))
        bounds = sorted({*np.sort(firsts)[::step].tolist()})
        for low, end in zip(bounds, [*bounds[1:], 2**63], strict=False):
            high = end - 1
            reaching = np.flatnonzero((lasts >= low) & (firsts <= high)).tolist()
            yield Rows.concat(self._between(self._pages[at], low, high) for at in reaching)

    def close(self) -> None:
        self._spill = Spill()  # gives the disk back

    def _close_run(self) -> None:
        rows, self._held = Rows.concat(self._held), []
        if not len(rows):
            return
        keys = rows["key"]
        order = np.argsort(keys, kind="stable")
        self._room -= rows.nbytes
        run = rows.take(order) if self._room > 0 else None
        for at in range(0, len(rows), self._page_rows):
            part = slice(at, at + self._page_rows)
            page = self._spill.keep(rows.take(order[part])) if run is None else run.take(part)
            self._pages.append(_Page(keys[order[at]], keys[order[part][-1]], page))

    def _between(self, page: _Page, low: int, high: int) -> Rows:
        if isinstance(rows := page.rows, int):
            rows = self._spill.load(rows)
        if low <= page.first and page.last <= high:
            return rows
        keys = rows["key"]
        return rows.take(slice(np.searchsorted(keys, low), np.searchsorted(keys, high, "right")))
