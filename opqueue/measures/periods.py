"""Maximal stretches of time in which something holds, found chunk by chunk."""

from dataclasses import dataclass, field

import numpy as np

from opqueue.measures.quantiles import QuantileSketch
from opqueue.measures.results import Period, Periods
from opqueue.measures.sweep import Steps

KEPT = 10

_RECORD = np.dtype(
    [("start", "i8"), ("end", "i8"), ("requests", "i8"), ("peak", "i8"), ("weight", "f8")]
)


def _none() -> np.ndarray:
    return np.zeros(0, _RECORD)


@dataclass(frozen=True)
class FoundPeriods:
    """Stretches of positive weight. Those that touch an end of the time covered stay `open`, as a
    neighbouring chunk may go on with them."""

    start: int
    end: int
    exact: bool
    open: np.ndarray = field(default_factory=_none)
    top: np.ndarray = field(default_factory=_none)
    count: int = 0
    length: float = 0.0
    longest: float = 0.0
    weight: float = 0.0
    lengths: QuantileSketch = field(default_factory=QuantileSketch)

    def __add__(self, later: "FoundPeriods") -> "FoundPeriods":
        records = np.concatenate([self.open, later.open])
        seam = len(self.open)
        if 0 < seam < len(records) and records["end"][seam - 1] == records["start"][seam]:
            left, right = records[seam - 1], records[seam]
            left["end"], left["peak"] = right["end"], max(left["peak"], right["peak"])
            left["requests"] += right["requests"]
            left["weight"] += right["weight"]
            records = np.delete(records, seam)
        both = FoundPeriods(
            self.start,
            later.end,
            self.exact,
            top=np.concatenate([self.top, later.top]),
            count=self.count + later.count,
            length=self.length + later.length,
            longest=max(self.longest, later.longest),
            weight=self.weight + later.weight,
            lengths=self.lengths + later.lengths,
        )
        return both._with(records)

    def _with(self, records: np.ndarray, *, final: bool = False) -> "FoundPeriods":
        touching = (records["start"] == self.start) | (records["end"] == self.end)
        touching &= not final
        closed = records[~touching & (records["weight"] > 0)]
        lengths = (closed["end"] - closed["start"]).astype(np.float64)
        weights = closed["weight"]
        least = np.partition(weights, -KEPT)[-KEPT] if len(closed) > KEPT else 0
        top = np.concatenate([self.top, closed[weights >= least]])
        return FoundPeriods(
            self.start,
            self.end,
            self.exact,
            open=records[touching],
            top=top[np.lexsort((top["start"], -top["weight"]))[:KEPT]],
            count=self.count + len(closed),
            length=self.length + lengths.sum(),
            longest=max(self.longest, lengths.max(initial=0)),
            weight=self.weight + weights.sum(),
            lengths=self.lengths
            + QuantileSketch.of(np.zeros(len(closed), np.int64), lengths, self.exact),
        )

    def result(self) -> Periods:
        """With the open stretches cut off at the window's edges."""
        found = self._with(self.open, final=True)
        top = tuple(
            Period(start, end, requests, peak, weight / 1e9)
            for start, end, requests, peak, weight in found.top.tolist()
        )
        lengths = found.lengths.ranked().histogram()
        if found.count:
            np.minimum(lengths.values, found.longest / 1e9, out=lengths.values)
            lengths.values[-1] = found.longest / 1e9
        return Periods(found.count, found.length / 1e9, found.weight / 1e9, top, lengths)


def find(
    steps: Steps, carried: int, end: int, holds: np.ndarray, weights: np.ndarray | None, exact: bool
) -> FoundPeriods:
    """The stretches of steps where `holds`, weighed by the sum of `weights` or by their length."""
    turns = np.flatnonzero(np.diff(holds, prepend=False, append=False))
    first, after = turns[::2], turns[1::2]
    records = np.zeros(len(first), _RECORD)
    if len(first):
        inside = turns[turns < len(holds)]
        records["start"] = steps.time[first]
        records["end"] = np.where(after < len(holds), steps.time.take(after, mode="clip"), end)
        earlier = np.where(first > 0, steps.entered[first - 1], carried)
        records["requests"] = steps.entered[after - 1] - earlier
        records["peak"] = np.maximum.reduceat(steps.in_system, inside)[::2]
        records["weight"] = (
            records["end"] - records["start"]
            if weights is None
            else np.add.reduceat(weights, inside)[::2]
        )
    return FoundPeriods(int(steps.time[0]), end, exact)._with(records)
