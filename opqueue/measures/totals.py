"""Sums per cell (an interval, or a class, server or station), which merge across chunks."""

from dataclasses import dataclass, field

import numpy as np

from opqueue.measures.quantiles import QuantileSketch
from opqueue.measures.sweep import Steps

DURATIONS = ("response", "wait", "service")

# How each kind of total merges, and its value for a cell that nothing has touched.
_MERGES = {"max": (np.maximum, 0.0), "min": (np.minimum, np.inf)}


def _merge_rule(name: str) -> tuple[np.ufunc, float]:
    return _MERGES.get(name.rpartition("_")[2], (np.add, 0.0))


@dataclass(frozen=True)
class Totals:
    """Arrays with a value per cell. Times are nanoseconds, as floats, since sums outgrow int64.

    A name that ends in `_max` or `_min` merges so; all others add up.
    """

    cells: int
    arrays: dict[str, np.ndarray] = field(default_factory=dict)
    sketches: dict[str, QuantileSketch] = field(default_factory=dict)

    def __getitem__(self, name: str) -> np.ndarray:
        if name in self.arrays:
            return self.arrays[name]
        return np.full(self.cells, _merge_rule(name)[1])

    def __add__(self, other: "Totals") -> "Totals":
        arrays = self.arrays | other.arrays
        for name in self.arrays.keys() & other.arrays.keys():
            arrays[name] = _merge_rule(name)[0](self.arrays[name], other.arrays[name])
        sketches = {
            name: self.sketches.get(name, QuantileSketch())
            + other.sketches.get(name, QuantileSketch())
            for name in {**self.sketches, **other.sketches}
        }
        return Totals(self.cells, arrays, sketches)

    def collapsed(self) -> "Totals":
        """With all cells as one."""
        arrays = {
            name: _merge_rule(name)[0].reduce(values, keepdims=True)
            for name, values in self.arrays.items()
        }
        return Totals(1, arrays, {name: t.collapsed() for name, t in self.sketches.items()})


def step_totals(steps: Steps, cells: int, first: int = 0) -> Totals:
    """Areas under the step functions and their extremes. The steps' cells begin at `first`."""
    length, in_system = steps.length, steps.in_system
    columns = {
        "in_system_area": in_system * length,
        "in_system_max": in_system,
        "in_system_min": in_system,
        "busy_time": (in_system > 0) * length,
    }
    if steps.work is not None and steps.busy is not None and steps.waiting is not None:
        done = steps.busy * length
        work_left = np.maximum(steps.work - done, 0)
        columns |= {
            "waiting_area": steps.waiting * length,
            "waiting_max": steps.waiting,
            "in_service_area": done,
            "in_service_max": steps.busy,
            "work_area": (steps.work + work_left) * length / 2,
            "work_max": steps.work,
            "work_min": work_left,
        }
    reduced = {name: _merge_rule(name)[0].reduceat(v, steps.cells) for name, v in columns.items()}
    return placed(reduced, cells, first)


def placed(arrays: dict[str, np.ndarray], cells: int, first: int) -> Totals:
    """Totals of which only the cells from `first` on, as many as the arrays hold, are touched."""
    totals = Totals(cells, {name: np.full(cells, _merge_rule(name)[1]) for name in arrays})
    for name, values in arrays.items():
        totals.arrays[name][first : first + len(values)] = values
    return totals
