"""One chunk's summary. Summaries of neighbouring chunks add up to that of both."""

import operator
from collections.abc import Callable, Iterable, Mapping
from dataclasses import dataclass, field
from functools import partial, reduce
from itertools import islice, pairwise
from typing import Any, TypeVar

import numpy as np

from opqueue.measures.chunk import ChunkTotals
from opqueue.measures.periods import FoundPeriods, find
from opqueue.measures.quantiles import EXACT_ROWS, buckets
from opqueue.measures.results import Window
from opqueue.measures.setup import Setup, StationSetup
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
    periods: dict[str, FoundPeriods] = field(default_factory=dict)
    time_at_n: np.ndarray = field(default_factory=lambda: np.zeros(0))

    def __add__(self, later: "QueueSummary") -> "QueueSummary":
        short, long = sorted((self.time_at_n, later.time_at_n), key=len)
        time_at_n = long + np.pad(short, (0, len(long) - len(short)))
        periods = _added(self.periods, later.periods)
        return QueueSummary(self.intervals + later.intervals, periods, time_at_n)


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


def is_exact(setup: Setup, window: Window) -> bool:
    """Whether the window has few enough requests for exact percentiles."""
    return setup.trace.about(window.start, window.end + 1) <= EXACT_ROWS


def spans(setup: Setup, window: Window) -> list[tuple[int, int]]:
    """The window's chunks. The last takes in the closing instant."""
    cuts = setup.cuts(window.start, window.end)
    return list(pairwise([*(cuts[:-1] or cuts), window.end + 1]))


def chunk_of(setup: Setup, window: Window, span: tuple[int, int]) -> ChunkTotals:
    return setup.chunk(setup.visits(*span), span, window)


def add_up(parts: Iterable[T]) -> T:
    return reduce(operator.add, parts)


def summarize(
    setup: Setup, window: Window, edges: np.ndarray, mapper: Mapper | None = None
) -> Summary:
    """Of the whole window. `mapper` spreads partitions over a cluster. Sums are taken in the same
    order without one, so that the results agree to the last bit."""
    chunks = spans(setup, window)
    one = partial(_summarize_chunk, setup, window, edges, is_exact(setup, window))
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
    setup: Setup, window: Window, edges: np.ndarray, exact: bool, span: tuple[int, int]
) -> Summary:
    chunk = chunk_of(setup, window, span)
    queues = {setup.only: _queue(setup, chunk, edges, setup.only, exact)}
    for code in () if setup.single else setup.queues:
        own = setup.chunk(setup.of_station(chunk.visits, code), span, window)
        queues[code] = _queue(setup, own, edges, code, exact)
    # The classes hold every request once, so the whole's percentiles come from theirs.
    columns = ["class", *(c for c in ("server", "station") if is_split(setup, c))]
    groups = {column: _groups(setup, chunk, column, exact) for column in columns}
    return Summary(queues, groups, _by_service(chunk))


def is_split(setup: Setup, column: str) -> bool:
    """Whether requests differ in this label. If not, its measures are the whole's."""
    trace = setup.trace
    return len(trace.labels[column]) > 1 or 0 < trace.counts[column] < len(trace)


def interval_totals(
    setup: Setup,
    chunk: ChunkTotals,
    edges: np.ndarray,
    station: int | None,
    exact: bool | None = None,
) -> tuple[Totals, Steps | None]:
    """The chunk's share of each interval between `edges`, and the steps that gave it."""
    cells, departures = len(edges) - 1, chunk.intervals(edges, departures=True)
    totals = chunk.sums(chunk.intervals(edges, departures=False), departures, cells)
    if exact is not None:
        totals += chunk.sketches(departures, cells, exact)
    if not chunk.has_steps:
        return totals, None
    low, high = np.searchsorted(edges, [chunk.start + 1, chunk.stop])
    own = np.array([chunk.start, *edges[low:high], chunk.stop])
    steps = chunk.steps(own, setup.sharing(station, chunk.start))
    return totals + chunk.areas(steps, cells, low - 1), steps


def _queue(
    setup: Setup, chunk: ChunkTotals, edges: np.ndarray, station: int | None, exact: bool
) -> QueueSummary:
    totals, steps = interval_totals(setup, chunk, edges, station)
    if steps is None:
        return QueueSummary(totals)
    queue = StationSetup() if station is None else setup.queues[station]
    carried = int(np.searchsorted(chunk.visits.enter, chunk.start))
    in_system = steps.in_system
    conditions: dict[str, tuple[np.ndarray, np.ndarray | None]] = {}
    if station == setup.only:
        conditions |= {"busy": (in_system > 0, None), "idle": (in_system == 0, None)}
    if queue.congested_above is not None:
        excess = in_system - queue.congested_above
        conditions["congested"] = (excess > 0, excess * steps.length)
    if station is not None and setup.trace.meta.service_basis != "inferred" and setup.known.service:
        begun = np.count_nonzero(chunk.visits.begin < chunk.start)  # type: ignore[operator]
        conditions |= _breaches(steps, carried, int(begun), queue)
    periods = {k: find(steps, carried, chunk.stop, *what, exact) for k, what in conditions.items()}
    return QueueSummary(totals, periods, np.bincount(in_system, steps.length))


def _breaches(
    steps: Steps, carried: int, begun: int, queue: StationSetup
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


def _groups(setup: Setup, chunk: ChunkTotals, column: str, exact: bool) -> Totals:
    group = getattr(chunk.visits, GROUPINGS[column]).astype(np.int64) + 1
    groups = len(setup.trace.labels[column]) + 1
    totals = chunk.sums(group, group, groups) + chunk.sketches(group, groups, exact)
    totals += chunk.crossing(group, groups)
    if chunk.has_steps and is_split(setup, column):
        totals += chunk.group_areas(group, groups)
    return totals


def _by_service(chunk: ChunkTotals) -> Totals:
    """Cell 0 takes those with no service; cell 1 begins with no time at all."""
    if not (chunk.known.service and chunk.known.stays):
        return Totals(_SERVICE_RANGES)
    service = chunk.durations[2]
    cell = buckets(service, _SERVICE_BITS) - (int(buckets(np.ones(1), _SERVICE_BITS)[0]) - 1)
    np.maximum(cell, service >= 0, out=cell)
    return chunk.sums(cell, cell, _SERVICE_RANGES)
