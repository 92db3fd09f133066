"""One chunk's summary. Summaries of neighbouring chunks add up to that of both."""

import operator
from collections.abc import Callable, Iterable, Mapping
from dataclasses import dataclass, field
from functools import partial, reduce
from itertools import islice, pairwise
from typing import Any, TypeVar

import numpy as np

from opqueue.measures.chunk import Flow
from opqueue.measures.periods import Found, find
from opqueue.measures.quantiles import EXACT_ROWS, buckets
from opqueue.measures.results import Window
from opqueue.measures.setup import Plan, Queue
from opqueue.measures.sweep import Steps
from opqueue.measures.totals import Totals
from opqueue.runtime.threads import Mapper, ordered_map

T = TypeVar("T")
K = TypeVar("K")

PARTITION_CHUNKS = 16
GROUPINGS = {"class": "cls", "server": "server", "station": "station"}
_SERVICE_BITS = 52 - 2  # W(S) has four ranges of service time to each doubling
_SERVICE_RANGES = 4 * 64


@dataclass(frozen=True)
class QueueSummary:
    intervals: Totals
    # busy, idle, congested, stalled (a server idles while requests wait) and overfull
    stretches: dict[str, Found] = field(default_factory=dict)
    time_at_n: np.ndarray = field(default_factory=lambda: np.zeros(0))

    def __add__(self, later: "QueueSummary") -> "QueueSummary":
        short, long = sorted((self.time_at_n, later.time_at_n), key=len)
        time_at_n = long + np.pad(short, (0, len(long) - len(short)))
        stretches = _added(self.stretches, later.stretches)
        return QueueSummary(self.intervals + later.intervals, stretches, time_at_n)


@dataclass(frozen=True)
class Summary:
    queues: dict[int | None, QueueSummary]  # by station code; None is a mix of all stations
    groups: dict[str, Totals]  # by label column; a label's cell is its code + 1
    by_service: Totals

    def __add__(self, later: "Summary") -> "Summary":
        return Summary(
            _added(self.queues, later.queues),
            _added(self.groups, later.groups),
            self.by_service + later.by_service,
        )


def _added(first: Mapping[K, Any], later: Mapping[K, Any]) -> dict[K, Any]:
    return {**first, **later, **{key: first[key] + later[key] for key in first if key in later}}


def is_exact(plan: Plan, window: Window) -> bool:
    """Whether the window has few enough requests for exact percentiles."""
    return plan.trace.about(window.start, window.end + 1) <= EXACT_ROWS


def spans(plan: Plan, window: Window) -> list[tuple[int, int]]:
    """The window's chunks. The last takes in the closing instant."""
    cuts = plan.cuts(window.start, window.end)
    return list(pairwise([*(cuts[:-1] or cuts), window.end + 1]))


def flow_of(plan: Plan, window: Window, span: tuple[int, int]) -> Flow:
    return plan.flow(plan.visits(*span), span, window)


def add_up(parts: Iterable[T]) -> T:
    return reduce(operator.add, parts)


def summarize(
    plan: Plan, window: Window, edges: np.ndarray, mapper: Mapper | None = None
) -> Summary:
    """Of the whole window. `mapper` spreads partitions over a cluster. Sums are taken in the same
    order without one, so that the results agree to the last bit."""
    chunks = spans(plan, window)
    one = partial(_summarize_chunk, plan, window, edges, is_exact(plan, window))
    partitions = [
        chunks[at : at + PARTITION_CHUNKS] for at in range(0, len(chunks), PARTITION_CHUNKS)
    ]
    if mapper:
        return add_up(mapper(partial(_summarize_partition, one), partitions))
    summaries = ordered_map(one, chunks)
    return add_up(add_up(islice(summaries, len(partition))) for partition in partitions)


def _summarize_partition(one: Callable[[Any], Summary], chunks: list[tuple[int, int]]) -> Summary:
    return add_up(map(one, chunks))


def _summarize_chunk(
    plan: Plan, window: Window, edges: np.ndarray, exact: bool, span: tuple[int, int]
) -> Summary:
    flow = flow_of(plan, window, span)
    queues = {plan.only: _queue(plan, flow, edges, plan.only, exact)}
    for code in () if plan.single else plan.queues:
        own = plan.flow(plan.of_station(flow.visits, code), span, window)
        queues[code] = _queue(plan, own, edges, code, exact)
    # The classes hold every request once, so the whole's percentiles come from theirs.
    columns = ["class", *(c for c in ("server", "station") if is_split(plan, c))]
    groups = {column: _groups(plan, flow, column, exact) for column in columns}
    return Summary(queues, groups, _by_service(flow))


