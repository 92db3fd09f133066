"""A network's sweep, and its service graph."""

from typing import TYPE_CHECKING

import numpy as np

from opqueue.models.product_form.solve import Network
from opqueue.networks.results import MeasuredNetwork
from opqueue.report.charts.style import COLORS, duration_axis, label, new_figure
from opqueue.report.network import Sweep
from opqueue.report.words import duration, number, percent, rate

if TYPE_CHECKING:
    from matplotlib.axes import Axes
    from matplotlib.figure import Figure

_MOST_LINES = 6
_MOST_BOXES = 40
_ENTRY = "\0"  # the name of no station
_COLUMN, _ROW = 2.6, 1.15  # inches


def sweep_figure(solved: Network, sweep: Sweep) -> "Figure":
    figure, (flow, delay, busy) = new_figure(3, size=(8, 8), sharex=True)
    points, by_population = sweep.points, sweep.over == "population"
    x = np.array([p.population if by_population else p.arrival_rate for p in points], float)
    curves = {
        name: [p.classes[name] for p in points] for name in list(solved.classes)[:_MOST_LINES]
    }
    for name, line in (curves or {"model": points}).items():
        for axes, figure_name in ((flow, "throughput"), (delay, "response")):
            values = np.array([getattr(point, figure_name) for point in line], float)
            axes.plot(x, values, marker=".", label=label(name))
    bounds = [point.bounds for point in points if point.bounds]
    if bounds and not curves:
        most = np.array([each.most_throughput or each.saturation for each in bounds], float)
        for axes, bound in ((flow, most), (delay, np.array([b.least_response for b in bounds]))):
            axes.plot(x, bound, "--", color=COLORS["grey"], linewidth=1, label="bound")
    last = points[-1].stations
    queueing = [name for name, means in last.items() if means.utilization is not None]
    for name in sorted(queueing, key=lambda name: -(last[name].utilization or 0))[:_MOST_LINES]:
        busy.plot(x, [100 * (p.stations[name].utilization or 0) for p in points], label=label(name))
    now = solved.population if by_population else solved.arrival_rate
    titles = ("Throughput, per second", "Mean response", "Utilization, %")
    for axes, title in zip((flow, delay, busy), titles, strict=True):
        axes.set_title(title, loc="left", fontsize=10.5, color=COLORS["ink"])
        axes.set_ylim(bottom=0)
        if now and x[0] <= now <= x[-1]:
            axes.axvline(now, color=COLORS["grey"], linewidth=0.8, linestyle=":")
        if axes.get_legend_handles_labels()[0]:
            axes.legend(frameon=False, fontsize=9, loc="upper left", bbox_to_anchor=(1, 1))
    duration_axis(delay.yaxis)
    busy.set_xlabel("Population" if by_population else "Arrivals per second")
    return figure


def graph_figure(network: MeasuredNetwork) -> "Figure":
    """Stations in columns by their distance from the entry."""
    shown = list(network.stations)[:_MOST_BOXES]
    edges = {pair: text for pair, text in _edges(network).items() if set(pair) <= {_ENTRY, *shown}}
    places = _places(shown, list(edges))
    xs, ys = zip(*places.values(), strict=True)
    left, right, low, high = min(xs) - 0.9, max(xs) + 1.3, min(ys) - 0.9, max(ys) + 0.9
    figure, (axes,) = new_figure(size=(max(7.0, right - left), high - low + 0.6))
    axes.set(xlim=(left, right), ylim=(low, high), aspect="equal")
    axes.axis("off")
    boxes = {name: _box(axes, network, name, place) for name, place in places.items()}
    for (origin, target), text in edges.items():
        _arrow(axes, places[origin], places[target], text, boxes[origin], boxes[target])
    hidden = len(network.stations) - len(shown)
    title = "×: calls per visit.  %: share of requests.  Own time is per visit."
    title += f"  {hidden} smaller stations are left out." if hidden else ""
    axes.set_title(title, loc="left", fontsize=9, color=COLORS["grey"])
    return figure


def _edges(network: MeasuredNetwork) -> dict[tuple[str, str], str]:
    edges: dict[tuple[str, str], str] = {}
    for name, station in network.stations.items():
        if station.entry and not network.population:
            edges[_ENTRY, name] = percent(station.entry)
        edges |= {(name, to): percent(share) for to, share in station.routes.items()}
        for to, calls in station.calls.items():
            edges[name, to] = f"{edges.get((name, to), '')} ×{number(calls)}".strip()
    return edges


def _places(names: list[str], edges: list[tuple[str, str]]) -> dict[str, tuple[float, float]]:
    """Breadth first, which keeps each station's callees together."""
    places: dict[str, tuple[float, float]] = {}
    column, depth = [_ENTRY if any(origin == _ENTRY for origin, _ in edges) else names[0]], 0
    while column:
        for row, name in enumerate(column):
            places[name] = (depth * _COLUMN, ((len(column) - 1) / 2 - row) * _ROW)
        reached = (to for name in column for at, to in edges if at == name and to not in places)
        column = list(dict.fromkeys(reached)) or [n for n in names if n not in places][:1]
        depth += 1
    return places


def _box(axes: "Axes", network: MeasuredNetwork, name: str, place: tuple[float, float]) -> object:
    if name == _ENTRY:
        lines, edge = ["requests", rate(network.throughput)], "white"
    else:
        station, is_bottleneck = network.stations[name], name == network.bottleneck
        lines = [label(name, 24), f"own time {duration(station.own_time)}"]
        if station.utilization is not None:
            lines.append(f"{percent(station.utilization)} of {station.servers.count:,} busy")
        if is_bottleneck:
            lines.append(
                "likely bottleneck" if network.bottleneck_basis == "assumed" else "bottleneck"
            )
        edge = COLORS["red" if is_bottleneck else "blue"]
    frame = {"boxstyle": "round,pad=0.5", "facecolor": "white", "edgecolor": edge, "linewidth": 1.4}
    text = axes.text(*place, "\n".join(lines), ha="center", va="center", fontsize=9, bbox=frame)
    return text.get_bbox_patch()


def _arrow(
    axes: "Axes", start: tuple[float, float], end: tuple[float, float], text: str, *boxes: object
) -> None:
    a, b = np.array(start), np.array(end)
    style = {"arrowstyle": "-|>", "color": COLORS["grey"], "patchA": boxes[0], "patchB": boxes[1]}
    # What leads to the next column runs straight, and all else bends clear of it.
    bend = (
        0.0
        if 0 < b[0] - a[0] < 1.5 * _COLUMN
        else 0.3
        if a[0] != b[0]
        else 1.9 / abs(b[1] - a[1] or 1)
    )
    if start == end:
        a, b, bend = a + np.array([0.3, 0.2]), b + np.array([-0.3, 0.2]), 1.6
    style["connectionstyle"] = f"arc3,rad={bend}"
    axes.annotate("", tuple(b), tuple(a), arrowprops=style, zorder=4)
    x, y = (a + b) / 2 + bend / 2 * np.array([b[1] - a[1], a[0] - b[0]])
    frame = {"facecolor": "white", "edgecolor": "none", "pad": 1}
    axes.text(x, y, text, ha="center", va="center", fontsize=8.5, bbox=frame, zorder=5)
