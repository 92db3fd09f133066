"""Blocks: sorted runs of rows that load on demand, with the index that finds them by time."""

import threading
from collections import OrderedDict
from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from opqueue.trace.rows import Rows
from opqueue.trace.schema import ABANDONED, MISSING, NEVER, NULL

BLOCK_ROWS = 1 << 17
MARK_ROWS = 1 << 12

Loader = Callable[[bool], Rows]  # the argument: whether `id` and `parent` are wanted


@dataclass(frozen=True)
class Extent:
    """What a block holds, known without loading it."""

    rows: int
    marks: list[int]  # the entry time of every MARK_ROWS-th row, from the first
    last_entry: int
    last_event: int
    until: int  # when its last request leaves, or NEVER
    counts: dict[str, int]  # rows with a value in each column, and of each kind in `_count`

    @classmethod
    def of(cls, rows: Rows) -> "Extent":
        entered = rows.entered
        events = [int(rows[name].max()) for name in ("start", "departure") if name in rows]
        return cls(
            rows=len(rows),
            marks=entered[::MARK_ROWS].tolist(),
            last_entry=int(entered[-1]),
            last_event=max([int(entered[-1]), *events]),
            until=int(rows.left.max()),
            counts={kind: int(count) for kind, count in _count(rows).items() if count},
        )


def _count(rows: Rows) -> dict[str, int | np.integer]:
    counts: dict[str, int | np.integer] = {
        name: np.count_nonzero(column != MISSING[name])
        if name in MISSING
        else len(column) - column.null_count
        for name, column in rows.columns.items()
    }
    counts["unfinished"] = np.count_nonzero(rows.left == NEVER)
    counts["unserved"] = np.count_nonzero(rows["outcome"] >= ABANDONED)
    if "service" in rows and "start" in rows:
        start, departure, service = rows["start"], rows["departure"], rows["service"]
        whole = (start != NULL) & (departure != NULL) & (service != NULL)
        counts["interrupted"] = np.count_nonzero(
            whole & (service < departure - rows["outbound"] - start)
        )
    return counts


@dataclass(frozen=True)
class Block:
    extent: Extent
    load: Loader


@dataclass(frozen=True)
class Held:
    """The loader of rows that are in memory."""

    rows: Rows

    def __call__(self, ids: bool) -> Rows:
        return self.rows if ids else self.rows.replace(id=None, parent=None)


class BlockCache:
    """Keeps the blocks used last, and of the others the few rows that outlast their block."""

    def __init__(self, blocks: list[Block], size: int) -> None:
        self._blocks, self._size = blocks, size
        self._recent: OrderedDict[tuple[int, bool], Rows] = OrderedDict()
        self._stragglers: dict[tuple[int, bool], Rows] = {}
        self._lock = threading.Lock()
        self._loading = [threading.Lock() for _ in blocks]

    def __reduce__(self) -> tuple[type, tuple[list[Block], int]]:
        return BlockCache, (self._blocks, self._size)

    def rows(self, number: int, ids: bool) -> Rows:
        with self._loading[number]:
            rows = self._recent.get((number, ids))
            if rows is None:
                rows = self._blocks[number].load(ids)
            with self._lock:
                self._recent[number, ids] = rows
                self._recent.move_to_end((number, ids))
                if len(self._recent) > self._size:
                    self._recent.popitem(last=False)
        return rows

    def stragglers(self, number: int, ids: bool) -> Rows:
        """The rows still in the system after the block's last entry."""
        late = self._stragglers.get((number, ids))
        if late is None:
            rows = self.rows(number, ids)
            late = rows.take(rows.left > self._blocks[number].extent.last_entry)
            if len(late) <= MARK_ROWS:
                self._stragglers[number, ids] = late
        return late
