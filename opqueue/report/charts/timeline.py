"""The timeline: N(t), Y(t), rates and response times on one time axis."""

from dataclasses import dataclass

import numpy as np

from opqueue.diagnosis.results import Report
from opqueue.measures.results import Path, Series
from opqueue.report.analysis.headline import one_queue
from opqueue.report.charts.data import View
from opqueue.report.charts.spec import Area, Axis, Chart, Dots, Line, Mark, Panel, Shade
from opqueue.report.words import duration
from opqueue.trace.schema import NULL

FEW_REQUESTS = 30  # too few for a rate to mean anything
FEW_PERIODS = 40  # more would stripe the whole panel
SHADED_EPISODES = 10
_PALE = 0.25  # opacity, from the mean up to the highest
_STRIP = 0.6  # opacity, where always busy


def seconds(instants: np.ndarray | list[int], origin: int) -> np.ndarray:
    return (np.asarray(instants, np.int64) - origin) / 1e9


def origin_of(report: Report) -> int:
    """A relative clock keeps its own zero. Epochs are too large for a float's nanoseconds."""
    return 0 if report.meta.zone is None else report.window.start // 10**9 * 10**9


def time_axis(report: Report, start: int, end: int) -> Axis:
    low, high = seconds([start, max(end, start + 1000)], origin_of(report))
    return Axis(f"time ({report.meta.zone or 's'})", "time", limits=(low, high))


def interval(edges: np.ndarray) -> str:
    return duration((edges[-1] - edges[0]) / (len(edges) - 1) / 1e9)


def timeline(report: Report, view: View, *, slots: bool, brief: bool = False) -> Chart:
    """`slots`: requests hold several servers, which then need a panel of their own.
    `brief` is for setting beside another: no Y(t), and responses always on a log scale."""
    draw, overall = _Timeline(report, view, origin_of(report), slots, brief), report.overall
    stays = overall.in_system.mean is not None
    wanted = (
        (draw.in_system, stays),
        (draw.servers_held, (slots or not stays) and overall.in_service.mean is not None),
        (draw.work, overall.unfinished_work.mean is not None and not brief),
        (draw.rates, report.requests >= FEW_REQUESTS or not stays),
        (draw.responses, overall.response.p50 is not None),
    )
    panels = [panel() for panel, known in wanted if known]
    # A margin shows the first arrival and the last departure of a few requests as steps.
    margin = (view.end - view.start) // 30 * (report.requests < FEW_REQUESTS)
    before, after = report.window.closed_start * margin, report.window.closed_end * margin
    axis = time_axis(report, view.start - before, view.end + after)
    return Chart("", "", axis, panels, draw.origin, report.meta.clock)


