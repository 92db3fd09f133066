"""Figures, the page and Markdown for an analysis: gathers what they show, and hands it over."""

import logging
from collections.abc import Callable
from dataclasses import dataclass
from typing import TYPE_CHECKING

from opqueue.diagnosis.prepare import Study
from opqueue.diagnosis.results import Report
from opqueue.errors import InputError, UsageError
from opqueue.report.analysis import headline, sections
from opqueue.report.charts import distributions, flow
from opqueue.report.charts.data import Viewer, pooled
from opqueue.report.charts.spec import Chart
from opqueue.report.charts.timeline import timeline
from opqueue.report.document import Jump, Section, Timeline

if TYPE_CHECKING:
    from matplotlib.figure import Figure


@dataclass(frozen=True)
class _Kind:
    charts: Callable[[Viewer], list[Chart]]
    # What it needs that this report lacks, with the remedy; or nothing.
    lacks: Callable[[Report], str | None] = lambda report: None


def _timelines(viewer: Viewer) -> list[Chart]:
    views = viewer.run_views or [viewer.whole]
    return [timeline(viewer.report, view, slots=viewer.slots) for view in views]


def _cumulative(viewer: Viewer) -> list[Chart]:
    """Over many requests the two curves merge, so a close-up follows."""
    report, overall = viewer.report, viewer.report.overall
    charts = [flow.cumulative(report, viewer.main, _in_main(viewer))]
    if overall.in_system.max and (overall.arrivals or 0) > max(30 * overall.in_system.max, 100):
        charts.append(flow.cumulative(report, viewer.close_up(viewer.busiest()), _at_peak(report)))
    return charts


def _requests(viewer: Viewer) -> list[Chart]:
    if viewer.whole.path and viewer.whole.requests:
        return [flow.single_requests(viewer.report, viewer.whole.requests)]
    requests, stride = viewer.single_requests()
    where = _at_peak(viewer.report) + f" (1 of every {stride:,})" * (stride > 1)
    return [flow.single_requests(viewer.report, requests, where)]


def _heat_map(viewer: Viewer) -> list[Chart]:
    assert viewer.main.latencies is not None
    return [flow.heat_map(viewer.report, viewer.main.latencies, _in_main(viewer))]


def _utilization(viewer: Viewer) -> list[Chart]:
    whole = viewer.report.whole
    return [
        distributions.utilization(whole.servers.count or 1, whole.curves, viewer.steady_intervals())
    ]


def _wait_by_service(viewer: Viewer) -> list[Chart]:
    return [distributions.wait_by_service(pooled(viewer.report.wait_by_service))]


def _busy_periods(viewer: Viewer) -> list[Chart]:
    assert viewer.report.busy_periods is not None
    return [distributions.busy_periods(viewer.report.busy_periods)]


def _in_main(viewer: Viewer) -> str:
    return ", in the largest run" if viewer.runs else ""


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
    "distribution": _Kind(
        lambda viewer: [distributions.distribution(viewer.report)], _lacks_responses
    ),
    "heatmap": _Kind(_heat_map, _lacks_responses),
    "utilization": _Kind(_utilization, _lacks_pool),
    "states": _Kind(lambda viewer: [distributions.states(viewer.report)], _lacks_stays),
    "wait-by-service": _Kind(_wait_by_service, _lacks_waits),
    "busy-periods": _Kind(_busy_periods, _lacks_stays),
}


def figure(study: Study, report: Report, kind: str = "timeline") -> "Figure":
    """A matplotlib figure that pyplot does not know of."""
    if kind not in KINDS:
        raise UsageError(f"{kind!r} is not a kind of plot. Choose from {', '.join(KINDS)}.")
    if lacking := KINDS[kind].lacks(report):
        raise InputError(f"The {kind} plot needs {lacking}.")
    from opqueue.report.render.pictures import draw

    viewer = Viewer(study, report)
    heading = " · ".join([headline.title(report), *headline.facts(report)[:2]])
    if kind == "timeline" and viewer.runs:
        heading += f" · its {len(viewer.runs)} main runs"
    if kind == "requests" and not viewer.whole.path:
        logging.getLogger("opqueue").info(
            "Too many requests to draw singly, so these are some from around the peak of N(t). "
            "Choose others with --from and --to."
        )
    return draw(KINDS[kind].charts(viewer), heading, shared=kind == "timeline")


