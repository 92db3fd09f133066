"""The kinds of figure: what each draws, and what it needs of a report."""

import logging
from collections.abc import Callable
from dataclasses import dataclass
from typing import TYPE_CHECKING

from opqueue.diagnosis.prepare import PreparedTrace
from opqueue.diagnosis.results import Report
from opqueue.errors import InputError, UsageError
from opqueue.report.analysis import headline
from opqueue.report.charts import distributions, flow
from opqueue.report.charts.data import ChartData, pooled
from opqueue.report.charts.spec import Chart
from opqueue.report.charts.timeline import timeline

if TYPE_CHECKING:
    from matplotlib.figure import Figure


@dataclass(frozen=True)
class _Kind:
    charts: Callable[[ChartData], list[Chart]]
    # What it needs that this report lacks, with the remedy; or nothing.
    lacks: Callable[[Report], str | None] = lambda report: None


def _timelines(data: ChartData) -> list[Chart]:
    views = data.run_views or [data.whole]
    return [timeline(data.report, view, slots=data.slots) for view in views]


def _cumulative(data: ChartData) -> list[Chart]:
    """Over many requests the two curves merge, so a close-up follows."""
    report, overall = data.report, data.report.overall
    charts = [flow.cumulative(report, data.main, _in_main(data))]
    if overall.in_system.max and (overall.arrivals or 0) > max(30 * overall.in_system.max, 100):
        charts.append(flow.cumulative(report, data.close_up(data.busiest()), _at_peak(report)))
    return charts


def _requests(data: ChartData) -> list[Chart]:
    if data.whole.path and data.whole.requests:
        return [flow.single_requests(data.report, data.whole.requests)]
    requests, stride = data.single_requests()
    where = _at_peak(data.report) + (f" (1 of every {stride:,})" if stride > 1 else "")
    return [flow.single_requests(data.report, requests, where)]


def _heat_map(data: ChartData) -> list[Chart]:
    assert data.main.latencies is not None
    return [flow.heat_map(data.report, data.main.latencies, _in_main(data))]


def _utilization(data: ChartData) -> list[Chart]:
    whole = data.report.whole
    return [
        distributions.utilization(whole.servers.count or 1, whole.curves, data.steady_intervals())
    ]


def _capacity(data: ChartData) -> list[Chart]:
    found = data.report.whole.capacity
    return [
        distributions.capacity(found, data.report.overall.arrival_rate if found.of_these else None)
    ]


def _wait_by_service(data: ChartData) -> list[Chart]:
    return [distributions.wait_by_service(pooled(data.report.wait_by_service))]


def _busy_periods(data: ChartData) -> list[Chart]:
    assert data.report.busy_periods is not None
    return [distributions.busy_periods(data.report.busy_periods)]


def _in_main(data: ChartData) -> str:
    return ", in the largest run" if data.runs else ""


def _at_peak(report: Report) -> str:
    return ", in episode 1" if report.episodes else ", around the peak"


def _lacks_stays(report: Report) -> str | None:
    if report.overall.in_system.mean is None:
        return "both arrivals and departures. `opqueue formats` shows how to log durations"
    return None if report.overall.in_system.mean else "requests that stay. Widen --from and --to"


def _lacks_responses(report: Report) -> str | None:
    if report.overall.response.p50 is not None:
        return None
    if not report.meta.paired:
        return "each request's own response time. Give the events an id"
    return _lacks_stays(report) or "requests that departed in the window. Widen --from and --to"


def _lacks_waits(report: Report) -> str | None:
    if report.wait_by_service:
        return None
    return _lacks_responses(report) or "service times. Log when service starts, or give --servers"


def _lacks_curve(report: Report) -> str | None:
    if not headline.one_queue(report):
        return "one queue. Choose it with --where station=NAME"
    if len(report.whole.capacity.curve) > 1:
        return None
    return _lacks_responses(report) or "a few hundred requests that overlap. Give a busier log"


def _lacks_pool(report: Report) -> str | None:
    if not headline.one_queue(report):
        return "one queue. Choose it with --where station=NAME"
    if report.whole.pools:
        return "one pool. Choose it with --where server=NAME"
    if report.whole.servers.count and report.overall.in_service.mean is not None:
        return _lacks_responses(report)
    return _lacks_responses(report) or "service times and a fixed number of servers. Give --servers"


KINDS = {
    "timeline": _Kind(_timelines),
    "cumulative": _Kind(_cumulative),
    "requests": _Kind(_requests, _lacks_responses),
    "distribution": _Kind(lambda data: [distributions.distribution(data.report)], _lacks_responses),
    "heatmap": _Kind(_heat_map, _lacks_responses),
    "utilization": _Kind(_utilization, _lacks_pool),
    "capacity": _Kind(_capacity, _lacks_curve),
    "states": _Kind(lambda data: [distributions.states(data.report)], _lacks_stays),
    "wait-by-service": _Kind(_wait_by_service, _lacks_waits),
    "busy-periods": _Kind(_busy_periods, _lacks_stays),
}


def figure(prepared: PreparedTrace, report: Report, kind: str = "timeline") -> "Figure":
    """A matplotlib figure that pyplot does not know of."""
    if kind not in KINDS:
        raise UsageError(f"{kind!r} is not a kind of plot. Choose from {', '.join(KINDS)}.")
    if lacking := KINDS[kind].lacks(report):
        raise InputError(f"The {kind} plot needs {lacking}.")
    from opqueue.report.render.pictures import draw

    data = ChartData(prepared, report)
    heading = " · ".join([headline.title(report), *headline.facts(report)[:2]])
    if kind == "timeline" and data.runs:
        heading += f" · its {len(data.runs)} main runs"
    if kind == "requests" and not data.whole.path:
        logging.getLogger("opqueue").info(
            "Too many requests to draw singly, so these are some from around the peak of N(t). "
            "Choose others with --from and --to."
        )
    return draw(KINDS[kind].charts(data), heading, shared=kind == "timeline")
