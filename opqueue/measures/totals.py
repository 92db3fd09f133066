"""Sums per cell (an interval, or a class, server or station), which merge across chunks."""

from dataclasses import dataclass, field
from functools import cached_property

import numpy as np

from opqueue.measures.results import Window
from opqueue.measures.sweep import Steps
from opqueue.measures.tally import Tally
from opqueue.measures.visits import Known, Visits
from opqueue.trace.schema import NULL, OUTCOMES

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
    tallies: dict[str, Tally] = field(default_factory=dict)

    def __getitem__(self, name: str) -> np.ndarray:
        if name in self.arrays:
            return self.arrays[name]
        return np.full(self.cells, _merge_rule(name)[1])

    def __add__(self, other: "Totals") -> "Totals":
        names = {**self.arrays, **other.arrays}
        arrays = {name: _merge_rule(name)[0](self[name], other[name]) for name in names}
        tallies = {
            name: self.tallies.get(name, Tally()) + other.tallies.get(name, Tally())
            for name in {**self.tallies, **other.tallies}
        }
        return Totals(self.cells, arrays, tallies)

    def collapsed(self) -> "Totals":
        """With all cells as one."""
        arrays = {
            name: _merge_rule(name)[0].reduce(values, keepdims=True)
            for name, values in self.arrays.items()
        }
        return Totals(1, arrays, {name: t.collapsed() for name, t in self.tallies.items()})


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
    arrays = {}
    for name, values in columns.items():
        merge, untouched = _merge_rule(name)
        arrays[name] = np.full(cells, untouched)
        arrays[name][first : first + len(steps.cells)] = merge.reduceat(values, steps.cells)
    return Totals(cells, arrays)


@dataclass(frozen=True)
class Flow:
    """The requests that arrive or depart in one chunk [start, end) of a window."""

    visits: Visits
    start: int
    end: int
    window: Window
    known: Known

    @cached_property
    def arriving(self) -> np.ndarray:
        enter = self.visits.enter
        inside = enter < self.window.end + self.window.closed_end
        return np.flatnonzero(self.visits.arrived & (enter >= self.start) & inside)

    @cached_property
    def departing(self) -> np.ndarray:
        leave = self.visits.leave
        earliest = max(self.start, self.window.start + (not self.window.closed_start))
        return np.flatnonzero(self.visits.departed & (leave >= earliest) & (leave < self.end))

    @cached_property
    def durations(self) -> dict[str, tuple[np.ndarray | slice, np.ndarray]]:
        """For each of DURATIONS, which of the departing have one, and their values."""
        visits, rows = self.visits, self.departing
        stay = (visits.leave.take(rows) - visits.enter.take(rows)).astype(np.float64)
        timed = visits.arrived.take(rows) & self.known.stays
        found = {"response": (timed, stay)}
        if visits.service is not None and visits.unserved is not None:
            service = visits.service.take(rows)
            served = service != NULL
            received = np.maximum(service, 0).astype(np.float64)
            found["wait"] = (timed & (served | visits.unserved.take(rows)), stay - received)
            found["service"] = (served, received)
        chosen = {k: slice(None) if has.all() else has for k, (has, _) in found.items()}
        return {name: (chosen[name], values[chosen[name]]) for name, (_, values) in found.items()}

    def totals(
        self, arrival_cell: np.ndarray, departure_cell: np.ndarray, cells: int, exact: bool | None
    ) -> Totals:
        """Counts and sums by the given cells; tallies too, unless `exact` is None."""

        def total(cell: np.ndarray, weights: np.ndarray | None = None) -> np.ndarray:
            return np.bincount(cell, weights, cells).astype(np.float64)

        kinds = len(OUTCOMES) + 1
        outcome = self.visits.outcome.take(self.departing) + 1
        outcomes = np.bincount(departure_cell * kinds + outcome, minlength=cells * kinds)
        by_outcome = outcomes.reshape(cells, kinds).astype(np.float64)
        arrays = {name: by_outcome[:, code + 1] for code, name in enumerate(OUTCOMES)}
        arrays |= {"arrivals": total(arrival_cell), "departures": by_outcome.sum(axis=1)}
        if self.visits.work is not None:
            arrays["work_arrived"] = total(arrival_cell, self.visits.work.take(self.arriving))
        tallies = {}
        for name, (having, values) in self.durations.items():
            cell = departure_cell[having]
            arrays[f"{name}_count"] = (
                total(cell) if len(cell) < len(outcome) else arrays["departures"]
            )
            arrays[f"{name}_sum"] = total(cell, values)
            if name == "service":
                arrays["service_squares"] = total(cell, values * values)
            if exact is not None:
                arrays[f"{name}_max"] = np.zeros(cells)
                np.maximum.at(arrays[f"{name}_max"], cell, values)
                tallies[name] = Tally.of(cell, values, exact)
        return Totals(cells, arrays, tallies)

    def by_interval(self, edges: np.ndarray, exact: bool | None) -> Totals:
        arrival_cell = self._intervals(edges, self.visits.enter.take(self.arriving), "right")
        return self.totals(arrival_cell, self.departure_intervals(edges), len(edges) - 1, exact)

    def departure_intervals(self, edges: np.ndarray) -> np.ndarray:
        return self._intervals(edges, self.visits.leave.take(self.departing), "left")

    def _intervals(self, edges: np.ndarray, times: np.ndarray, side: str) -> np.ndarray:
        inner = edges[1:-1]
        low, high = np.searchsorted(inner, [self.start, self.end])
        found: np.ndarray = np.searchsorted(inner[low:high], times, side)  # type: ignore[call-overload]
        return found + low

    def by_group(self, group: np.ndarray, groups: int, exact: bool) -> Totals:
        totals = self.totals(group.take(self.arriving), group.take(self.departing), groups, exact)
        return totals + self._crossing(group, groups)

    def _crossing(self, group: np.ndarray, groups: int) -> Totals:
        """What requests with an end outside the window, or the log, add to the area under N(t)
        beyond their response times. It is all that can set N apart from X·R."""
        visits, window = self.visits, self.window
        outside = (visits.enter < window.start) | (visits.leave > window.end) | ~visits.arrived
        rows = np.flatnonzero(outside)
        enter, leave = visits.enter[rows], visits.leave[rows]
        end = min(self.end, window.end)
        area = np.clip(leave, self.start, end) - np.clip(enter, self.start, end)
        counted = np.isin(rows, self.departing) & visits.arrived[rows] if len(rows) else False
        surplus = area - np.where(counted, np.minimum(leave, end) - enter, 0)
        first_seen = (area > 0) & ((enter >= self.start) | (self.start == window.start))
        arrays = {
            "crossing_area": np.bincount(group[rows], surplus.astype(np.float64), groups),
            "crossing": np.bincount(group[rows], first_seen, groups),
        }
        return Totals(groups, arrays)
