"""A bounded part of a trace, so that diagnosis costs the same however long the log is."""

from dataclasses import dataclass, replace

import numpy as np

from opqueue.measures.results import Window
from opqueue.trace.blocks import MARK_ROWS
from opqueue.trace.schema import ABANDONED, MISSING, NEVER
from opqueue.trace.trace import Chunk, Trace

WHOLE_ROWS = 250_000
_PIECE_MARKS = 6  # about 25,000 requests
_EVEN_PIECES = 6


@dataclass(frozen=True)
class Congested(Chunk):
    """A chunk that was picked for its load, and so would bias an average."""


def sample(trace: Trace, window: Window) -> list[Chunk]:
    """Disjoint chunks in time order: the whole window, or pieces spread evenly over its requests
    and two more where the index shows the fastest arrivals and the longest stays."""
    end = window.end + window.closed_end
    cuts = trace.cuts(window.start, end, MARK_ROWS)
    if (len(cuts) - 1) * MARK_ROWS <= WHOLE_ROWS + 2 * MARK_ROWS:
        return [trace.chunk(window.start, end)]
    edges = np.array([*cuts[:-1][::_PIECE_MARKS], end])
    spans = np.diff(edges)
    spread = {int((k + 0.5) * len(spans) / _EVEN_PIECES) for k in range(_EVEN_PIECES)}
    congested = {int(spans[:-1].argmin()), int(_longest_stays(trace, edges).argmax())} - spread
    chunks = []
    for piece in sorted(spread | congested):
        chunk = trace.chunk(int(edges[piece]), int(edges[piece + 1]))
        chunks.append(Congested(**vars(chunk)) if piece in congested else chunk)
    return chunks


def _longest_stays(trace: Trace, edges: np.ndarray) -> np.ndarray:
    """For each piece in which a block ends, by how long that block's requests outlast it."""
    stays = np.zeros(len(edges) - 1, np.int64)
    for extent in (block.extent for block in trace.blocks):
        if edges[0] <= extent.last_entry < edges[-1] and extent.until != NEVER:
            piece = np.searchsorted(edges, extent.last_entry, "right") - 1
            stays[piece] = max(stays[piece], extent.until - extent.last_entry)
    return stays


def even(chunks: list[Chunk]) -> list[Chunk]:
    """The chunks that stand for the window without bias."""
    return [chunk for chunk in chunks if not isinstance(chunk, Congested)]


def of_station(chunks: list[Chunk], code: int) -> list[Chunk]:
    """The same stretches with one station's rows. Code -1 is the rows without a station."""
    kept = []
    for chunk in chunks:
        here = chunk.rows["station"] == code
        if here.all():
            kept.append(chunk)
        else:
            carried = int(np.count_nonzero(here[: chunk.carried]))
            kept.append(replace(chunk, rows=chunk.rows.take(here), carried=carried))
    return kept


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
