"""What a chart is made of. Colours are names from the style; labels may be text from a log."""

from dataclasses import dataclass, field
from typing import Literal

import numpy as np

from opqueue.trace.clock import Clock


@dataclass(frozen=True)
class Axis:
    """A `duration` is in seconds, a `time` in seconds since the chart's origin."""

    label: str
    scale: Literal["count", "number", "share", "duration", "time"] = "number"
    log: bool = False
    limits: tuple[float, float] | None = None  # None: as the marks need, and from 0 if linear


@dataclass(frozen=True)
class Line:
    """With one more `x` than `y`, each value holds from its x to the next. NaN leaves a gap."""

    x: np.ndarray
    y: np.ndarray
    color: str
    label: str = ""
    width: float = 1.5
    dashed: bool = False
    ends: np.ndarray | None = None  # of the steps, where they slope
    scaled: bool = True  # False: it may run off the chart


@dataclass(frozen=True)
class Area:
    """Filled from `low`, or zero, up to `y`. Steps and `ends` are as in a line."""

    x: np.ndarray
    y: np.ndarray
    color: str
    label: str = ""
    alpha: float = 0.85
    low: np.ndarray | None = None
    ends: np.ndarray | None = None


@dataclass(frozen=True)
class Boxes:
    left: np.ndarray
    right: np.ndarray
    low: np.ndarray
    y: np.ndarray
    color: str
    label: str = ""
    alpha: float = 1.0
    notes: tuple[str, ...] = ()  # shown on pointing at one


@dataclass(frozen=True)
class Dots:
    x: np.ndarray
    y: np.ndarray
    color: str
    label: str = ""
    notes: tuple[str, ...] = ()


@dataclass(frozen=True)
class Shade:
    """Stretches of x behind the other marks, over the panel's height or as a strip on its top."""

    left: np.ndarray
    right: np.ndarray
    alphas: np.ndarray
    color: str
    label: str = ""
    strip: bool = False
    names: tuple[str, ...] = ()  # written on them


Mark = Line | Area | Boxes | Dots | Shade

STRIP = 0.045  # of a panel's height
HEADROOM = 1.16  # keeps the highest value below the strip and the names


@dataclass(frozen=True)
class Panel:
    y: Axis
    marks: list[Mark]
    title: str = ""
    note: str = ""
    height: float = 1.0  # relative to the chart's other panels
    rows: tuple[str, ...] = ()  # names for y = 1, 2, ...


@dataclass(frozen=True)
class Chart:
    """Panels above one another on one x axis."""

    title: str
    caption: str
    x: Axis
    panels: list[Panel]
    origin: int = 0  # nanoseconds
    clock: Clock = field(default_factory=Clock)


def outline(mark: Line | Area) -> tuple[np.ndarray, np.ndarray]:
    """The corners of a line, or of an area's upper edge."""
    if len(mark.x) == len(mark.y):
        return mark.x, mark.y
    ends = mark.y if mark.ends is None else mark.ends
    return np.repeat(mark.x, 2)[1:-1], np.column_stack([mark.y, ends]).ravel()


def limits(axis: Axis, values: list[np.ndarray]) -> tuple[float, float]:
    """The range that shows all of `values`."""
    if axis.limits:
        return axis.limits
    known = np.concatenate([np.empty(0), *values])
    known = known[np.isfinite(known) & (known > 0)]
    if not len(known):
        return (0.1, 1) if axis.log else (0, 1)
    if axis.log:
        return known.min() / 1.5, known.max() * 1.5
    return 0, known.max() * HEADROOM


def y_limits(panel: Panel) -> tuple[float, float]:
    marks = [mark for mark in panel.marks if not isinstance(mark, Shade)]
    return limits(panel.y, [mark.y for mark in marks if getattr(mark, "scaled", True)])