def html(study: Study, report: Report) -> str:
    from opqueue.report.render.html import page

    viewer = Viewer(study, report)
    charts = {
        name: kind.charts(viewer)[-1]
        for name, kind in KINDS.items()
        if not kind.lacks(report) and _is_telling(name, viewer)
    }
    return page(sections.document(report, zoomable(viewer), charts, _what_if(study, report)))


def _is_telling(kind: str, viewer: Viewer) -> bool:
    """Whether the page gains by a figure. Of a handful of requests most say nothing."""
    report = viewer.report
    if kind in ("requests", "cumulative", "states") and report.overall.in_system.max == 1:
        return headline.requests(report.overall) <= 50  # no two ever meet
    if kind == "utilization":
        return len(viewer.steady_intervals().arrivals) >= 8
    if kind == "busy-periods":
        return bool(report.busy_periods and report.busy_periods.count >= 10)
    if kind == "wait-by-service":
        return bool(report.overall.wait.mean) and len(report.wait_by_service) > 1
    if kind in ("distribution", "heatmap"):
        return headline.requests(report.overall) >= (10 if kind == "distribution" else 100)
    return kind != "timeline"


def markdown(report: Report, study: Study | None = None) -> str:
    """With the study, it also says what other numbers of servers would do."""
    from opqueue.report.render import markdown

    what_if = _what_if(study, report) if study else None
    return markdown.markdown(sections.document(report, what_if=what_if))


def notebook(study: Study, report: Report) -> str:
    from opqueue.report.charts.style import rendered
    from opqueue.report.render.html import fragment

    picture = rendered(figure(study, report), "png")
    return fragment(sections.document(report), picture)


def _what_if(study: Study, report: Report) -> Section | None:
    """Of the busiest station whose service and servers are known."""
    codes = [code for code, pool in study.pools.items() if pool.count]
    if not codes or report.overall.service.mean is None:
        return None
    from opqueue.report.whatif.server_sweep import sweep_section
    from opqueue.whatif.server_sweep import server_sweep

    if not (sweep := server_sweep(study, codes[0])):
        return None
    named = codes[0] >= 0 and not headline.one_queue(report)
    return sweep_section(report, sweep, study.trace.labels["station"][codes[0]] if named else None)


def _moment(report: Report, instant: int) -> str:
    clock = report.meta.clock
    return f"{clock.datetime(instant):%b %d, %H:%M}" if clock.zone else clock.show(instant)


def zoomable(viewer: Viewer) -> Timeline:
    """The window, the window in finer intervals, its runs, and its worst episodes in full."""
    report, episodes = viewer.report, viewer.episodes
    views, suits = [viewer.whole], [max(report.window.seconds, 1e-6)]
    if not viewer.whole.path:
        views += [viewer.finer(), *viewer.run_views, *viewer.episode_views()]
        suits += [suits[0] / 8, *((view.end - view.start) / 1e9 for view in views[2:])]
    runs = [Jump(f"Run {_moment(report, run[0])}", *run) for run in viewer.runs]
    jumps = [
        Jump(f"Episode {rank}{f': {episode.cause}' * (not runs)}", *span, episode=True)
        for rank, (episode, span) in enumerate(zip(report.episodes, episodes, strict=False), 1)
    ]
    opening = next((run for run in runs if run.start == viewer.main.start), None)
    charts = [timeline(report, view, slots=viewer.slots) for view in views]
    return Timeline(charts, suits, runs + jumps, opening)
