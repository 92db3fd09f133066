"""Closer looks at part of a trace: per interval, at an instant, or request by request."""

from collections.abc import Iterator
from dataclasses import dataclass
from functools import partial
from itertools import pairwise

import numpy as np

from opqueue.measures import figures
from opqueue.measures.quantiles import EXACT_ROWS, Ranked, bucket_middles, buckets
from opqueue.measures.results import Latencies, Path, Point, Requests, Series, Window
from opqueue.measures.setup import Setup
from opqueue.measures.summary import add_up, chunk_of, interval_totals, is_exact, spans
from opqueue.measures.totals import Totals
from opqueue.runtime.threads import ordered_map
from opqueue.trace.blocks import MARK_ROWS

_BATCH_INTERVALS = 10_000
_LATENCY_BITS = 52 - 5  # 32 buckets to each doubling


def even_edges(start: int, end: int, intervals: int) -> np.ndarray:
    """Edges that cut [start, end] into about so many intervals, none of them empty."""
    intervals = max(1, min(intervals, end - start))
    whole, rest = divmod(end - start, intervals)
    steps = np.arange(intervals + 1)
    return start + steps * whole + steps * rest // intervals


@dataclass(frozen=True)
class TraceQuery:
    setup: Setup
    window: Window

    def series(self, start: int, end: int, bins: int) -> Series:
        edges, setup = even_edges(start, end, bins), self.setup
        totals = self._totals(edges, None)
        initial = self.present(start, setup.only)
        return figures.series(totals, edges, setup.known, setup.timing(setup.only), initial)

    def intervals(self, edges: np.ndarray) -> Iterator[tuple[np.ndarray, figures.Figures]]:
        """Every measure between each two edges, some intervals at a time: edges and figures."""
        setup = self.setup
        cuts = setup.trace.cuts(int(edges[0]), int(edges[-1]), EXACT_ROWS // 2)
        stops = {*np.searchsorted(edges, cuts).tolist(), *range(0, len(edges), _BATCH_INTERVALS)}
        bounds = sorted(stops | {len(edges) - 1})
        for low, high in pairwise(bounds):
            part = edges[low : high + 1]
            totals = self._totals(part, is_exact(setup, self._within(part)))
            lengths, capacity = np.diff(part).astype(np.float64), self.capacity(part, setup.only)
            timing = setup.timing(setup.only)
            yield part, figures.figures(totals, lengths, capacity, setup.known, timing)

    def capacity(self, edges: np.ndarray, station: int | None) -> np.ndarray:
        """Server-nanoseconds in each interval, of one station or of all that serve (None)."""
        queues = self.setup.queues
        chosen = [
            q for code, q in queues.items() if station == code or (station is None and q.serves)
        ]
        if not chosen or (
            station is None and len(queues) < len(self.setup.trace.labels["station"])
        ):
            return np.full(len(edges) - 1, np.nan)
        return add_up(queue.capacity(edges) for queue in chosen)

    def latencies(self, start: int, end: int, bins: int) -> Latencies:
        edges = even_edges(start, end, bins)
        window, size = self._within(edges), len(edges) - 1

        def count(span: tuple[int, int]) -> tuple[np.ndarray, np.ndarray]:
            chunk = chunk_of(self.setup, window, span)
            responses = chunk.durations[0]
            keys = buckets(responses, _LATENCY_BITS) * size + chunk.intervals(
                edges, departures=True
            )
            keys = keys[responses >= 0]
            return np.unique(keys if self.setup.known.paired else keys[:0], return_counts=True)

        parts = list(ordered_map(count, spans(self.setup, window)))
        bucket, cell = np.divmod(np.concatenate([keys for keys, _ in parts]), size)
        counts = np.concatenate([counts for _, counts in parts])
        order = np.lexsort((bucket, cell))
        seconds = bucket_middles(bucket, _LATENCY_BITS) / 1e9
        ranked = Ranked(cell[order], seconds[order], counts[order])
        quantiles = ranked.quantiles(tuple(figures.PERCENTILES.values()), size)
        # A log scale has no place for zero: it joins the shortest response that was seen.
        positive = bucket[bucket > 0] if bucket.any() else buckets(np.ones(1), _LATENCY_BITS)
        lowest, highest = positive.min(), positive.max()
        grid = np.zeros((highest - lowest + 1, size), np.int64)
        np.add.at(grid, (np.maximum(bucket - lowest, 0), cell), counts)
        bounds = (np.arange(lowest, highest + 2) << _LATENCY_BITS).view(np.float64) / 1e9
        return Latencies(edges, bounds, grid, *quantiles)

    def path(self, start: int, end: int, limit: int) -> Path | None:
        """None if more than `limit` requests are in the system during [start, end]."""
        if self._few(start, end, limit) is None or end <= start:
            return None
        return self._path(start, end)

    def requests(self, start: int, end: int, limit: int) -> Requests | None:
        """None if more than `limit` requests are in the system during [start, end]."""
        return self._few(start, end, limit)

    def at(self, time: int) -> Point:
        """The state just after all events of that instant."""
        path = self._path(time, time + 1)
        values = (path.in_system[0], path.waiting[0], path.work[0])
        in_system, waiting, work = (None if np.isnan(v) else float(v) for v in values)
        return Point(
            time,
            None if in_system is None else int(in_system),
            None if waiting is None else int(waiting),
            work,
        )

    def present(self, time: int, station: int | None) -> int:
        """How many were in the system just before `time`."""
        visits = self.setup.visits(time, time)
        return len(visits if station is None else self.setup.of_station(visits, station))

    def _path(self, start: int, end: int) -> Path:
        setup, known = self.setup, self.setup.known
        visits = setup.visits(start, end)
        steps = setup.steps(visits, np.array([start, end]), setup.only)
        unknown = np.full(len(steps.time), np.nan)
        in_system = steps.in_system if known.stays else unknown
        waiting = busy = work = unknown
        placed = setup.timing(setup.only) != "unknown"
        if (
            placed
            and steps.work is not None
            and steps.waiting is not None
            and steps.busy is not None
        ):
            busy = steps.busy
            waiting = steps.waiting if known.stays else unknown
            work = steps.work / 1e9 if known.stays and known.paired else unknown
        final = max(work[-1] - busy[-1] * steps.length[-1] / 1e9, 0.0) if placed else np.nan
        in_system, waiting, busy = (np.append(v, v[-1]) for v in (in_system, waiting, busy))
        return Path(np.append(steps.time, end), in_system, waiting, busy, np.append(work, final))

    def _few(self, start: int, end: int, limit: int) -> Requests | None:
        trace = self.setup.trace
        if trace.about(start, end + 1) > limit + 2 * MARK_ROWS:
            return None
        rows = trace.chunk(start, end + 1).rows
        if len(rows) > limit:
            return None
        names = [*trace.labels["class"], None]
        times = {
            name: np.array(rows[name]) for name in ("arrival", "start", "departure", "service")
        }
        return Requests(**times, classes=[names[code] for code in rows["class"]])

    def _within(self, edges: np.ndarray) -> Window:
        start, end, window = int(edges[0]), int(edges[-1]), self.window
        closed_start = window.closed_start and start == window.start
        return Window(start, end, closed_start, window.closed_end and end == window.end)

    def _totals(self, edges: np.ndarray, exact: bool | None) -> Totals:
        window = self._within(edges)
        one = partial(self._chunk_totals, window, edges, exact)
        return add_up(ordered_map(one, spans(self.setup, window)))

    def _chunk_totals(
        self, window: Window, edges: np.ndarray, exact: bool | None, span: tuple[int, int]
    ) -> Totals:
        chunk = chunk_of(self.setup, window, span)
        return interval_totals(self.setup, chunk, edges, self.setup.only, exact)[0]
