"""Figures, the page and Markdown for an analysis: gathers what they show, and hands it over."""

import logging
from collections.abc import Callable
from dataclasses import dataclass
from typing import TYPE_CHECKING

from opqueue.diagnosis.prepare import PreparedTrace
from opqueue.diagnosis.results import Report
from opqueue.errors import InputError, UsageError
from opqueue.report.analysis import headline, sections
from opqueue.report.charts import distributions, flow
from opqueue.report.charts.data import ChartData, pooled
from opqueue.report.charts.spec import Chart
from opqueue.report.charts.timeline import timeline
from opqueue.report.document import Jump, Section, Timeline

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
    where = _at_peak(data.report) + f" (1 of every {stride:,})" * (stride > 1)
    return [flow.single_requests(data.report, requests, where)]


def _heat_map(data: ChartData) -> list[Chart]:
    assert data.main.latencies is not None
    return [flow.heat_map(data.report, data.main.latencies, _in_main(data))]


def _utilization(data: ChartData) -> list[Chart]:
    whole = data.report.whole
    return [
        distributions.utilization(whole.servers.count or 1, whole.curves, data.steady_intervals())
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


def _lacks_pool(report: Report) -> str | None:
    if not headline.one_queue(report):
        return "one queue. Choose it with --where station=NAME"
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


def html(prepared: PreparedTrace, report: Report) -> str:
    from opqueue.report.render.html import page

    data = ChartData(prepared, report)
    charts = {
        name: kind.charts(data)[-1]
        for name, kind in KINDS.items()
        if not kind.lacks(report) and _is_telling(name, data)
    }
    return page(sections.document(report, zoomable(data), charts, _what_if(prepared, report)))


def _is_telling(kind: str, data: ChartData) -> bool:
    """Whether the page gains by a figure. Of a handful of requests most say nothing."""
    report = data.report
    if kind in ("requests", "cumulative", "states") and report.overall.in_system.max == 1:
        return headline.requests(report.overall) <= 50  # no two ever meet
    if kind == "utilization":
        return len(data.steady_intervals().arrivals) >= 8
    if kind == "busy-periods":
        return bool(report.busy_periods and report.busy_periods.count >= 10)
    if kind == "wait-by-service":
        return bool(report.overall.wait.mean) and len(report.wait_by_service) > 1
    if kind in ("distribution", "heatmap"):
        return headline.requests(report.overall) >= (10 if kind == "distribution" else 100)
    return kind != "timeline"


def markdown(report: Report, prepared: PreparedTrace | None = None) -> str:
    """With the trace, it also says what other numbers of servers would do."""
    from opqueue.report.render import markdown

    what_if = _what_if(prepared, report) if prepared else None
    return markdown.markdown(sections.document(report, what_if=what_if))


def notebook(prepared: PreparedTrace, report: Report) -> str:
    from opqueue.report.charts.style import rendered
    from opqueue.report.render.html import fragment

    picture = rendered(figure(prepared, report), "png")
    return fragment(sections.document(report), picture)


def _what_if(prepared: PreparedTrace, report: Report) -> Section | None:
    """Of the busiest station whose service and servers are known."""
    codes = [code for code, pool in prepared.pools.items() if pool.count]
    if not codes or report.overall.service.mean is None:
        return None
    from opqueue.report.whatif.server_sweep import sweep_section
    from opqueue.whatif.server_sweep import server_sweep

    if not (sweep := server_sweep(prepared, codes[0])):
        return None
    named = codes[0] >= 0 and not headline.one_queue(report)
    return sweep_section(
        report, sweep, prepared.trace.labels["station"][codes[0]] if named else None
    )


def _moment(report: Report, instant: int) -> str:
    clock = report.meta.clock
    return f"{clock.datetime(instant):%b %d, %H:%M}" if clock.zone else clock.show(instant)


def zoomable(data: ChartData) -> Timeline:
    """The window, the window in finer intervals, its runs, and its worst episodes in full."""
    report, episodes = data.report, data.episodes
    views, suits = [data.whole], [max(report.window.seconds, 1e-6)]
    if not data.whole.path:
        views += [data.finer(), *data.run_views, *data.episode_views()]
        suits += [suits[0] / 8, *((view.end - view.start) / 1e9 for view in views[2:])]
    runs = [Jump(f"Run {_moment(report, run[0])}", *run) for run in data.runs]
    jumps = [
        Jump(f"Episode {rank}{f': {episode.cause}' * (not runs)}", *span, episode=True)
        for rank, (episode, span) in enumerate(zip(report.episodes, episodes, strict=False), 1)
    ]
    opening = next((run for run in runs if run.start == data.main.start), None)
    charts = [timeline(report, view, slots=data.slots) for view in views]
    return Timeline(charts, suits, runs + jumps, opening)
