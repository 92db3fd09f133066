"""What a few more or fewer servers would do, cheaply enough for every page."""

from dataclasses import dataclass, replace
from itertools import pairwise

from opqueue.diagnosis.prepare import PreparedTrace
from opqueue.errors import UsageError
from opqueue.measures.results import Measures, Window
from opqueue.simulation.system import MOST_PER_HOST
from opqueue.trace.builder import TraceBuilder
from opqueue.whatif.band import Band, at_end, band_of, measure_departures, service_range
from opqueue.whatif.hosts import usual_host
from opqueue.whatif.logged import logged_system, logged_work, serving_abandoned
from opqueue.whatif.quick_measures import QuickMeasurer, part
from opqueue.whatif.scenario import Scenario
from opqueue.whatif.workload import Workload

_MOST_REQUESTS = 100_000


@dataclass(frozen=True)
class SweptCount:
    servers: int
    measures: Measures  # response, mean wait and outcomes; the rest is None
    utilization: float  # offered load ÷ what the servers can do; from 1 on the queue is unstable
    band: Band


@dataclass(frozen=True)
class ServerSweep:
    today: int | None  # None: hosts differ
    per_host: bool
    counts: tuple[SweptCount, ...]  # ascending, with today's
    service_range: tuple[float, float]
    stretch: tuple[int, int] | None  # the busiest, where the window was too long to replay whole


def server_sweep(prepared: PreparedTrace, station: int) -> ServerSweep | None:
    """None where the station's service, or a fixed number of servers, is not known."""
    logged = logged_system(prepared)
    if (
        station not in logged.queues
        or not prepared.pools[station].count
        or prepared.partial
        or not prepared.trace.meta.paired
    ):
        return None
    logged = replace(logged, queues={station: logged.queues[station]})
    workload, stretch = _bounded(prepared, station)
    if not workload.totals.requests or not workload.window.seconds:
        return None
    logged = serving_abandoned(logged, workload)
    try:
        system = Scenario().resolved(logged, workload).system(logged, workload)
    except UsageError:
        return None
    offered = workload.totals.work / (workload.window.end - workload.window.start)
    queue = system.queues[station]
    today = usual_host(queue).servers
    step, counts = max(1, round(today / 8)), []
    for servers in (today + step * more for more in (-2, -1, 0, 1, 2, 4)):
        if servers < workload.totals.widest or (queue.hosts and servers > MOST_PER_HOST):
            continue
        if (speed := queue.with_servers(servers).speed) <= offered and servers < today - step:
            continue
        varied = system.with_servers(servers)
        middle, low, high = (
            part(measure_departures(QuickMeasurer(workload), each))
            for each in (varied, at_end(varied, 0), at_end(varied, 1))
        )
        if middle:
            band = band_of(middle, (low, high))
            counts.append(SweptCount(servers, middle, offered / speed, band))
    return ServerSweep(queue.each, bool(queue.hosts), tuple(counts), service_range(system), stretch)


def _bounded(prepared: PreparedTrace, station: int) -> tuple[Workload, tuple[int, int] | None]:
    """The station's arrivals in the window or its busiest stretch, held in memory."""
    whole = replace(logged_work(prepared), station=station)
    spans = list(pairwise(prepared.trace.cuts(prepared.window.start, whole.end, _MOST_REQUESTS)))
    # The last span has the remainder, so its being short says nothing of its load.
    stretch = min(spans[:-1], key=lambda span: span[1] - span[0]) if len(spans) > 2 else None
    start, end = stretch or (prepared.window.start, whole.end)
    builder = TraceBuilder()
    for rows in whole.batches(start, end):
        builder.add(rows)
    trace = builder.finish(prepared.trace.meta, prepared.trace.labels)
    return Workload(trace, Window(start, end - 1, True, True)), stretch
