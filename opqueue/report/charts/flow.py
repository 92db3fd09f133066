"""Figures of requests over time: cumulative counts, single requests and the heat map."""

import math
from itertools import pairwise

import numpy as np

from opqueue.diagnosis.results import Report
from opqueue.measures.results import Latencies, Requests
from opqueue.report.charts.data import View
from opqueue.report.charts.spec import Area, Axis, Boxes, Chart, Line, Mark, Panel
from opqueue.report.charts.style import HEAT
from opqueue.report.charts.timeline import interval, origin_of, seconds, time_axis
from opqueue.report.words import duration
from opqueue.trace.schema import NULL

NAMED_ROWS = 25
HEAT_ROWS = 48
HEAT_COLUMNS = 128
_HEAT_STEPS = np.array([0, 0.01, 0.05, 0.15, 0.35, 0.65, 1])  # of the fullest cell, between colours


def _over_time(
    report: Report, title: str, caption: str, start: int, end: int, panel: Panel
) -> Chart:
    axis = time_axis(report, start, end)
    return Chart(title, caption, axis, [panel], origin_of(report), report.meta.clock)


def cumulative(report: Report, view: View, where: str = "") -> Chart:
    """Arrivals count from those already inside, so the gap between the curves is N(t)."""
    if view.requests and NULL not in view.requests.arrival:
        came, left = np.sort(view.requests.arrival), np.sort(view.requests.departure)
        left = left[left != NULL]
        instants = np.unique(np.clip([view.start, *came, *left, view.end], view.start, view.end))
        arrived = np.searchsorted(came, instants, "right")
        departed = np.searchsorted(left, instants, "right")
        instants = np.append(instants, view.end)
    else:
        series, instants = view.series, view.series.edges
        arrived = series.initial + np.nancumsum([0, *series.arrivals])
        departed = np.nancumsum([0, *series.departures])
    x = seconds(instants, origin_of(report))
    marks: list[Mark] = [Line(x, arrived, "blue", "arrivals")]
    title, caption = "Cumulative arrivals", "The slope is the arrival rate."
    if report.overall.in_system.mean is not None:
        between = Area(x, arrived, "orange", "in the system", alpha=0.45, low=departed)
        marks = [between, *marks, Line(x, departed, "ink", "departures", width=1.2)]
        title = "Cumulative counts" if where else "Cumulative arrivals and departures"
        caption = "The gap is N(t), and the area all the time spent inside."
    axis = Axis("requests", "count", limits=(0, 1.05 * max(arrived[-1], 1)))
    return _over_time(report, title + where, caption, view.start, view.end, Panel(axis, marks))


def single_requests(report: Report, requests: Requests, where: str = "") -> Chart:
    """A bar per request. One whose end is not in the log runs to the edge of the chart."""
    stamps = np.concatenate([requests.arrival, requests.start, requests.departure])
    start, end = int(stamps[stamps != NULL].min()), int(stamps.max())
    margin = (end - start) // 50
    came = np.where(requests.arrival == NULL, start - margin, requests.arrival)
    left = np.where(requests.departure == NULL, end + margin, requests.departure)
    began = np.where(requests.start == NULL, left, requests.start)
    rows, origin = np.arange(1.0, len(came) + 1), origin_of(report)
    notes = np.array([_note(requests, at) for at in range(len(came))], object)
    half = 0.36 if len(rows) <= 60 else 0.45

    def bars(low: np.ndarray, high: np.ndarray, kept: np.ndarray, color: str, name: str) -> Boxes:
        low, high = seconds(low[kept], origin), seconds(high[kept], origin)
        high = np.maximum(high, low + (end - start) / 1e9 / 600)  # never too thin to see
        y = rows[kept]
        return Boxes(low, high, y - half, y + half, color, name, notes=tuple(notes[kept]))

    if (requests.start == NULL).all():
        marks: list[Mark] = [bars(came, left, rows > 0, "blue", "in the system")]
        caption = "Each bar runs from arrival to departure."
    else:
        served = requests.start != NULL
        # Preempted or sharing a processor: the log does not say when within the stay it ran.
        shared = served & (requests.service != NULL) & (requests.service < 0.99 * (left - began))
        marks = [
            bars(came, began, began > came, "orange", "waiting"),
            bars(began, left, served & ~shared, "blue", "in service"),
            bars(began, left, shared, "sky", "in service part of the time"),
        ]
        basis = report.whole.service_basis
        caption = "Each bar is one request: its wait, then its service"
        caption += f" ({basis})." if basis in ("inferred", "simulated") else "."
    named = len(rows) <= NAMED_ROWS and any(requests.classes)
    names = tuple(name or "" for name in requests.classes) if named else ()
    axis = Axis("request, in order of arrival", "count", limits=(len(rows) + 0.7, 0.3))
    panel = Panel(axis, marks, rows=names)
    title = f"Single requests{where}"
    return _over_time(report, title, caption, start - margin, end + margin, panel)


def _note(requests: Requests, at: int) -> str:
    came, left, service = requests.arrival[at], requests.departure[at], requests.service[at]
    facts = [requests.classes[at] or f"request {at + 1}"]
    if NULL not in (came, left):
        facts.append(f"response {duration((left - came) / 1e9)}")
    if service != NULL:
        facts.append(f"service {duration(service / 1e9)}")
    return "\n".join(facts)


def heat_map(report: Report, latencies: Latencies, where: str = "") -> Chart:
    used = np.flatnonzero(latencies.counts.sum(axis=1))
    used = used if len(used) else np.array([0])
    first, last = used[0], used[-1] + 1
    most = HEAT_ROWS if latencies.counts.sum() > 2000 else HEAT_ROWS // 2
    rows = np.arange(first, last, -(-(last - first) // most))
    # Responses are whole ticks of the log's clock. A row between two ticks would be a blank stripe.
    longest = round((report.overall.response.max or 0) * 1e9)
    tick = (math.gcd(longest, 10**6) if report.meta.coarse else report.meta.resolution) / 1e9
    rows = rows[(np.diff(np.ceil(latencies.bounds[[*rows, last]] / tick)) > 0) | (rows == first)]
    intervals = latencies.counts.shape[1]
    columns = np.arange(0, intervals, -(-intervals // HEAT_COLUMNS))
    counts = np.add.reduceat(np.add.reduceat(latencies.counts[:last], rows), columns, axis=1)
    bounds, edges = latencies.bounds[[*rows, last]], latencies.edges[[*columns, -1]]
    x = seconds(edges, origin_of(report))
    steps = np.unique(1 + np.ceil(counts.max() * _HEAT_STEPS).astype(int))
    shades = np.linspace(0, len(HEAT) - 1, len(steps) - 1).round().astype(int)
    marks: list[Mark] = []
    for shade, (low, high) in zip(shades, pairwise(steps), strict=True):
        row, at = np.nonzero((counts >= low) & (counts < high))
        name = f"{low:,}" if high == low + 1 else f"{low:,}–{high - 1:,}"
        color = f"heat{shade if len(shades) > 1 else 3}"
        marks.append(Boxes(x[at], x[at + 1], bounds[row], bounds[row + 1], color, name))
    axis = Axis("response (log scale)", "duration", True, (bounds[0] / 1.2, bounds[-1] * 1.2))
    caption = f"Departures per {interval(edges)}, counted by response time."
    title = f"Latency heat map{where}"
    return _over_time(report, title, caption, edges[0], edges[-1], Panel(axis, marks))
