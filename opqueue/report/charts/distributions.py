"""Figures without a time axis: distributions, and measurements beside the models."""

import numpy as np

from opqueue.diagnosis.results import Curves, Report
from opqueue.inference.results import Capacity
from opqueue.measures.results import Histogram, Periods, Series, WaitByService
from opqueue.report.charts.spec import Area, Axis, Boxes, Chart, Dots, Line, Mark, Panel, limits
from opqueue.report.charts.style import CYCLE
from opqueue.report.charts.timeline import interval
from opqueue.report.words import duration, rate, shortened
from opqueue.units import counted

_TAIL_POINTS = 240
_MOST_BARS = 100
_FEWEST = 10  # requests, for a curve to have a shape


def _duration_axis(label: str, values: list[np.ndarray]) -> Axis:
    """Logarithmic where the values span more than a decade."""
    low, high = limits(Axis("", log=True), values)
    if high < 30 * low:
        return Axis(label, "duration", limits=limits(Axis(""), values))
    return Axis(f"{label} (log scale)", "duration", True, (low, high))


def tails(curves: list[tuple[str, str, Histogram]], title: str) -> Chart:
    """For each (label, colour, responses), the share of requests that took at least x."""
    axis = _duration_axis("response", [histogram.values for *_, histogram in curves])
    left, right = limits(axis, [])
    marks: list[Mark] = []
    for name, color, histogram in curves:
        share = np.cumsum(histogram.counts[::-1])[::-1] / histogram.counts.sum()
        values, kept = histogram.values, np.arange(len(share))
        if len(kept) > 2 * _TAIL_POINTS:  # spaced evenly along both axes
            down = np.searchsorted(-share, -np.geomspace(1, share[-1], _TAIL_POINTS))
            along = np.searchsorted(values, np.geomspace(left or values[1], right, _TAIL_POINTS))
            kept = np.unique(np.minimum([*down, *along], len(share) - 1))
        x = np.maximum([left, *values[kept]], left)
        marks.append(Line(x, share[kept], color, name, width=2 if color == "ink" else 1.4))
    rarest = 1 / max(histogram.counts.sum() for *_, histogram in curves)
    y = Axis("share this slow or slower (log scale)", "share", True, (min(rarest / 1.5, 0.09), 1.3))
    caption = "A curve crosses 50% at its median and 1% at its 99th percentile."
    return Chart(title, caption, axis, [Panel(y, marks)])


def distribution(report: Report) -> Chart:
    classes = report.class_responses if len(report.classes) > 1 else {}

    names = [n for n in report.classes if n in classes and classes[n].counts.sum() >= _FEWEST]
    curves = [(shortened(n, 40), color, classes[n]) for n, color in zip(names, CYCLE, strict=False)]
    title = "Response time distribution"
    if len(names) > len(CYCLE):
        title += f", with the top {len(CYCLE)} classes"
    return tails([("all", "ink", report.responses), *curves], title)


def utilization(servers: int, curves: Curves | None, series: Series) -> Chart:
    busy, response = series.in_service_mean / servers, series.response_mean
    known = np.isfinite(busy) & np.isfinite(response)
    models = curves.response if curves else {}
    marks: list[Mark] = [
        Line(curves.utilization, predicted, color, name, dashed=color == "red", scaled=False)
        for (name, predicted), color in zip(models.items(), CYCLE[1:], strict=False)
        if curves
    ]
    marks.append(Dots(busy[known], response[known], "blue", "measured"))
    x = Axis("utilization", "share", limits=(0, 1.02 * max(1, busy[known].max(initial=0))))
    floor = max((np.nanmin(predicted) for predicted in models.values()), default=0)
    top = max(1.15 * response[known].max(initial=0), 3 * floor) or 1
    caption = f"Each dot is {interval(series.edges)} of the log."
    caption += " The curves assume a steady load." if models else ""
    panel = Panel(Axis("mean response", "duration", limits=(0, top)), marks)
    return Chart("Response against utilization", caption, x, [panel])


