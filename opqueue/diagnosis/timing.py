"""What measuring must be told about a station, read off its sample."""

from dataclasses import replace

import numpy as np

from opqueue.diagnosis.results import Pool
from opqueue.diagnosis.sample import even, of_station, sample
from opqueue.measures.plan import Queue, Timing
from opqueue.measures.results import Window
from opqueue.measures.sweep import Sharing, Steps, sweep
from opqueue.measures.visits import Known, Visits
from opqueue.trace.schema import NULL
from opqueue.trace.trace import Chunk, Trace

_USUAL_ROWS = 20_000


def describe_queue(trace: Trace, code: int, chunks: list[Chunk], pool: Pool) -> Queue:
    known = Known.of(trace)
    chunks = [chunk for chunk in chunks if len(chunk.rows) and chunk.end > chunk.start]
    services = np.concatenate([np.zeros(0, np.int64), *(c.rows["service"] for c in chunks)])
    services = services[services != NULL]
    queue = Queue(
        servers=pool.count,
        schedule=tuple((shift.start, shift.end, shift.count) for shift in pool.schedule),
        serves=bool(len(services)) or not chunks,
    )
    if known.stays:
        # With jobs of several slots, the number of servers says little about the number of jobs.
        by_pool = pool.count if "slots" not in trace.counts and len(services) else None
        queue = replace(queue, congested_above=by_pool or _usual_level(chunks))
    if not (len(services) and known.stays):
        return queue
    resolution = trace.meta.resolution
    # A table of small whole numbers is a worked example, not a rounded measurement.
    exact = trace.meta.zone is None and 4 * resolution > services.mean()
    queue = replace(queue, tolerance=0 if exact else 2 * resolution)
    return replace(queue, timing=_timing(trace, code, pool, queue.tolerance))


def _usual_level(chunks: list[Chunk]) -> int | None:
    """The median N(t) that requests make as they arrive."""
    levels = []
    for chunk in even(chunks):
        rows = chunk.rows.take(slice(chunk.carried + _USUAL_ROWS * 10 // len(chunks)))
        gone = np.searchsorted(np.sort(rows.left), rows.entered, "right")
        levels.append((np.arange(1, len(rows) + 1) - gone)[chunk.carried :])
    found = np.concatenate([np.zeros(0), *levels])
    return max(1, int(np.median(found))) if len(found) else None


def _timing(trace: Trace, code: int, pool: Pool, tolerance: int) -> Timing:
    if trace.meta.service_basis == "inferred":
        return "shared" if pool.discipline == "ps" else "whole"
    started = "start" in trace.counts
    if started and "interrupted" not in trace.counts:
        return "whole"
    # A window may hold no whole busy period, so this looks at all of the trace.
    chunks = of_station(sample(trace, Window(trace.first, trace.last, True, True)), code)
    samples = [
        (chunk, Visits.of(chunk.rows, Known.of(trace))) for chunk in chunks if len(chunk.rows)
    ]
    if started:
        if not any(_is_preempted(visits, tolerance) for _, visits in samples):
            return "whole"
    elif not pool.count or all(_most_busy(*pair) <= pool.count for pair in samples):
        return "whole"
    if pool.count and all(_conserves(*pair, pool.count, tolerance) for pair in samples):
        return "shared"
    return "unknown" if started else "whole"


def _is_preempted(visits: Visits, tolerance: int) -> bool:
    assert visits.begin is not None and visits.first_served is not None
    return bool((visits.begin - visits.first_served > tolerance).any())


def _swept(visits: Visits, start: int, end: int, sharing: Sharing | None = None) -> Steps:
    inside = np.flatnonzero((visits.enter < end) & (visits.leave >= start))
    return sweep(visits.take(inside), np.array([start, end]), sharing=sharing)


def _most_busy(chunk: Chunk, visits: Visits) -> int:
    return int(np.asarray(_swept(visits, chunk.start, chunk.end).busy).max())


def _conserves(chunk: Chunk, visits: Visits, servers: int, tolerance: int) -> bool:
    """Whether min(N, servers) busy servers do just the work that was logged."""
    steps = _swept(visits, chunk.start, chunk.end)
    empty = steps.time[steps.in_system == 0].tolist() + ([] if chunk.carried else [chunk.start])
    # Between two empty instants the sums must match; elsewhere work crosses the edges.
    bounded = len(set(empty)) > 1
    start, end = (min(empty), max(empty)) if bounded else (chunk.start, chunk.end)
    logged, shared = (
        float(steps.length @ np.asarray(steps.busy))
        for steps in (_swept(visits, start, end), _swept(visits, start, end, Sharing(servers, 0)))
    )
    allowed = tolerance * len(visits) ** 0.5 + logged * (1e-6 if bounded else 0.02)
    return abs(shared - logged) <= allowed
