"""The schedule of a log that is too long to be read at once, found stretch by stretch."""

from collections.abc import Callable
from itertools import pairwise

import numpy as np

from opqueue.inference.counting import schedule_of
from opqueue.inference.hidden.schedule import scheduled_pool
from opqueue.inference.pool import find_pool
from opqueue.inference.results import Pool
from opqueue.measures.results import Window
from opqueue.runtime.threads import ordered_map
from opqueue.trace.trace import Chunk, Trace

MOST_REQUESTS = 10_000_000

_ROWS = 100_000  # in each stretch


def long_schedule(trace: Trace, window: Window, pooled: Callable[[Chunk], Chunk]) -> Pool | None:
    """`pooled` picks the pool's requests. None unless each stretch shows its counts, or shows no
    waiting; then it is taken to have the larger of the counts on either side."""
    end = window.end + window.closed_end
    if trace.about(window.start, end) > MOST_REQUESTS:
        return None
    spans = list(pairwise(trace.cuts(window.start, end, _ROWS)))
    pools = list(
        ordered_map(lambda span: find_pool([pooled(trace.chunk(*span))], trace.meta, None), spans)
    )
    known = [pool for pool in pools if pool.known]
    if not known or any(p.contention or (p.queues and not p.known) for p in pools):
        return None
    if any(pool.discipline != "fcfs" for pool in known):
        return None
    steps = [
        step
        for pool, (start, _) in zip(pools, spans, strict=True)
        for step in [(s.start, s.count) for s in pool.schedule] or [(start, pool.count or 0)]
    ]
    times, counts = np.array(steps).T
    shown, at = np.flatnonzero(counts), np.arange(len(counts))
    before = counts[shown.take(np.searchsorted(shown, at, "right") - 1, mode="clip")]
    after = counts[shown.take(np.searchsorted(shown, at, "left"), mode="clip")]
    schedule = schedule_of(times, np.maximum(before, after), end)
    if len(schedule) == 1:
        return None
    return scheduled_pool(schedule, float(np.median([pool.delay for pool in known])))
