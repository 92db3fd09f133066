"""Which visit called which, or followed which.

Spans name their caller in `parent`. In a table, the visits of one request share an `id`: one that
lies inside another was called by it, and the others follow each other. A large trace is first
sorted into buckets on disk, so that those who belong together meet in bounded memory.
"""

from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np

from opqueue.runtime.spill import Spill
from opqueue.trace.ids import hashed, positions
from opqueue.trace.rows import Rows
from opqueue.trace.schema import NULL
from opqueue.trace.trace import Trace

BUCKET_ROWS = 1_000_000

VISIT = np.dtype(
    [
        ("id", "u8"),
        ("parent", "u8"),
        ("arrival", "i8"),
        ("departure", "i8"),  # the log's end, if it is not `complete`
        ("service", "i8"),
        ("station", "i2"),
        ("complete", "?"),
        ("held", "?"),  # service ran from start to departure, so it includes waiting for callees
    ]
)


@dataclass(frozen=True)
class Links:
    """Over all buckets, each visit is once among `visits` and once among `called`."""

    visits: np.ndarray
    called: np.ndarray
    callers: np.ndarray  # of each of `called`: a position in `visits`, or -1
    begins: np.ndarray  # of each of `called` with no caller: whether it is its request's first


def links(trace: Trace) -> Iterator[Links]:
    by_parent = _names_parents(trace)
    buckets = -(-len(trace) * (1 + by_parent) // BUCKET_ROWS)
    parts = (_visits(rows, trace.last) for rows in trace.batches(ids=True))
    if len(trace) <= BUCKET_ROWS:
        visits = np.concatenate(list(parts))
        yield _by_parent(visits, visits) if by_parent else _by_request(visits)
        return
    for visits, called in _bucketed(parts, buckets, by_parent):
        yield _by_parent(visits, called) if by_parent else _by_request(visits)


def _names_parents(trace: Trace) -> bool:
    if "parent" not in trace.counts:
        return False
    ids = hashed(next(trace.batches(ids=True))["id"])
    return bool(len(np.unique(ids)) > 0.9 * np.count_nonzero(ids))


def _visits(rows: Rows, last: int) -> np.ndarray:
    rows = rows.take(rows["station"] >= 0)
    visits = np.empty(len(rows), VISIT)
    visits["id"], visits["parent"] = hashed(rows["id"]), hashed(rows["parent"])
    visits["arrival"], visits["departure"] = rows.entered, np.minimum(rows.left, last)
    visits["service"], visits["station"] = rows["service"], rows["station"]
    visits["complete"] = (rows["arrival"] != NULL) & (rows["departure"] != NULL)
    visits["held"] = rows["service"] == rows["departure"] - rows["start"]
    return visits


def _bucketed(
    parts: Iterator[np.ndarray], buckets: int, by_parent: bool
) -> Iterator[tuple[np.ndarray, np.ndarray]]:
    """For each bucket: the visits whose id falls in it, and those whose parent does."""
    spill, places = Spill(), dict[tuple[int, int], list[int]]()

    def load(side: int, bucket: int) -> np.ndarray:
        return np.frombuffer(b"".join(map(spill.load, places.get((side, bucket), ()))), VISIT)

    for visits in parts:
        own = np.where(visits["id"] > 0, visits["id"], np.arange(len(visits), dtype="u8"))
        keys = [own, np.where(visits["parent"] > 0, visits["parent"], own)]
        for side, key in enumerate(keys[: 1 + by_parent]):
            numbers = (key % np.uint64(buckets)).astype(np.uint16)
            ends = np.cumsum(np.bincount(numbers))
            ordered = visits[np.argsort(numbers, kind="stable")]
            for bucket, piece in enumerate(np.split(ordered, ends[:-1])):
                places.setdefault((side, bucket), []).append(spill.keep(piece.tobytes()))
    for bucket in range(buckets):
        yield load(0, bucket), load(1, bucket)


def _by_parent(visits: np.ndarray, called: np.ndarray) -> Links:
    callers = positions(called["parent"], visits["id"])
    callers[called["parent"] == called["id"]] = -1
    return Links(visits, called, callers, np.ones(np.count_nonzero(callers < 0), bool))


def _by_request(visits: np.ndarray) -> Links:
    # Of those that arrive together, one of no length comes first and then the longest.
    length = visits["departure"] - visits["arrival"]
    visits = visits[np.lexsort((-length, length > 0, visits["arrival"], visits["id"]))]
    ids, arrival, departure = (visits[name].copy() for name in ("id", "arrival", "departure"))
    begins = (ids != np.roll(ids, 1)) | (ids == 0) | (np.arange(len(ids)) == 0)
    callers = np.where(begins, -1, np.arange(len(ids)) - 1)
    pending = np.flatnonzero(callers >= 0)
    while len(pending):
        ends = departure[callers[pending]]
        pending = pending[(ends < departure[pending]) | (ends <= arrival[pending])]
        callers[pending] = callers[callers[pending]]
        pending = pending[callers[pending] >= 0]
    return Links(visits, visits, callers, begins[callers < 0])
