"""The instants at which a station's requests came, and how their counts vary over time scales."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from opqueue.measures.sample import has_values
from opqueue.trace.meta import Meta
from opqueue.trace.schema import NULL
from opqueue.trace.trace import Chunk
from opqueue.units import LONGEST

_MOST_BINS = 1 << 18
_FEWEST_BINS = 24
_PAUSE = 4096  # usual gaps, to which a longer silence is cut: it separates runs


@dataclass(frozen=True)
class ArrivalRun:
    """One chunk, in nanoseconds from its first event."""

    times: np.ndarray  # ascending
    carried: int  # requests that came earlier and are still there
    left: np.ndarray  # when each of `times` departed; empty if the log does not say
    exits: np.ndarray  # the same in ascending order, with those of the carried requests


@dataclass(frozen=True)
class Scale:
    """How the counts in bins of one width vary. The variance is taken between neighbouring bins
    (the Allan factor), so that a slow drift does not add to it."""

    width: float  # nanoseconds
    index: float  # of dispersion: variance over mean, 1 for a Poisson stream
    noise: float  # its standard error for a Poisson stream


@dataclass(frozen=True)
class ArrivalStream:
    runs: list[ArrivalRun]
    noun: str  # "arrivals" or, in a log that has none, "starts" or "departures"
    tick: int  # the resolution of the stamps
    coarse: bool  # the times within a tick are made up
    response: float | None  # the median, in nanoseconds

    @classmethod
    def of(cls, chunks: list[Chunk], meta: Meta) -> "ArrivalStream":
        column = next((c for c in ("arrival", "start") if has_values(chunks, c)), "departure")
        stays = column == "arrival" and has_values(chunks, "departure")
        runs, responses = [], []
        for chunk in chunks:
            rows = chunk.rows
            times = rows[column][chunk.carried :]
            if column != "arrival" or "since" in rows:
                times = np.sort(times[times != NULL])
            if len(times) < 2:
                continue
            if meta.coarse:  # spreading made them more regular than they were
                times = times // meta.resolution * meta.resolution
            exits = own = np.empty(0)
            if stays:
                left = rows.left
                if "since" in rows:
                    left = left[(rows["arrival"] != NULL) | (rows.entered < chunk.start)]
                left = (np.minimum(left, LONGEST) - times[0]).astype(float)
                exits, own = np.sort(left), left[chunk.carried :]
                some = rows.take(slice(None, None, len(rows) // 2000 + 1))
                whole = (some["arrival"] != NULL) & (some["departure"] != NULL)
                responses.append((some["departure"] - some["arrival"])[whole])
            runs.append(ArrivalRun((times - times[0]).astype(float), chunk.carried, own, exits))
        known = np.concatenate([np.empty(0), *responses])
        response = float(np.median(known)) if len(known) else None
        return cls(runs, f"{column}s", meta.resolution, meta.coarse, response)

    def __len__(self) -> int:
        return sum(len(run.times) for run in self.runs)

    @cached_property
    def span(self) -> float:
        return float(sum(run.times[-1] for run in self.runs))

    @cached_property
    def gaps(self) -> np.ndarray:
        return np.concatenate([np.diff(run.times) for run in self.runs])

    @cached_property
    def usual_gap(self) -> float:
        """The mean gap while there is traffic."""
        step = min(256, max(1, len(self) // (8 * len(self.runs))))
        spans = np.concatenate([np.diff(run.times[::step]) for run in self.runs])
        usual = float(np.median(spans)) / step if len(spans) else 0.0
        return usual or self.span / len(self)

    @cached_property
    def found(self) -> np.ndarray | None:
        """How many others each arrival found in the system."""
        parts = []
        for run in self.runs:
            if not len(run.exits):
                return None
            come = np.arange(run.carried, run.carried + len(run.times))
            parts.append(np.maximum(come - np.searchsorted(run.exits, run.times, "right"), 0))
        return np.concatenate(parts) if parts else None

    @cached_property
    def scales(self) -> list[Scale]:
        """From about two requests a bin, doubling while there are enough bins."""
        pause = max(_PAUSE * self.usual_gap, 4 * self.tick)
        times = [_without_pauses(run.times, pause, self.tick) for run in self.runs]
        width = max(2 * self.usual_gap, sum(t[-1] for t in times) / _MOST_BINS)
        # A whole number of ticks, or some bins would hold one stamp more than others.
        width = max(np.ceil(width / self.tick), 1) * self.tick
        counts = [np.bincount((t / width).astype(np.intp))[:-1].astype(float) for t in times]
        scales: list[Scale] = []
        while True:
            counts = [c for c in counts if len(c) > 1]
            bins, total = sum(len(c) - 1 for c in counts), sum(c.sum() for c in counts)
            if bins < _FEWEST_BINS or not total:
                return scales
            mean = total / (bins + len(counts))
            steps = sum(np.square(np.diff(c)).sum() for c in counts) / (2 * bins)
            noise = np.sqrt((3 + 1 / mean) / bins)
            scales.append(Scale(float(width), float(steps / mean), float(noise)))
            counts, width = [c[:-1:2] + c[1::2] for c in counts], 2 * width


def _without_pauses(times: np.ndarray, pause: float, tick: int) -> np.ndarray:
    gaps = np.diff(times, prepend=0)
    if gaps.max() <= pause:
        return times
    return times - np.cumsum(np.maximum(gaps - pause, 0) // tick * tick)
