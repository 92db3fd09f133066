"""What a few more or fewer servers would do, cheaply enough for every page."""

from dataclasses import dataclass, replace
from itertools import pairwise

from opqueue.diagnosis.prepare import Study
from opqueue.errors import UsageError
from opqueue.measures.results import Measures, Window
from opqueue.trace.builder import TraceBuilder
from opqueue.whatif.band import Band, at_end, band_of, score_departures
from opqueue.whatif.predict import logged_plan, with_second_chance
from opqueue.whatif.quick_measures import Scorer, part
from opqueue.whatif.scenario import Scenario
from opqueue.whatif.workload import Stream

_MOST_REQUESTS = 100_000


@dataclass(frozen=True)
class SweptCount:
    servers: int
    measures: Measures  # response, mean wait and outcomes; the rest is None
    utilization: float  # offered load ÷ servers; from 1 on the queue is unstable
    band: Band


@dataclass(frozen=True)
class Sweep:
    today: int
    counts: tuple[SweptCount, ...]  # ascending, with today's
    stretch: tuple[int, int] | None  # the busiest, where the window was too long to replay whole


def server_sweep(study: Study, station: int) -> Sweep | None:
    """None where the station's service, or a fixed number of servers, is not known."""
    logged, today = logged_plan(study), study.pools[station].count
    if station not in logged.queues or not today or study.partial or not study.trace.meta.paired:
        return None
    logged = replace(logged, queues={station: logged.queues[station]})
    stream, stretch = _bounded(study, station)
    if not stream.census.requests or not stream.window.seconds:
        return None
    logged = with_second_chance(logged, stream)
    try:
        plan = Scenario().resolved(logged, stream).plan(logged, stream)
    except UsageError:
        return None
    offered = stream.census.work / (stream.window.end - stream.window.start)
    step, counts = max(1, round(today / 8)), []
    for servers in (today + step * more for more in (-2, -1, 0, 1, 2, 4)):
        if servers < stream.census.widest or (servers <= offered and servers < today - step):
            continue
        varied = plan.with_servers(servers)
        middle, low, high = (
            part(score_departures(Scorer(stream), each))
            for each in (varied, at_end(varied, 0), at_end(varied, 1))
        )
        if middle:
            band = band_of(middle, (low, high))
            counts.append(SweptCount(servers, middle, offered / servers, band))
    return Sweep(today, tuple(counts), stretch)


def _bounded(study: Study, station: int) -> tuple[Stream, tuple[int, int] | None]:
    """The station's arrivals in the window or its busiest stretch, held in memory."""
    whole = Stream(study.trace, study.window, station)
    spans = list(pairwise(study.trace.cuts(study.window.start, whole.end, _MOST_REQUESTS)))
    # The last span has the remainder, so its being short says nothing of its load.
    stretch = min(spans[:-1], key=lambda span: span[1] - span[0]) if len(spans) > 2 else None
    start, end = stretch or (study.window.start, whole.end)
    builder = TraceBuilder()
    for rows in whole.batches(start, end):
        builder.add(rows)
    trace = builder.finish(study.trace.meta, study.trace.labels)
    return Stream(trace, Window(start, end - 1, True, True)), stretch
