"""The first step of an analysis: which requests, which window, and what pool served them."""

from collections.abc import Iterable
from dataclasses import dataclass, replace

import numpy as np

from opqueue.diagnosis.inference import find_pool
from opqueue.diagnosis.results import Pool
from opqueue.diagnosis.sample import WHOLE_ROWS, has_values, of_station, sample
from opqueue.diagnosis.service import with_inferred_service
from opqueue.diagnosis.timing import describe_queue
from opqueue.errors import InputError, UsageError
from opqueue.measures.lens import Lens
from opqueue.measures.plan import Plan
from opqueue.measures.results import Window
from opqueue.trace.clock import Instant
from opqueue.trace.selection import Condition, select
from opqueue.trace.trace import Chunk, Trace

MOST_STATIONS = 50  # get a diagnosis; the others are only measured


@dataclass(frozen=True)
class Study:
    plan: Plan
    window: Window
    pools: dict[int, Pool]  # by station code, -1 for none; the busiest first
    samples: dict[int, list[Chunk]]  # likewise; with inferred service filled in
    requests: int  # in the input
    partial: bool  # whether requests that use the same servers were left out
    servers_given: bool
    gauge: tuple[np.ndarray, np.ndarray] | None = None  # instants, and the counts sampled at them

    @property
    def trace(self) -> Trace:
        return self.plan.trace

    @property
    def lens(self) -> Lens:
        return Lens(self.plan, self.window)


def prepare(
    trace: Trace,
    *,
    servers: int | None = None,
    start: Instant | None = None,
    end: Instant | None = None,
    where: Iterable[str] = (),
) -> Study:
    if not len(trace):
        raise InputError("The input holds no request. Give a log with at least one.")
    if servers is not None and (servers < 1 or servers != int(servers)):
        raise UsageError(f"--servers: {servers!r} is not a count. Give a whole number from 1.")
    requests, clock = len(trace), trace.meta.clock
    low = None if start is None else clock.parse(start, trace.first, "--from")
    high = None if end is None else clock.parse(end, trace.first, "--to")
    _window(trace, low, high)
    conditions = [Condition.parse(text) for text in where]
    narrowing = [condition for condition in conditions if condition.role != "station"]
    if conditions:
        trace = _near(trace, low, high)
    if len(narrowing) < len(conditions):
        trace = select(trace, [c for c in conditions if c.role == "station"])

    # Those left out still held servers, so the pool is sought among all requests first.
    trace, pools = _with_pools(trace, _window(trace, low, high), servers)
    if narrowing:
        by_name = {_name(trace, code): pool for code, pool in pools.items()}
        trace = select(trace, narrowing)
        if "service" in trace.counts:
            names = {code: _name(trace, code) for code in _codes(trace)}
            pools = {code: by_name[name] for code, name in names.items() if name in by_name}
        else:
            trace, pools = _with_pools(trace, _window(trace, low, high), servers)

    window = _window(trace, low, high)
    chunks = sample(trace, window)
    samples = {code: of_station(chunks, code) for code in pools}
    queues = {
        code: describe_queue(trace, code, samples[code], pool) for code, pool in pools.items()
    }
    plan = Plan.of(trace, queues, len(_codes(trace)) == 1, window)
    return Study(plan, window, pools, samples, requests, bool(narrowing), servers is not None)


def _window(trace: Trace, start: int | None, end: int | None) -> Window:
    window = Window(
        trace.first if start is None else start,
        trace.last if end is None else end,
        closed_start=start is None,
        closed_end=end is None,
    )
    show = trace.meta.clock.show
    if start is not None and end is not None and end <= start:
        raise UsageError(f"--to ({show(end)}) is not after --from ({show(start)}). Swap them.")
    if window.start > trace.last or window.end < trace.first:
        raise UsageError(
            f"The window misses the requests, which run from {show(trace.first)} to "
            f"{show(trace.last)} {trace.meta.zone or ''}".rstrip()
            + ". Change --from and --to."
        )
    return window


def _near(trace: Trace, start: int | None, end: int | None) -> Trace:
    """Without the blocks that cannot touch the window, so that a filter need not read them."""
    counts = trace.counts
    if start is None or end is None or "interrupted" in counts:
        return trace
    if "service" in counts and "start" not in counts:  # it may be preempted: Y(t) needs the past
        return trace
    blocks = [b for b in trace.blocks if b.extent.marks[0] <= end and b.extent.until >= start]
    return Trace(blocks, trace.labels, trace.meta, shared=trace.shared) if blocks else trace


def _codes(trace: Trace) -> range:
    unlabelled = trace.counts["station"] < len(trace)
    return range(-unlabelled, len(trace.labels["station"]) if trace.counts["station"] else 0)


def _name(trace: Trace, code: int) -> str | None:
    return trace.labels["station"][code] if code >= 0 else None


def _with_pools(trace: Trace, window: Window, servers: int | None) -> tuple[Trace, dict[int, Pool]]:
    chunks = sample(trace, window)
    sizes = sum(
        np.bincount(chunk.rows["station"] + 1, minlength=len(trace.labels["station"]) + 1)
        for chunk in chunks
    )
    codes = sorted(_codes(trace), key=lambda code: -np.asarray(sizes)[code + 1])[:MOST_STATIONS]
    pools = {code: find_pool(of_station(chunks, code), trace.meta, servers) for code in codes}
    whole = Window(trace.first, trace.last, True, True)
    if len(trace) <= WHOLE_ROWS and (window.start > whole.start or window.end < whole.end):
        # A quiet window shows no pool, though the rest of the log may.
        everything = sample(trace, whole)
        for code in (code for code in codes if not (pools[code].count or pools[code].schedule)):
            wider = find_pool(of_station(everything, code), trace.meta, servers)
            if wider.count:
                pools[code] = replace(wider, reason=f"{wider.reason} (From the whole log.)")
    inferable = {
        code: pool
        for code, pool in pools.items()
        if not has_values(of_station(chunks, code), "service")
    }
    return with_inferred_service(trace, inferable), pools
