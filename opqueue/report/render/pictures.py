"""Charts as matplotlib figures."""

import datetime as dt
import textwrap
from collections.abc import Sequence
from typing import Any

import numpy as np
from matplotlib import dates, ticker
from matplotlib.axes import Axes
from matplotlib.axis import Axis as Ruler
from matplotlib.collections import PolyCollection
from matplotlib.colors import to_rgba
from matplotlib.figure import Figure
from matplotlib.lines import Line2D
from matplotlib.patches import Patch

from opqueue.report.charts.spec import (
    STRIP,
    Area,
    Axis,
    Boxes,
    Chart,
    Dots,
    Line,
    Mark,
    Panel,
    Shade,
    limits,
    outline,
    y_limits,
)
from opqueue.report.charts.style import COLORS, duration_axis, label, new_figure
from opqueue.report.render.time_ticks import RoundTimes, ShortTimes
from opqueue.trace.clock import time_zone

_DAY = 86400


def draw(charts: Sequence[Chart], heading: str, *, shared: bool = False) -> Figure:
    """The charts side by side. `shared`: they are one figure cut into stretches of time."""
    rows, columns = charts[0].panels, len(charts)
    heights = [panel.height for panel in rows]
    width = 11 if columns > 1 or len(rows) > 1 else 9
    size = (width, 5.2 if len(rows) == 1 else 1.3 + 1.45 * sum(heights))
    figure, grid = new_figure(len(rows), columns, size=size, sharex="col", height_ratios=heights)
    for column, chart in enumerate(charts):
        for row, panel in enumerate(chart.panels):
            axes = grid[row * columns + column]
            peers = [other.panels[row] for other in charts] if shared else [panel]
            lows, highs = zip(*map(y_limits, peers), strict=True)
            _panel(axes, chart, panel, (min(lows), max(highs)))
            if shared and column:
                axes.set_ylabel("")
                axes.tick_params(labelleft=False)
            elif panel.title:
                _panel_heading(axes, grid[(row + 1) * columns - 1], panel, peers)
            else:
                _chart_heading(axes, chart, peers, 115 if shared else 115 // columns + 8)
        _x_axis(grid[column - columns], chart, max(4, 10 // columns))
    figure.suptitle(label(heading, 130), x=0.008, ha="left", size=10, color=COLORS["grey"])
    return figure


def _panel(axes: Axes, chart: Chart, panel: Panel, span: tuple[float, float]) -> None:
    axes.set(xscale="log" if chart.x.log else "linear", yscale="log" if panel.y.log else "linear")
    axes.set(xlim=_placed(chart, np.array(limits(chart.x, []))), ylim=span, ylabel=panel.y.label)
    for mark in panel.marks:
        _mark(axes, chart, mark)
    _ticks(axes.yaxis, panel.y, 5 if panel.title else 7)
    if panel.rows:
        axes.set_yticks(range(1, len(panel.rows) + 1), [label(row, 32) for row in panel.rows])


def _placed(chart: Chart, x: np.ndarray) -> Any:
    """On an absolute clock matplotlib counts days."""
    if chart.x.scale != "time" or chart.clock.zone is None:
        return x
    return dates.date2num(dt.datetime(1970, 1, 1)) + (chart.origin / 1e9 + x) / _DAY


def _mark(axes: Axes, chart: Chart, mark: Mark) -> None:
    color = COLORS[mark.color]
    if isinstance(mark, Line):
        x, y = outline(mark)
        dashes = "--" if mark.dashed else "-"
        axes.plot(_placed(chart, x), y, dashes, color=color, linewidth=mark.width)
    elif isinstance(mark, Area):
        x, y = outline(mark)
        low = 0 if mark.low is None else np.repeat(mark.low, len(x) // len(mark.low))
        axes.fill_between(_placed(chart, x), low, y, color=color, alpha=mark.alpha, linewidth=0)
    elif isinstance(mark, Dots):
        size = 36 if len(mark.x) < 30 else 12
        axes.scatter(_placed(chart, mark.x), mark.y, size, color, alpha=0.7, linewidth=0, zorder=3)
    elif isinstance(mark, Boxes):
        corners = _corners(_placed(chart, mark.left), _placed(chart, mark.right), mark.low, mark.y)
        boxes = PolyCollection(corners, facecolors=color, alpha=mark.alpha, antialiaseds=False)
        axes.add_collection(boxes, autolim=False)
    else:
        _shade(axes, _placed(chart, mark.left), _placed(chart, mark.right), mark)


def _shade(axes: Axes, left: np.ndarray, right: np.ndarray, mark: Shade) -> None:
    across = axes.get_xaxis_transform()
    corners = _corners(left, right, 1 - STRIP if mark.strip else 0, 1)
    colors = [to_rgba(COLORS[mark.color], alpha) for alpha in mark.alphas]
    shades = PolyCollection(corners, facecolors=colors, transform=across, zorder=0.4)
    shades.set_antialiased(False)
    if mark.color != "grey":  # an episode stays visible however short
        shades.set(edgecolors=colors, linewidths=1)
    axes.add_collection(shades, autolim=False)
    low, high = axes.get_xlim()
    taken: list[float] = []
    for name, x in zip(mark.names, (left.clip(low) + right.clip(None, high)) / 2, strict=False):
        if all(abs(x - other) > (high - low) * 15 / axes.bbox.width for other in taken):
            axes.text(x, 0.94, name, transform=across, ha="center", va="top", size=8, weight="bold")
            taken.append(x)


def _corners(left: np.ndarray, right: np.ndarray, low: Any, high: Any) -> Any:
    x = np.column_stack([left, right, right, left])
    y = np.column_stack([np.broadcast_to(edge, len(left)) for edge in (low, low, high, high)])
    return np.dstack([x, y])


def _ticks(ruler: Ruler, axis: Axis, most: int) -> None:
    if axis.scale == "duration":
        duration_axis(ruler, most)
        return
    if not axis.log:
        whole = axis.scale == "count"
        ruler.set_major_locator(ticker.MaxNLocator(most, steps=[1, 2, 5, 10], integer=whole))
    ruler.set_minor_locator(ticker.NullLocator())
    if axis.scale == "share":
        ruler.set_major_formatter(lambda share, _: _decimal(100 * share) + "%")
    else:
        ruler.set_major_formatter(lambda value, _: _decimal(value))


def _decimal(value: float) -> str:
    return f"{value:,.9f}".rstrip("0").rstrip(".")


def _x_axis(axes: Axes, chart: Chart, most: int) -> None:
    axes.set_xlabel(chart.x.label)
    if chart.x.scale != "time" or chart.clock.zone is None:
        _ticks(axes.xaxis, chart.x, most)
        return
    zone = time_zone(chart.clock.zone)
    axes.xaxis.set_major_locator(RoundTimes(zone, most))
    axes.xaxis.set_major_formatter(ShortTimes(zone))
    first = chart.clock.datetime(chart.origin + int(limits(chart.x, [])[0] * 1e9))
    axes.set_xlabel(f"{chart.x.label}, {first:%Y-%m-%d}")


def _legend(axes: Axes, panels: Sequence[Panel], **place: Any) -> None:
    entries: dict[tuple[str, str], Any] = {}
    for mark in (mark for panel in panels for mark in panel.marks):
        if not mark.label or (isinstance(mark, Boxes) and not len(mark.y)):
            continue
        color, key = COLORS[mark.color], (label(mark.label, 40), mark.color)
        if isinstance(mark, Line):
            dashes: Any = "--" if mark.dashed else "-"
            entries[key] = Line2D([], [], color=color, linestyle=dashes, linewidth=mark.width + 0.3)
        elif isinstance(mark, Dots):
            entries[key] = Line2D([], [], color=color, linestyle="", marker="o", markersize=4)
        else:
            alpha = mark.alphas.max(initial=0.1) if isinstance(mark, Shade) else mark.alpha
            entries[key] = Patch(facecolor=color, alpha=alpha)
    if entries:
        names = [name for name, _ in entries]
        place |= {"frameon": False, "fontsize": 8.5, "handlelength": 1.3, "columnspacing": 1.1}
        widest = max(map(len, names)) + 6
        place.setdefault("ncols", max(1, min(len(names), place.pop("room", 999) // widest)))
        legend = axes.legend(entries.values(), names, handletextpad=0.5, **place)
        legend.set_in_layout(place["loc"] != "lower right")


def _panel_heading(first: Axes, last: Axes, panel: Panel, peers: Sequence[Panel]) -> None:
    """The title on the left above a row of panels, and their legend on the right."""
    title = first.set_title(" ", loc="left", size=10.5)  # keeps the room
    name = first.annotate(
        panel.title, (0, 0), xycoords=title, va="bottom", size=10.5, weight="bold"
    )
    name.set_in_layout(False)
    if len({peer.note for peer in peers}) == 1:
        look: dict[str, Any] = {"size": 8.5, "color": COLORS["grey"], "va": "bottom"}
        first.annotate(f"  {panel.note}", (1, 0), xycoords=name, **look).set_in_layout(False)
    _legend(last, peers, loc="lower right", bbox_to_anchor=(1, 1), borderaxespad=0)


def _chart_heading(axes: Axes, chart: Chart, peers: Sequence[Panel], room: int) -> None:
    caption = textwrap.fill(chart.caption, room)
    title = textwrap.fill(chart.title, int(room * 0.72))
    pad = 22 + 11 * caption.count("\n")
    axes.set_title(title, loc="left", size=11.5, weight="bold", pad=pad)
    place: dict[str, Any] = {"xycoords": "axes fraction", "textcoords": "offset points"}
    note = axes.annotate(caption, (0, 1), (0, 7), size=9, color=COLORS["grey"], **place)
    note.set_in_layout(False)
    _legend(axes, peers, loc="upper left", bbox_to_anchor=(0, -0.13), borderaxespad=0, room=room)
