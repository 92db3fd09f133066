"""The number of servers where service is preempted, or its start is not logged."""

import numpy as np

from opqueue.inference.counting import occupancy
from opqueue.inference.results import Pool
from opqueue.measures.sample import has_values
from opqueue.trace.meta import Meta
from opqueue.trace.schema import ABANDONED, NEVER, NULL
from opqueue.trace.trace import Chunk


def interrupted(chunks: list[Chunk], tick: int) -> bool:
    """Whether requests spend a noticeable part of the time after their start without service."""
    held = lost = 0.0
    for rows in (chunk.rows for chunk in chunks):
        whole = (rows["start"] != NULL) & (rows["departure"] != NULL) & (rows["service"] != NULL)
        spans = (rows["departure"] - rows["start"])[whole]
        pauses = spans - rows["service"][whole]
        held, lost = held + spans.sum(dtype=float), lost + pauses[pauses >= tick].sum(dtype=float)
    return lost > 0.001 * held


def pool_by_work(chunks: list[Chunk], meta: Meta) -> Pool:
    """The c for which the integral of min(N, c) is the work: no server idles while one waits."""
    if not has_values(chunks, "arrival"):
        return Pool(None, "unknown", "The log has service times, but not when its requests came.")
    parts = [part for chunk in chunks if (part := _demand(chunk))]
    if not parts:
        return Pool(
            None, "unknown", "No stretch of the log has the service time of all its requests."
        )
    works, doubts, levels, spans = zip(*parts, strict=True)
    work, level, span = sum(works), np.concatenate(levels), np.concatenate(spans)
    # above[c - 1] is the time with N >= c: the work that the c-th server adds.
    above = np.cumsum(np.bincount(level, span, 2)[::-1])[::-1][1:]
    capacity = np.cumsum(above)
    noise = sum(doubts) + 2 * np.sqrt(len(level)) * (meta.resolution if meta.zone else 0)
    if capacity[-1] - work <= noise + 0.001 * work:
        return Pool(
            None, "unknown", f"No request waits, with up to {level.max():,} in service at once."
        )
    count = int(np.abs(capacity - work).argmin()) + 1
    step = above[min(count, len(above) - 1)]
    if count == len(above) or abs(capacity[count - 1] - work) > noise + 0.1 * step:
        return Pool(
            None,
            "unknown",
            "No number of servers, busy whenever requests wait, does the logged work.",
        )
    close = np.flatnonzero(np.abs(capacity - work) <= noise + 0.1 * step) + 1
    reason = f"The logged work is what {count:,} would do, never idle while a request waits."
    return Pool(count, "inferred", reason, range=(int(close[0]), int(close[-1])))


def _demand(chunk: Chunk) -> tuple[float, float, np.ndarray, np.ndarray] | None:
    """The work done in a chunk, how far off that may be, and N(t) as levels and their spans."""
    rows = chunk.rows.take(chunk.rows["outcome"] < ABANDONED) if len(chunk.rows) else chunk.rows
    if not len(rows):
        return None
    slots = rows["slots"].astype(np.int64)
    begin, end = (np.clip(t, chunk.start, chunk.end) for t in (rows.entered, rows.left))
    inside = (end - begin).astype(float)
    known = (rows["service"] != NULL) & (rows["arrival"] != NULL) & (rows.left != NEVER)
    service = np.where(known, rows["service"], 0).astype(float)
    outside = np.where(known, rows.left - rows.entered - inside, 0)
    # Of a request that straddles an edge, only bounds on the work inside are known.
    least = np.where(outside > 0, np.maximum(service - outside, 0), service)
    most = np.where(known, np.where(outside > 0, np.minimum(service, inside), service), inside)
    times, levels = occupancy(begin, end, slots if "slots" in rows else None)
    work, doubt = float((least + most) @ slots) / 2, float((most - least) @ slots) / 2
    return work, doubt, np.maximum(levels[:-1], 0), np.diff(times)
