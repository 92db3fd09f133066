"""The one look of every figure: colours, axes with units, safe labels, and saving."""

import io
import math
import os
import warnings
from typing import TYPE_CHECKING, Any

from opqueue.errors import UsageError
from opqueue.report.words import duration, shortened
from opqueue.runtime.files import Location, write_bytes

if TYPE_CHECKING:
    from matplotlib.axes import Axes
    from matplotlib.axis import Axis
    from matplotlib.figure import Figure

# Okabe and Ito's palette, which stays apart under the common kinds of colour blindness.
# The page's style sheet has the same names, with a second set for dark backgrounds.
HEAT = ("#cfe8e0", "#8fd0c9", "#4aafc6", "#2380b9", "#234ea0", "#101f5c")  # light to dark
COLORS = {
    "blue": "#0072b2",
    "orange": "#e69f00",
    "green": "#009e73",
    "red": "#d55e00",
    "purple": "#cc79a7",
    "sky": "#56b4e9",
    "ink": "#1c2430",
    "grey": "#667085",
    "rule": "#e4e7ec",
    **{f"heat{level}": color for level, color in enumerate(HEAT)},
}
CYCLE = ("blue", "orange", "green", "red", "purple", "sky")
FORMATS = ("png", "svg", "pdf")
DPI = 150

# Round durations, in seconds: steps of a linear axis, and the main ticks of a logarithmic one.
DURATION_STEPS = (
    *(digit * 10.0**power for power in range(-9, 1) for digit in (1, 2, 5)),
    *(10, 20, 30, 60, 120, 300, 600, 1200, 1800),
    *(3600 * hours for hours in (1, 2, 3, 6, 12)),
    *(86400 * days for days in (1, 2, 5, 10, 20, 50, 100, 200, 365.25)),
    *(31_557_600 * digit * 10**power for power in range(4) for digit in (2, 5, 10)),
)
DURATION_DECADES = (
    *(10.0**power for power in range(-9, 2)),
    *(60, 600, 3600, 6 * 3600, 86400, 864_000, 8_640_000),
)


def label(text: str, room: int = 48) -> str:
    """Text from a log for matplotlib, which reads `$` as math and hides labels that start `_`."""
    text = shortened(text, room).replace("$", r"\$")
    return f" {text}" if text.startswith("_") else text


def new_figure(
    rows: int = 1, columns: int = 1, *, size: tuple[float, float] = (9, 5), **grid: Any
) -> tuple["Figure", list["Axes"]]:
    """A figure that pyplot does not know of, and its axes row by row. `size` is in inches."""
    from matplotlib.figure import Figure
    from matplotlib.layout_engine import ConstrainedLayoutEngine

    layout = ConstrainedLayoutEngine(h_pad=0.08, w_pad=0.1)
    figure = Figure(figsize=size, dpi=DPI, layout=layout, facecolor="white")
    panels = list(figure.subplots(rows, columns, squeeze=False, **grid).flat)
    for axes in panels:
        axes.set_prop_cycle(color=[COLORS[name] for name in CYCLE])
        axes.spines[["top", "right", "left"]].set_visible(False)
        axes.spines["bottom"].set_color(COLORS["grey"])
        axes.grid(axis="y", color=COLORS["rule"], linewidth=0.7)
        axes.set_axisbelow(True)
        axes.tick_params(which="both", colors=COLORS["grey"], labelsize=9)
        axes.tick_params(axis="y", which="both", length=0)
        for text in (axes.xaxis.label, axes.yaxis.label):
            text.set(color=COLORS["grey"], fontsize=9.5)
    return figure, panels


def duration_axis(axis: "Axis", most: int = 7) -> None:
    """Round ticks such as `200 ms` for an axis in seconds. Set its scale and limits first."""
    low, high = sorted(axis.get_view_interval())
    ticks = duration_ticks(low, high, log=axis.get_scale() == "log", most=most)
    axis.set_ticks(ticks, [duration(tick) for tick in ticks])
    axis.set_ticks([], minor=True)


def duration_ticks(low: float, high: float, *, log: bool = False, most: int = 7) -> list[float]:
    """At most about `most` round durations from `low` to `high` seconds."""
    if log:
        for ladder in (DURATION_DECADES, DURATION_STEPS):
            ticks = [tick for tick in ladder if low <= tick <= high]
            if len(ticks) >= 3:
                return ticks[:: math.ceil(len(ticks) / most)]
    step = next((step for step in DURATION_STEPS if high - low <= step * (most - 1)), high - low)
    return [step * k for k in range(math.ceil(low / step), math.floor(high / step) + 1)]


def picture_format(location: Location) -> str:
    """The format that a file's name asks for. Call it before any long work."""
    suffix = os.path.splitext(location)[1].lower().removeprefix(".")
    if suffix not in FORMATS:
        raise UsageError(f"-o: {location} names no picture format. End it in .png, .svg or .pdf.")
    return suffix


def rendered(figure: "Figure", format: str) -> bytes:
    """The figure as a file's content; the same figure gives the same bytes."""
    import matplotlib

    undated = {"svg": {"Date": None}, "pdf": {"CreationDate": None}}.get(format)
    content = io.BytesIO()
    with (
        matplotlib.rc_context({"svg.hashsalt": "opqueue", "agg.path.chunksize": 20_000}),
        warnings.catch_warnings(),
    ):
        warnings.filterwarnings("ignore", "Glyph .* missing|Matplotlib currently does not support")
        figure.savefig(content, format=format, metadata=undated)
    return content.getvalue()


def save(figure: "Figure", location: Location) -> None:
    """Writes .png, .svg or .pdf, whole or not at all."""
    write_bytes(location, rendered(figure, picture_format(location)))
