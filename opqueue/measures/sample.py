"""A bounded part of a trace, so that diagnosis costs the same however long the log is."""

from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np

from opqueue.measures.results import Window
from opqueue.runtime.threads import ordered_map
from opqueue.trace.blocks import MARK_ROWS
from opqueue.trace.schema import ABANDONED, MISSING, NEVER
from opqueue.trace.trace import Chunk, Trace

WHOLE_ROWS = 250_000
_PIECE_ROWS = 25_000
_EVEN_PIECES = 6


@dataclass(frozen=True)
class Congested(Chunk):
    """A chunk that was picked for its load, and so would bias an average."""


def sample(trace: Trace, window: Window) -> list[Chunk]:
    """Disjoint chunks in time order: the whole window, or pieces spread evenly over its requests
    and up to two more where the index shows the fastest arrivals and the longest stays.

    The even pieces go by row number, so they are the same in a log and in its store.
    """
    start, end = window.start, window.end + window.closed_end
    first = _rank(trace, start)
    count = _rank(trace, end) - first
    if count <= WHOLE_ROWS:
        return [trace.chunk(start, end)]
    index = _Index(trace)

    def piece(number: int) -> Chunk | None:
        rank = first + count * (2 * number + 1) // (2 * _EVEN_PIECES) - _PIECE_ROWS // 2
        low, high = index.instant(rank), index.instant(rank + _PIECE_ROWS)
        return trace.chunk(low, high) if low < high else None

    chunks = [chunk for chunk in ordered_map(piece, range(_EVEN_PIECES)) if chunk]
    for low, high in _congested(trace, index.marks[(index.marks >= start) & (index.marks < end)]):
        if low < high and all(high <= chunk.start or chunk.end <= low for chunk in chunks):
            chunks.append(Congested(**vars(trace.chunk(low, high))))
    if not even(chunks):  # so many requests share their stamps that no piece has a length
        return [trace.chunk(start, end)]
    return sorted(chunks, key=lambda chunk: chunk.start)


def _rank(trace: Trace, instant: int) -> int:
    """How many rows entered before `instant`. Only the blocks that straddle it are loaded."""
    rank = 0
    for number, extent in enumerate(block.extent for block in trace.blocks):
        if extent.last_entry < instant:
            rank += extent.rows
        elif extent.marks[0] < instant:
            rank += int(np.searchsorted(trace.cache.rows(number, False).entered, instant))
    return rank


class _Index:
    """The stretches between the marks of all blocks."""

    def __init__(self, trace: Trace) -> None:
        self._trace = trace
        extents = [block.extent for block in trace.blocks]
        sizes = np.concatenate([np.diff([*range(0, e.rows, MARK_ROWS), e.rows]) for e in extents])
        begins = np.concatenate([extent.marks for extent in extents])
        ends = np.concatenate([[*extent.marks[1:], extent.last_entry] for extent in extents])
        self.marks, self._begun = np.sort(begins), np.cumsum(sizes[np.argsort(begins)])
        self._ends, self._ended = np.sort(ends), np.cumsum(sizes[np.argsort(ends)])

    def instant(self, rank: int) -> int:
        """When the row of this rank entered."""
        low = int(self.marks[np.searchsorted(self._begun, rank, "right")])
        high = int(self._ends[np.searchsorted(self._ended, rank, "right")])
        return int(self._trace.entering(low, high + 1).entered[rank - _rank(self._trace, low)])


def _congested(trace: Trace, marks: np.ndarray) -> Iterator[tuple[int, int]]:
    """Stretches of about a piece: where arrivals are fastest, and where a block's requests
    outlast it longest."""
    width = _PIECE_ROWS // MARK_ROWS
    if len(marks) <= width:
        return
    firsts = [int((marks[width:] - marks[:-width]).argmin())]
    extents = [block.extent for block in trace.blocks]
    ended = [e for e in extents if marks[0] <= e.last_entry < marks[-1] and e.until != NEVER]
    if ended:
        slowest = max(ended, key=lambda extent: extent.until - extent.last_entry)
        firsts.append(max(0, int(np.searchsorted(marks, slowest.last_entry)) - 1 - width))
    for first in firsts:
        yield int(marks[first]), int(marks[first + width])


def even(chunks: list[Chunk]) -> list[Chunk]:
    """The chunks that stand for the window without bias."""
    return [chunk for chunk in chunks if not isinstance(chunk, Congested)]


def of_station(chunks: list[Chunk], code: int) -> list[Chunk]:
    """The same stretches with one station's rows. Code -1 is the rows without a station."""
    return [chunk.take(chunk.rows["station"] == code) for chunk in chunks]


def most_crowded(chunks: list[Chunk], rows: int) -> Chunk:
    """The stretch of at most so many arrivals whose requests find the most others there."""

    def best(chunk: Chunk) -> tuple[float, int]:
        gone = np.searchsorted(np.sort(chunk.rows.left), chunk.rows.entered, "right")
        sums = np.append(0, np.cumsum((np.arange(len(gone)) - gone + 1)[chunk.carried :]))
        totals = sums[min(rows, len(sums) - 1) :] - sums[: max(1, len(sums) - rows)]
        return float(totals.max()), chunk.carried + int(totals.argmax())

    (_, first), chunk = max(((best(c), c) for c in chunks), key=lambda pair: pair[0])
    if len(chunk.rows) - chunk.carried <= rows:
        return chunk
    entered = chunk.rows.entered
    start, end = int(entered[first]), int(entered[first + rows - 1]) + 1
    kept = chunk.rows.take((entered < end) & (chunk.rows.left >= start))
    return Chunk(start, end, kept, int(np.searchsorted(kept.entered, start)))


def has_values(chunks: list[Chunk], column: str) -> bool:
    """Whether at least half the requests that were served have a value in this column."""
    known = served = 0
    for rows in (chunk.rows for chunk in chunks):
        served += len(rows)
        if "outcome" in rows:
            served -= int(np.count_nonzero(rows["outcome"] >= ABANDONED))
        if column in rows:
            known += int(np.count_nonzero(rows[column] != MISSING[column]))
    return bool(known and 2 * known >= served)
