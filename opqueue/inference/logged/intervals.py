"""Logged intervals of service, with the number of servers held around each."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from opqueue.trace.meta import Meta
from opqueue.trace.schema import NULL
from opqueue.trace.trace import Chunk
from opqueue.units import LONGEST


@dataclass(frozen=True)
class ServiceIntervals:
    """The requests that started within the chunks."""

    slack: int  # the error that rounding can put in a difference of stamps
    arrival: np.ndarray
    start: np.ndarray
    end: np.ndarray
    slots: np.ndarray
    server: np.ndarray
    level: np.ndarray  # servers held once the request has started, its own among them
    surely: np.ndarray  # the same, without those that rounding may have kept a moment too long
    demand: np.ndarray  # servers held during its wait, and those that the next in line asked for
    ahead: np.ndarray  # requests in the system at its arrival, of those that start at all

    @classmethod
    def of(cls, chunks: list[Chunk], meta: Meta) -> "ServiceIntervals":
        # Plain numbers in a table are exact, however round.
        slack = meta.resolution if meta.zone else 0
        parts = [_columns(chunk, slack) for chunk in chunks if "start" in chunk.rows]
        return cls(slack, *map(np.concatenate, zip(*parts, strict=True)))

    @cached_property
    def waiters(self) -> np.ndarray:
        """The requests that waited for longer than rounding explains, in order of start."""
        late = np.flatnonzero(self.start - self.arrival > self.slack)
        return late[np.argsort(self.start[late], kind="stable")]

    @property
    def peak(self) -> int:
        return int(self.surely.max(initial=0))

    @property
    def level_of_waiting(self) -> int:
        """The median number of servers held when a request that has waited gets its turn."""
        levels = self.level[self.waiters]
        return int(np.partition(levels, len(levels) // 2)[len(levels) // 2])

    def explained(self, count: int | np.ndarray) -> float:
        """The share of the waiting requests for which `count` servers left no room."""
        return float(np.mean((self.demand > count)[self.waiters]))

    def exceeded(self, count: int | np.ndarray) -> float:
        return float(np.mean(self.surely > count))


def _columns(chunk: Chunk, slack: int) -> list[np.ndarray]:
    rows = chunk.rows
    if not (started := rows["start"] != NULL).all():
        rows = rows.take(started)
    start, slots = rows["start"], rows["slots"].astype(np.int64)
    arrival = np.where(rows["arrival"] == NULL, start, rows["arrival"])
    end = np.clip(rows.left, start, LONGEST)
    weights = slots if "slots" in rows else None
    begun, ended = _Count(start, weights), _Count(end, weights)
    by_start = begun.by(start)
    level = by_start - ended.by(start)
    # A hand-over takes a moment, and each of its two stamps may be a tick off.
    surely = np.maximum(by_start - ended.by(start + 2 * slack), 0) if slack else level
    late = np.flatnonzero(start > arrival)
    demand, latest = np.zeros(len(start), np.int64), np.maximum.accumulate(start)
    # Halfway through the wait no hand-over is under way; at its end a stall is over.
    for instant in (arrival[late] + (start - arrival)[late] // 2, start[late] - 1):
        asked = 1 if weights is None else slots[np.searchsorted(latest, instant, "right")]
        held = begun.by(instant) - ended.by(instant - 2 * slack)
        demand[late] = np.maximum(demand[late], held + asked)
    ahead = np.arange(len(start)) - (ended if weights is None else _Count(end, None)).by(arrival)
    columns = [arrival, start, np.minimum(end, chunk.end), slots, rows["server"]]
    inside = (start >= chunk.start) & (start < chunk.end)
    return [column[inside] for column in (*columns, level, surely, demand, ahead)]


class _Count:
    """How many of some instants, or how much of their weight, has passed."""

    def __init__(self, instants: np.ndarray, weights: np.ndarray | None) -> None:
        self._instants = np.sort(instants)
        self._totals = None
        if weights is not None:
            self._totals = np.append(0, np.cumsum(weights[np.argsort(instants)]))

    def by(self, instants: np.ndarray) -> np.ndarray:
        passed = np.searchsorted(self._instants, instants, "right")
        return passed if self._totals is None else self._totals[passed]