def is_split(plan: Plan, column: str) -> bool:
    """Whether requests differ in this label. If not, its measures are the whole's."""
    trace = plan.trace
    return len(trace.labels[column]) > 1 or 0 < trace.counts[column] < len(trace)


def interval_totals(
    plan: Plan, flow: Flow, edges: np.ndarray, station: int | None, exact: bool | None = None
) -> tuple[Totals, Steps | None]:
    """The chunk's share of each interval between `edges`, and the steps that gave it."""
    cells, departures = len(edges) - 1, flow.intervals(edges, departures=True)
    totals = flow.sums(flow.intervals(edges, departures=False), departures, cells)
    if exact is not None:
        totals += flow.tallies(departures, cells, exact)
    if not flow.has_steps:
        return totals, None
    low, high = np.searchsorted(edges, [flow.start + 1, flow.stop])
    own = np.array([flow.start, *edges[low:high], flow.stop])
    steps = flow.steps(own, plan.sharing(station, flow.start))
    return totals + flow.areas(steps, cells, low - 1), steps


def _queue(
    plan: Plan, flow: Flow, edges: np.ndarray, station: int | None, exact: bool
) -> QueueSummary:
    totals, steps = interval_totals(plan, flow, edges, station)
    if steps is None:
        return QueueSummary(totals)
    queue = Queue() if station is None else plan.queues[station]
    carried = int(np.searchsorted(flow.visits.enter, flow.start))
    in_system = steps.in_system
    conditions: dict[str, tuple[np.ndarray, np.ndarray | None]] = {}
    if station == plan.only:
        conditions |= {"busy": (in_system > 0, None), "idle": (in_system == 0, None)}
    if queue.congested_above is not None:
        excess = in_system - queue.congested_above
        conditions["congested"] = (excess > 0, excess * steps.length)
    if station is not None and plan.trace.meta.service_basis != "inferred" and plan.known.service:
        begun = np.count_nonzero(flow.visits.begin < flow.start)  # type: ignore[operator]
        conditions |= _breaches(steps, carried, int(begun), queue)
    stretches = {k: find(steps, carried, flow.stop, *what, exact) for k, what in conditions.items()}
    return QueueSummary(totals, stretches, np.bincount(in_system, steps.length))


def _breaches(
    steps: Steps, carried: int, begun: int, queue: Queue
) -> dict[str, tuple[np.ndarray, np.ndarray | None]]:
    """Where work is not conserved, weighed in server-time less what rounding can explain.

    Each event that could open a gap or an overlap is allowed one tolerance. With no count of
    servers, there was at least one. `carried` rows entered, and `begun` began, before the steps.
    """
    assert steps.busy is not None and steps.waiting is not None
    arrivals = np.diff(steps.entered, prepend=carried)
    departures = np.diff(steps.entered - steps.in_system, prepend=0)
    free = (queue.servers or 1) - steps.busy.astype(np.int64)
    if queue.timing == "unknown":  # only the sum over a whole busy period is known
        unused = (np.minimum(steps.in_system, queue.servers or 1) - steps.busy) * steps.length
        signs = {"stalled": 1, "overfull": -1} if queue.servers else {"stalled": 1}
        allowed = departures * float(queue.tolerance)
        return {
            kind: (steps.in_system > 0, sign * unused - allowed) for kind, sign in signs.items()
        }
    idle = np.minimum(free, steps.waiting)
    openings = np.minimum(departures + arrivals * (steps.waiting <= free), idle)
    found = {"stalled": (idle > 0, idle * steps.length - openings * float(queue.tolerance))}
    if queue.servers:
        begins = np.minimum(np.diff(steps.entered - steps.waiting, prepend=begun), -free)
        found["overfull"] = (free < 0, -free * steps.length - begins * float(queue.tolerance))
    return dict(found)


def _groups(plan: Plan, flow: Flow, column: str, exact: bool) -> Totals:
    group = getattr(flow.visits, GROUPINGS[column]).astype(np.int64) + 1
    groups = len(plan.trace.labels[column]) + 1
    totals = flow.sums(group, group, groups) + flow.tallies(group, groups, exact)
    totals += flow.crossing(group, groups)
    if flow.has_steps and is_split(plan, column):
        totals += flow.group_areas(group, groups)
    return totals


def _by_service(flow: Flow) -> Totals:
    """Cell 0 takes those with no service; cell 1 begins with no time at all."""
    if not (flow.known.service and flow.known.stays):
        return Totals(_SERVICE_RANGES)
    service = flow.durations[2]
    cell = buckets(service, _SERVICE_BITS) - (int(buckets(np.ones(1), _SERVICE_BITS)[0]) - 1)
    np.maximum(cell, service >= 0, out=cell)
    return flow.sums(cell, cell, _SERVICE_RANGES)
