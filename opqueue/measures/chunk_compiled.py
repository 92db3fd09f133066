"""A `ChunkTotals` whose inner loops are compiled, and share one sort of the chunk's events."""

from functools import cached_property

import numpy as np

from opqueue.measures import kernels
from opqueue.measures.chunk import ChunkTotals
from opqueue.measures.quantiles import QuantileSketch, buckets
from opqueue.measures.sweep import Sharing, Steps, remaining_work
from opqueue.measures.totals import DURATIONS, Totals, placed

_COUNTED_CELLS = 32  # with more, a counter for every bucket costs more than a sort


def _plain(values: np.ndarray | None, kind: type) -> np.ndarray:
    """Of one array type, or numba would compile for each layout. Empty stands for None."""
    array: np.ndarray = np.ascontiguousarray(() if values is None else values, kind).view()
    array.flags.writeable = False
    return array


class CompiledChunkTotals(ChunkTotals):
    @cached_property
    def _events(self) -> tuple[np.ndarray, np.ndarray, np.ndarray, np.ndarray] | None:
        """Times, events, servers held and work brought; None if a row and time exceed 63 bits."""
        visits = self.present
        bits = len(visits).bit_length()
        if (self.stop - self.start).bit_length() + bits > 62:
            return None
        enter, begin, leave = (
            kernels.event_keys(_plain(times, np.int64), self.start, self.stop, bits)
            for times in (visits.enter, visits.begin, visits.leave)
        )
        for keys in (begin, leave):
            if (keys[1:] < keys[:-1]).any():
                keys.sort()
        brought = None if visits.work is None else remaining_work(visits, self.start)
        merged = kernels.merge(enter, begin, leave, bits)
        return *merged, _plain(visits.held, np.int32), _plain(brought, np.float64)

    def steps(self, edges: np.ndarray, sharing: Sharing | None) -> Steps:
        if sharing or self._events is None:
            return super().steps(edges, sharing)
        time, (in_system, entered, waiting), busy, work = kernels.steps(
            *self._events, edges - self.start
        )
        time += self.start
        length = np.empty(len(time))
        np.subtract(time[1:], time[:-1], out=length[:-1])
        length[-1] = self.stop - time[-1]
        served = (waiting, busy, work) if self.known.service else ()
        return Steps(time, length, np.searchsorted(time, edges[:-1]), in_system, entered, *served)

    def areas(self, steps: Steps, cells: int, first: int) -> Totals:
        if steps.work is None:
            return super().areas(steps, cells, first)
        found = kernels.interval_totals(
            _plain(steps.length, np.float64),
            _plain(steps.in_system, np.int32),
            _plain(steps.waiting, np.int32),
            _plain(steps.busy, np.int64),
            _plain(steps.work, np.float64),
            np.append(steps.cells, len(steps.time)),
        )
        return placed(dict(zip(kernels.STEP_TOTALS, found.T, strict=True)), cells, first)

    def group_areas(self, group: np.ndarray, groups: int) -> Totals:
        if self._events is None:
            return super().group_areas(group, groups)
        span = self.stop - self.start
        found = kernels.group_totals(*self._events, _plain(group, np.int64), groups, span)
        names = kernels.STEP_TOTALS[: None if self.known.service else 4]
        return Totals(groups, dict(zip(names, found.T, strict=False)))

    def flows(self, arrival_cell: np.ndarray, departure_cell: np.ndarray, cells: int) -> Totals:
        found = kernels.flow_totals(
            self.arriving,
            self.departing,
            _plain(self.visits.work, np.float64),
            _plain(self.visits.outcome, np.int16),
            self.durations,
            _plain(arrival_cell, np.int64),
            _plain(departure_cell, np.int64),
            cells,
        )
        return Totals(cells, dict(zip(kernels.FLOW_TOTALS, found.T, strict=True)))

    def sketches(self, cell: np.ndarray, cells: int, exact: bool) -> Totals:
        if exact or cells > _COUNTED_CELLS:
            return super().sketches(cell, cells, exact)
        own, named = _plain(cell, np.int64), zip(DURATIONS, self.durations, strict=False)
        counted = {name: kernels.bucket_counts(own, cells, buckets(v)) for name, v in named}
        return Totals(
            cells, sketches={n: QuantileSketch.of_counts(*found) for n, found in counted.items()}
        )

    def intervals_of(
        self, times: np.ndarray, inner: np.ndarray, lag: int, first: int
    ) -> np.ndarray:
        return kernels.intervals_of(_plain(inner, np.int64), _plain(times, np.int64), lag, first)