def states(report: Report) -> Chart:
    shares, curves = report.time_at_n / report.time_at_n.sum(), report.whole.curves
    highest = int(np.flatnonzero(shares)[-1])
    width = highest // _MOST_BARS + 1
    firsts = np.arange(0, highest + 1, width)
    measured, middles = np.add.reduceat(shares[: highest + 1], firsts), firsts + (width - 1) / 2
    log = measured[measured > 0].min() < measured.max() / 200
    floor = max(measured[measured > 0].min() / 2, 1e-7) if log else 0
    shown = measured > floor
    notes = tuple(
        f"N = {first}{f' to {first + width - 1}' if width > 1 else ''}\n"
        f"{duration(share * report.time_at_n.sum())} in all"
        for first, share in zip(firsts[shown], measured[shown], strict=True)
    )
    at, base = middles[shown], np.full(shown.sum(), floor)
    left, right = at - 0.42 * width, at + 0.42 * width
    marks: list[Mark] = [Boxes(left, right, base, measured[shown], "blue", "measured", notes=notes)]
    caption = "How long the system held each number of requests"
    caption += f", in groups of {width}." if width > 1 else "."
    top = measured.max()
    if curves and curves.states is not None:
        padded = np.append(curves.states, np.zeros(len(firsts) * width))[: len(firsts) * width]
        predicted = np.add.reduceat(padded, firsts)
        top = max(top, predicted.max())
        predicted[predicted == 0] = np.nan
        marks.append(Line(middles, predicted, "orange", curves.states_label, width=2))
    x = Axis("requests in the system, N", "count", limits=(-0.7 * width, firsts[-1] + width - 0.3))
    label = "share of time" + (" (log scale)" if log else "")
    y = Axis(label, "share", bool(log), (floor, top * (1.6 if log else 1.1)))
    return Chart("Time at each N", caption, x, [Panel(y, marks)])


def wait_by_service(groups: list[WaitByService]) -> Chart:
    service, wait = np.array([(group.service, group.wait) for group in groups]).T
    x = _duration_axis("service time, S", [service])
    service = np.maximum(service, limits(x, [])[0])
    notes = tuple(
        f"{group.requests:,} with a service of about {duration(group.service)}\n"
        f"mean wait {duration(group.wait)}"
        for group in groups
    )
    marks: list[Mark] = [Line(service, wait, "orange"), Dots(service, wait, "orange", notes=notes)]
    caption = "Level where the order of service ignores size; rising where short requests go first."
    panel = Panel(Axis("mean wait, W", "duration"), marks)
    return Chart("Wait by service time, W(S)", caption, x, [panel])


def capacity(found: Capacity, load: float | None) -> Chart:
    level, throughput = np.array([(p.in_system, p.throughput) for p in found.curve]).T
    notes = tuple(
        f"{rate(point.throughput)} with {point.in_system:,} present\nfor {duration(point.seconds)}"
        for point in found.curve
    )
    span = np.array([0, level.max() * 1.05])
    marks: list[Mark] = []
    if found.throughput and found.range and found.range[1]:
        low, high = (np.full(2, edge) for edge in found.range)
        marks.append(Area(span, high, "orange", alpha=0.15, low=low))
        label = f"capacity, {rate(found.throughput)}"
        marks.append(Line(span, np.full(2, found.throughput), "orange", label))
    if load:
        marks.append(Line(span, np.full(2, load), "grey", f"mean load, {rate(load)}", dashed=True))
    marks += [Line(level, throughput, "blue"), Dots(level, throughput, "blue", "measured", notes)]
    caption = (
        "It rises while there is room, and levels off at the limit. Corrected for the mix of "
        "classes; brief visits to a level can lie well above or below."
    )
    x = Axis("requests present that need a server", "count", limits=(0, float(span[1])))
    return Chart(
        "Throughput by the number present", caption, x, [Panel(Axis("requests a second"), marks)]
    )


def busy_periods(periods: Periods) -> Chart:
    lengths, counts = periods.lengths.values, periods.lengths.counts
    x = _duration_axis("length", [lengths])
    edges = (np.geomspace if x.log else np.linspace)(*limits(x, []), 33)
    lengths = np.maximum(lengths, edges[0])
    by_count = np.histogram(lengths, edges, weights=counts / counts.sum())[0]
    by_time = np.histogram(lengths, edges, weights=counts * lengths)[0] / (periods.seconds or 1)
    marks: list[Mark] = [
        Area(edges, by_count, "blue", "of the busy periods"),
        Line(edges, by_time, "orange", "of the busy time", width=2),
    ]
    caption = f"{counted(periods.count, 'period')}; the longest lasted {duration(periods.max)}."
    return Chart("Busy periods by length", caption, x, [Panel(Axis("share", "share"), marks)])
