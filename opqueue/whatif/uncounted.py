"""A system to replay where the log shows a capacity, but no count of servers."""

import math
from functools import cache

from opqueue.diagnosis.prepare import PreparedTrace
from opqueue.diagnosis.results import Report
from opqueue.inference.capacity.backlogs import responses_alone
from opqueue.inference.routing.stays import inside
from opqueue.inference.work import with_drawn_work
from opqueue.measures.sample import even
from opqueue.measures.targets import value_of
from opqueue.models.contention import Extrapolated, SharedResource
from opqueue.simulation.system import SimulatedQueue, System
from opqueue.units import SECOND
from opqueue.whatif.band import measure_departures
from opqueue.whatif.quick_measures import QuickMeasurer, part
from opqueue.whatif.workload import Workload

_NEAR = 1.2  # the factor within which a replay must give the log's own mean
_HALVINGS = 6


def by_capacity(prepared: PreparedTrace, report: Report) -> tuple[Workload, System] | None:
    """A pool that does as much at once as the capacity implies. The capacity's range is narrowed
    to where replay gives the logged mean. If the log has no service, work is drawn from the
    responses of quiet times."""
    capacity, trace, overall = report.whole.capacity, prepared.trace, report.overall
    if not (prepared.setup.single and capacity.throughput and capacity.range) or prepared.partial:
        return None
    (code,), logged = prepared.layouts, overall.response.mean or 0
    if (overall.wait.mean or 0) < 0.1 * logged:
        chunks = [inside(chunk) for chunk in even(prepared.samples[code])]
        alone = responses_alone(chunks, trace.meta.resolution, len(trace.labels["class"]))
        trace = with_drawn_work(trace, alone)
    workload = Workload(trace, prepared.window)
    totals = workload.totals
    work = totals.work / SECOND / (totals.requests + totals.outside + totals.unknown)
    least, most = (max(0.1, work * (rate or 0)) for rate in capacity.range)

    def system(*at_once: float) -> System:
        curves = Extrapolated(tuple(map(SharedResource, at_once)), 0)
        queue = SimulatedQueue(math.ceil(max(at_once)), contention=curves, counted=False)
        return System({code: queue}, origin=prepared.window.start)

    @cache
    def mean(at_once: float) -> float:
        measured = measure_departures(QuickMeasurer(workload), system(at_once))
        return value_of(part(measured), "response.mean") or math.inf

    def giving(response: float) -> float:
        low, high = least, most
        for _ in range(_HALVINGS):
            middle = (low + high) / 2
            low, high = (middle, high) if mean(middle) > response else (low, middle)
        return (low + high) / 2

    return workload, system(*map(giving, (logged, logged * _NEAR, logged / _NEAR)))
