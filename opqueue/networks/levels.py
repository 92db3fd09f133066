"""How many requests are at each station on their own time: not waiting for a callee."""

from collections.abc import Mapping
from dataclasses import dataclass, field
from itertools import pairwise

import numpy as np

from opqueue.measures.results import Window
from opqueue.trace.rows import Rows
from opqueue.trace.trace import Trace


@dataclass
class Levels:
    """Both arrays are indexed by the number present."""

    seconds: np.ndarray = field(default_factory=lambda: np.zeros(1))
    exits: np.ndarray = field(default_factory=lambda: np.zeros(1))  # the leaver counts as present
    arrivals: int = 0
    tied: int = 0  # arrivals at the instant of the one before
    found: np.ndarray = field(default_factory=lambda: np.zeros(0, int))  # at the instants asked for

    def busy(self, servers: int | None) -> np.ndarray:
        """Server-seconds at each number present, if no server idles while a request waits."""
        return self.seconds * np.minimum(np.arange(len(self.seconds)), servers or np.inf)


def measure_levels(
    own: Trace, window: Window, probes: Mapping[int, np.ndarray]
) -> tuple[dict[int, Levels], Levels]:
    """Of the stations in `probes`, and of all together. A probe finds those that arrived before
    its instant and leave after it."""
    levels = {code: Levels(found=np.zeros(len(times), int)) for code, times in probes.items()}
    total = Levels()
    for start, end in pairwise(own.cuts(window.start, window.end + 1)):
        rows = own.chunk(start, end).rows
        if not len(rows):
            continue
        _sweep(total, rows, start, end, np.empty(0, int))
        order = np.argsort(rows["station"], kind="stable")
        for code, times in probes.items():
            here = order[slice(*np.searchsorted(rows["station"], [code, code + 1], sorter=order))]
            _sweep(levels[code], rows.take(here), start, end, times)
    return levels, total


def _sweep(levels: Levels, rows: Rows, start: int, end: int, probes: np.ndarray) -> None:
    if not len(rows):
        return
    arrival, departure = rows["arrival"], np.sort(rows["departure"])
    times = np.concatenate([arrival, departure])
    order = np.argsort(times, kind="stable")
    is_exit = order >= len(arrival)
    present = np.cumsum(np.where(is_exit, -1, 1))
    lengths = np.diff(np.clip(times[order], start, end)) / 1e9
    exits = np.bincount(present[is_exit & (times[order] < end)] + 1)
    size = max(len(levels.seconds), int(present.max()) + 1)
    levels.seconds = _padded(levels.seconds, size) + np.bincount(present[:-1], lengths, size)
    levels.exits = _padded(levels.exits, size) + _padded(exits, size)
    levels.arrivals += len(new := arrival[arrival >= start])
    levels.tied += int(np.count_nonzero(new[1:] == new[:-1]))
    asked = np.flatnonzero((probes >= start) & (probes < end))
    came, left = (
        np.searchsorted(arrival, probes[asked]),
        np.searchsorted(departure, probes[asked], "right"),
    )
    levels.found[asked] = np.maximum(came - left, 0)


def _padded(values: np.ndarray, size: int) -> np.ndarray:
    return np.pad(values, (0, size - len(values)))
