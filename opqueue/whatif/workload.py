"""The requests that a what-if replays, and what kinds there are among them."""

from collections import Counter
from collections.abc import Iterator
from dataclasses import dataclass
from functools import cached_property
from itertools import pairwise

import numpy as np

from opqueue.measures.results import Window
from opqueue.trace.rows import Rows
from opqueue.trace.schema import ABANDONED, NEVER, NULL, REJECTED
from opqueue.trace.trace import Trace


@dataclass(frozen=True)
class WorkloadTotals:
    """Of the requests that arrive in the window. Times are nanoseconds."""

    served: np.ndarray  # by class, as in `System`: those with an arrival and a service time
    service: np.ndarray  # by class, summed
    work: float  # service times slots
    widths: Counter[int]  # how many hold each number of slots
    abandoned: int  # these and the next two have no service time
    rejected: int
    unknown: int
    outside: int  # that hold no server
    last_arrival: int

    @property
    def requests(self) -> int:
        return int(self.served.sum())

    @property
    def mean_service(self) -> float:
        return float(self.service.sum()) / self.requests

    @property
    def widest(self) -> int:
        return max(self.widths, default=1)


@dataclass(frozen=True)
class Workload:
    trace: Trace
    window: Window
    station: int | None = None  # None: all
    warm: bool = True  # whether the replay begins before the window

    @cached_property
    def start(self) -> int:
        """The last instant, up to the window's start, at which the logged system was empty.
        From there a replay builds up the queue that the window opens with."""
        trace, opening = self.trace, self.window.start
        if not self.warm:
            return opening
        for low, high in reversed(list(pairwise(trace.cuts(min(trace.first, opening), opening)))):
            rows = trace.chunk(low, high).rows
            rows = rows.take(rows.left != NEVER)
            comings = np.append(rows.entered, high)
            goings = np.maximum.accumulate(np.append(NULL, rows.left))
            if len(empty := comings[(comings >= goings) & (comings >= low)]):
                return int(empty[-1])
        return min(trace.first, opening)

    @property
    def end(self) -> int:
        return self.window.end + self.window.closed_end

    def batches(self, start: int | None = None, end: int | None = None) -> Iterator[Rows]:
        start, end = self.start if start is None else start, self.end if end is None else end
        for rows in self.trace.batches(start, end) if start < end else ():
            if self.station is not None and "station" in self.trace.counts:
                rows = rows.take(rows["station"] == self.station)
            if len(rows):
                yield rows

    @cached_property
    def totals(self) -> WorkloadTotals:
        classes = len(self.trace.labels["class"]) + 1
        served, service = np.zeros(classes), np.zeros(classes)
        widths, kinds = Counter[int](), Counter[int]()
        work, outside, last = 0.0, 0, self.window.start
        for rows in self.batches(self.window.start):
            known = (rows["arrival"] != NULL) & (rows["service"] != NULL)
            kinds += _counted(rows["outcome"][~(known | rows["outside"])])
            outside += int(np.count_nonzero(rows["outside"]))
            last = int(rows.entered[-1])
            rows = rows if known.all() else rows.take(known)
            cell, times = rows["class"] % classes, rows["service"].astype(np.float64)
            served += np.bincount(cell, minlength=classes)
            service += np.bincount(cell, times, classes)
            work += float((times * rows["slots"]).sum())
            widths += _counted(rows["slots"]) if "slots" in rows else Counter({1: len(rows)})
        abandoned, rejected = kinds.pop(ABANDONED, 0), kinds.pop(REJECTED, 0)
        return WorkloadTotals(
            served, service, work, widths, abandoned, rejected, kinds.total(), outside, last
        )


def _counted(values: np.ndarray) -> Counter[int]:
    distinct, counts = np.unique(values, return_counts=True)
    return Counter(dict(zip(distinct.tolist(), counts.tolist(), strict=True)))