@dataclass(frozen=True)
class _Timeline:
    report: Report
    view: View
    origin: int
    slots: bool
    brief: bool

    def x(self, instants: np.ndarray | list[int]) -> np.ndarray:
        return seconds(instants, self.origin)

    @property
    def note(self) -> str:
        return "" if self.view.path else f"means per {interval(self.view.series.edges)}"

    def in_system(self) -> Panel:
        path, series = self.view.path, self.view.series
        queued = bool(self.report.overall.waiting.mean)
        if path:
            x, total, waiting = self.x(path.time), path.in_system[:-1], path.waiting[:-1]
            behind, edge = [], [Line(x, total, "grey", width=0.6)]
        else:
            x, total, waiting = self.x(series.edges), series.in_system_mean, series.waiting_mean
            top = series.in_system_max
            served = np.fmin(top, series.in_service_max) if queued else top
            served = top - np.nan_to_num(series.waiting_max) if self.slots else served
            behind = [Area(x, served, "blue", alpha=_PALE)]
            behind += [Area(x, top, "orange", alpha=_PALE, low=served)] if queued else []
            edge = _extremes(x, series.in_system_min, top, "grey")
        serving = total - np.nan_to_num(waiting)
        means = [Area(x, serving, "blue", "in service" if queued else "in the system")]
        means += [Area(x, total, "orange", "waiting", low=serving)] if queued else []
        marks: list[Mark] = [*behind, *means, *edge]
        if not self.slots:
            marks += self.servers()
        marks += [*self.busy(), *self.episodes(named=True)]
        return Panel(Axis("requests", "count"), marks, "In the system, N(t)", self.note, 1.7)

    def servers_held(self) -> Panel:
        path, series = self.view.path, self.view.series
        marks: list[Mark]
        if path:
            marks = [Area(self.x(path.time), path.in_service[:-1], "blue", "held")]
        else:
            x = self.x(series.edges)
            marks = [
                Area(x, series.in_service_max, "blue", "highest", alpha=_PALE),
                Area(x, series.in_service_mean, "blue", "held"),
            ]
        marks += [*self.servers(), *self.episodes()]
        return Panel(Axis("servers", "count"), marks, "Servers held", self.note)

    def work(self) -> Panel:
        path, series = self.view.path, self.view.series
        marks: list[Mark]
        if path:
            x, work = self.x(path.time), path.work[:-1]
            ends = np.maximum(work - path.in_service[:-1] * np.diff(path.time) / 1e9, 0)
            marks = [
                Area(x, work, "green", "work left", alpha=0.55, ends=ends),
                Line(x, work, "green", width=0.9, ends=ends),
            ]
        else:
            x = self.x(series.edges)
            marks = [
                Area(x, series.work_max, "green", alpha=_PALE),
                Area(x, series.work_mean, "green", "mean"),
                *_extremes(x, series.work_min, series.work_max, "green"),
            ]
        marks += [*(shade for shade in self.busy() if not shade.strip), *self.episodes()]
        basis = self.report.whole.service_basis
        note = ", ".join(filter(None, [self.note, f"{basis} service" if basis != "logged" else ""]))
        return Panel(Axis("server time", "duration"), marks, "Unfinished work, Y(t)", note)

    def rates(self) -> Panel:
        series, overall = self.view.rates, self.report.overall
        active = np.mean(np.fmax(self.report.series.arrivals, self.report.series.departures) > 0)
        typical = (overall.arrival_rate or overall.throughput or 1) / max(active, 0.02) ** 0.5
        units = (("s", 1), ("min", 60), ("h", 3600))
        unit, size = next((u for u in units if typical * u[1] >= 0.3), ("d", 86400))
        x, widths = self.x(series.edges), np.diff(series.edges) / 1e9 / size
        widths[widths == 0] = np.inf  # a single instant has no rate
        marks: list[Mark] = []
        names = []
        if overall.arrival_rate is not None or overall.throughput is None:
            names.append("arrivals")
            marks.append(Area(x, series.arrivals / widths, "sky", "arrivals", alpha=0.6))
        if overall.throughput is not None:
            names.append("throughput")
            marks.append(Line(x, series.departures / widths, "ink", "throughput", width=1))
        title, note = " and ".join(names).capitalize(), f"per {interval(series.edges)}"
        return Panel(Axis(f"requests/{unit}"), marks + self.episodes(), title, note)

    def responses(self) -> Panel:
        requests, latencies = self.view.requests, self.view.latencies
        marks: list[Mark] = []
        note = ""
        if requests:
            done = (requests.arrival != NULL) & (requests.departure != NULL)
            left, came = requests.departure[done], requests.arrival[done]
            marks, note = [Dots(self.x(left), (left - came) / 1e9, "blue")], "each at its departure"
        elif latencies:
            x, note = self.x(latencies.edges), f"of the departures per {interval(latencies.edges)}"
            marks = [
                Line(x, latencies.p99, "red", "p99", width=1.1),
                Line(x, latencies.p95, "orange", "p95", width=1.1),
                Line(x, latencies.p50, "blue", "p50", width=1.4),
            ]
        response = self.report.overall.response
        log = self.brief or bool(response.p50 and response.max and response.max > 30 * response.p50)
        axis = Axis("response (log)" if log else "response", "duration", log)
        return Panel(axis, marks and marks + self.episodes(), "Response time", note)

    def servers(self) -> list[Mark]:
        pool, view = self.report.whole.servers, self.view
        basis = "" if pool.basis == "logged" else f" ({pool.basis})"
        if pool.schedule:
            x = self.x([*(step.start for step in pool.schedule), pool.schedule[-1].end])
            counts = np.array([step.count for step in pool.schedule])
            return [Line(x, counts, "ink", f"servers{basis}", width=0.8)]
        if pool.count is None or not one_queue(self.report):
            return []
        x, count = self.x([view.start, view.end]), np.array([pool.count])
        overall = self.report.overall
        near = pool.count <= 8 * max(overall.in_system.max or 0, overall.in_service.max or 0, 1)
        name = f"servers{basis}" + (", above the chart" if not near else "")
        return [Line(x, count, "ink", name, width=1.1, dashed=True, scaled=near)]

    def busy(self) -> list[Shade]:
        if self.view.path is None:
            return [self.busy_shares(self.view.series)]
        left, right = map(self.x, _busy_periods(self.view.path))
        strip = not self.report.busy_periods or self.report.busy_periods.count > FEW_PERIODS
        alphas, name = np.full(len(left), _STRIP if strip else 0.13), "busy period"
        return [Shade(left, right, alphas, "grey", name + (" (top strip)" if strip else ""), strip)]

    def busy_shares(self, series: Series) -> Shade:
        levels = np.ceil(np.nan_to_num(series.busy_fraction) * 8) / 8
        firsts = np.flatnonzero(np.diff(levels, prepend=-1))
        x, busy = self.x(series.edges[[*firsts, -1]]), levels[firsts] > 0
        alphas = _STRIP * levels[firsts][busy]
        return Shade(x[:-1][busy], x[1:][busy], alphas, "grey", "busy (top strip)", strip=True)

    def episodes(self, *, named: bool = False) -> list[Mark]:
        shown = {
            str(rank): episode
            for rank, episode in enumerate(self.report.episodes[:SHADED_EPISODES], 1)
            if episode.start < self.view.end and episode.end > self.view.start
        }
        if not shown:
            return []
        left = self.x([episode.start for episode in shown.values()])
        right = self.x([episode.end for episode in shown.values()])
        label, names = ("episode", tuple(shown)) if named else ("", ())
        return [Shade(left, right, np.full(len(left), 0.17), "purple", label, names=names)]


def _extremes(x: np.ndarray, lowest: np.ndarray, highest: np.ndarray, color: str) -> list[Line]:
    """Strokes keep a spike or a dip visible where an interval is narrower than a pixel."""
    return [
        Line(x, highest, color, "highest", width=0.5),
        Line(x, lowest, "ink", "lowest", width=0.3),
    ]


def _busy_periods(path: Path) -> tuple[np.ndarray, np.ndarray]:
    change = np.diff((path.in_system[:-1] > 0).astype(int), prepend=0, append=0)
    return path.time[change > 0], path.time[change < 0]
