"""Denning and Buzen's service function: throughput against the number present."""

from dataclasses import dataclass

import numpy as np

from opqueue.inference.results import CurvePoint
from opqueue.trace.schema import ABANDONED, NULL
from opqueue.trace.trace import Chunk
from opqueue.units import SECOND

_FEWEST, _PLENTY = 30, 300  # departures for each point: at least, and where the log has them
_WIDTH = 1.15  # each point spans levels up to this ratio


@dataclass(frozen=True)
class ServiceFunction:
    """By the number present: the time spent so, and the requests finished in it. A request counts
    as its class's mean work over the mean of all, so a run of light ones does not look fast."""

    seconds: np.ndarray
    finished: np.ndarray

    @classmethod
    def of(cls, chunks: list[Chunk], weights: np.ndarray) -> "ServiceFunction":
        """`weights` are by class code, the last for requests with no class."""
        levels, lengths, done = [np.zeros(0, int)], [np.zeros(0)], [np.zeros(0)]
        for chunk in chunks:
            rows = chunk.rows
            served = (rows["departure"] != NULL) & (rows["outcome"] < ABANDONED)
            served &= rows.left < chunk.end
            by_exit = np.argsort(rows.left, kind="stable")
            times = np.concatenate([rows.entered, rows.left[by_exit]]).clip(chunk.start, chunk.end)
            order = np.argsort(times, kind="stable")
            steps = np.where(order < len(rows), 1, -1)
            levels.append(np.maximum(np.cumsum(steps) - steps, 0))
            lengths.append(np.diff(times[order], prepend=chunk.start) / SECOND)
            finished = (weights[rows["class"]] * served)[by_exit]
            done.append(np.append(np.zeros(len(rows)), finished)[order])
        level = np.concatenate(levels)
        return cls(*(np.bincount(level, np.concatenate(sums)) for sums in (lengths, done)))

    def from_level(self, level: int) -> tuple[float, float]:
        """The throughput with at least so many present, and the requests that it rests on."""
        seconds, finished = self.seconds[level:].sum(), self.finished[level:].sum()
        return float(finished / seconds) if seconds else 0.0, float(finished)

    def points(self, scale: float) -> tuple[CurvePoint, ...]:
        """With throughput times `scale`, and neighbouring levels joined where they are rare."""
        points, first = [], 1
        each = np.clip(self.finished.sum() / 20, _FEWEST, _PLENTY)
        seconds, finished = np.cumsum(self.seconds), np.cumsum(self.finished)
        while first < len(seconds):
            enough = int(np.searchsorted(finished, finished[first - 1] + each))
            if enough >= len(seconds):
                break
            last = min(max(enough, int(first * _WIDTH) if first > 16 else first), len(seconds) - 1)
            if (time := seconds[last] - seconds[first - 1]) > 0:
                level = np.arange(first, last + 1) @ self.seconds[first : last + 1] / time
                rate = (finished[last] - finished[first - 1]) / time
                points.append(CurvePoint(round(level), float(rate * scale), float(time)))
            first = last + 1
        return tuple(points)


def class_means(classes: np.ndarray, values: np.ndarray, size: int, prior: int = 0) -> np.ndarray:
    """By class code, the last for none. Each is pulled to the mean of all by `prior` requests."""
    cell = classes % (size + 1)
    counts = np.bincount(cell, minlength=size + 1) + max(prior, 1e-9)
    return np.asarray(
        (np.bincount(cell, values, size + 1) + max(prior, 1e-9) * values.mean()) / counts
    )
