"""Chooses the stretches and resolutions that figures show, and measures them."""

from dataclasses import dataclass, fields, replace
from functools import cached_property

import numpy as np

from opqueue.diagnosis.prepare import PreparedTrace
from opqueue.diagnosis.results import Report
from opqueue.diagnosis.runs import Run, find_runs
from opqueue.measures.results import Latencies, Path, Requests, Series, WaitByService

Span = tuple[int, int]

PIXELS = 512  # intervals across a chart
EXACT_REQUESTS = 300  # up to so many, a chart of the window draws every step
DETAILED_REQUESTS = 3000  # and a close-up up to so many
DOTTED_REQUESTS = 1000  # up to so many, each response is a dot
SHOWN_REQUESTS = 80  # of a longer trace
_PER_INTERVAL = 25  # requests, for a rate or a percentile to be more than noise
_CHEAP_REQUESTS = 1_000_000  # a further pass over so many is not felt
_MOST_RUNS = 4
_FINER = 8
_SUMMED = ("arrivals", "departures")


@dataclass(frozen=True)
class View:
    """One stretch of time. `path` and `requests` are there where they are few enough to draw."""

    start: int
    end: int
    series: Series  # about an interval a pixel
    rates: Series  # in intervals that hold enough arrivals for a rate
    latencies: Latencies | None
    path: Path | None
    requests: Requests | None


class ChartData:
    def __init__(self, prepared: PreparedTrace, report: Report) -> None:
        self.prepared, self.report, self.query = prepared, report, prepared.query
        self.start, self.end = report.window.start, report.window.end
        self.slots = "slots" in prepared.trace.counts

    @cached_property
    def whole(self) -> View:
        return self._view(self.start, self.end, self.report.series, EXACT_REQUESTS)

    def finer(self) -> View:
        """The whole window again, for looking at an eighth of it or less."""
        series = self.report.series
        cheap = _count(series) <= _CHEAP_REQUESTS
        return self._view(self.start, self.end, series, 4 * DETAILED_REQUESTS, _FINER, cheap)

    def close_up(self, span: Span, exact: int = DETAILED_REQUESTS) -> View:
        return self._view(*span, self.query.series(*span, 2 * PIXELS), exact)

    @cached_property
    def episodes(self) -> list[Span]:
        """Each with some time before and after, worst first."""
        return [self._padded(e.start, e.end, 0.25) for e in self.report.episodes]

    def episode_views(self) -> list[View]:
        """The worst has the largest share of the page's size."""
        limits = (3 * DETAILED_REQUESTS, *[DETAILED_REQUESTS] * 4)
        return [self.close_up(*pair) for pair in zip(self.episodes, limits, strict=False)]

    @cached_property
    def runs(self) -> list[Span]:
        """The largest runs and the fullest, in time order, if all fill so little of the window
        that a chart of the whole would show only spikes."""
        runs = find_runs(self.report.series)
        if len(runs) < 2 or sum(r.end - r.start for r in runs) > (self.end - self.start) / 5:
            return []
        fullest = _fullest(self.report.series)  # the highest spike must not be left out

        def rank(run: Run) -> tuple[bool, int]:
            return run.start < fullest[1] and fullest[0] < run.end, run.requests

        largest = sorted(runs, key=rank)[-_MOST_RUNS:]
        if sum(run.requests for run in largest) < sum(run.requests for run in runs) / 2:
            return []
        return sorted(self._trimmed(run.start, run.end) for run in largest)

    @cached_property
    def main(self) -> View:
        """The whole window or, of runs far apart, the largest."""
        if not self.runs:
            return self.whole
        return max(self.run_views, key=lambda view: _count(view.series))

    @cached_property
    def run_views(self) -> list[View]:
        return [self.close_up(run, EXACT_REQUESTS) for run in self.runs]

    @cached_property
    def peak(self) -> int:
        """When the system was fullest: in the worst episode, if there is one."""
        episode = next(iter(self.report.episodes), None)
        span = (episode.start, episode.end) if episode else _fullest(self.report.series)
        for _ in range(2):
            span = _fullest(self.query.series(*span, PIXELS))
        return span[0]

    def single_requests(self) -> tuple[Requests, int]:
        """Few enough to draw, and which of the arrivals they are: 1 for each, 5 for every fifth.
        Neighbours in a long queue all look alike, so there they are spread out."""
        fullest = int(self.report.overall.in_system.max or 0)
        stride = fullest // (SHOWN_REQUESTS // 2) if fullest > 2 * SHOWN_REQUESTS else 1
        return self._around_peak(stride), stride

    def _around_peak(self, stride: int = 1) -> Requests:
        """Most of them arrive before the peak."""
        fullest = int(self.report.overall.in_system.max or 0)
        wanted = min(max(5 * fullest, 12), SHOWN_REQUESTS) * stride
        trace, reach = self.prepared.trace, 10**6
        while True:
            start, end = max(self.peak - reach, self.start), min(self.peak + reach, self.end + 1)
            rows = trace.entering(start, end)
            if len(rows) >= 2 * wanted or reach > self.end - self.start:
                break
            reach *= 2
        if not len(rows):  # all that are inside came before the window
            rows = trace.chunk(start, end).rows
        first = int(np.searchsorted(rows.entered, self.peak)) - wanted * 3 // 4
        first = max(0, min(first, len(rows) - wanted))
        rows, names = rows.take(slice(first, first + wanted, stride)), trace.labels["class"]
        times = [np.array(rows[name]) for name in ("arrival", "start", "departure", "service")]
        classes = [names[code] if code >= 0 else None for code in rows["class"]]
        return Requests(times[0], times[1], times[2], times[3], classes)

    def busiest(self) -> Span:
        """The worst episode, or else some dozens of requests around the peak."""
        if self.episodes:
            return self.episodes[0]
        requests = self._around_peak()
        known = requests.arrival[requests.arrival >= self.start]
        return self._padded(
            int(known.min(initial=self.peak)), int(known.max(initial=self.peak)), 0.1
        )

    def steady_intervals(self) -> Series:
        """Intervals that hold many requests and outlast the typical one many times over."""
        series = self.main.series if self.runs else self.report.series
        seconds = (series.edges[-1] - series.edges[0]) / 1e9
        lasting = seconds / (10 * (self.report.overall.response.mean or seconds or 1))
        return merged(series, _power_of_two(min(lasting, _count(series) / 40, 256)))

    def _view(
        self, start: int, end: int, series: Series, exact: int, finer: int = 1, timed: bool = True
    ) -> View:
        count = _count(series)
        intervals = _power_of_two(
            np.clip(count / _PER_INTERVAL, 8 if count < 100 else 32, PIXELS / 2)
        )
        intervals *= finer if intervals == PIXELS / 2 else min(finer, 4)
        timed = timed and self.report.overall.response.p50 is not None
        return View(
            start,
            end,
            merged(series, PIXELS * finer),
            self._rates(series, intervals),
            self.query.latencies(start, end, intervals) if timed else None,
            self.query.path(start, end, exact),
            self.query.requests(start, end, max(exact, DOTTED_REQUESTS)),
        )

    def _rates(self, series: Series, intervals: int) -> Series:
        """Intervals of a few ticks of the log's clock must all hold equally many, or a steady
        rate would seem to swing."""
        start, end, tick = int(series.edges[0]), int(series.edges[-1]), self.report.meta.resolution
        width = -(-(end - start) // (intervals * tick)) * tick
        if self.report.meta.coarse or width > 20 * tick or end - start < 2 * width or not width:
            return merged(series, intervals)
        count = (end - start) // width + 1
        even = self.query.series(start, start + count * width, count)
        return replace(
            even, edges=np.minimum(even.edges, max(end, self.prepared.trace.last) + tick)
        )

    def _padded(self, start: int, end: int, share: float) -> Span:
        margin = max(int((end - start) * share), 1000)
        return max(start - margin, self.start), min(end + margin, self.end)

    def _trimmed(self, start: int, end: int) -> Span:
        series = self.query.series(start, end, PIXELS)
        active = np.flatnonzero(series.arrivals > 0)
        return self._padded(int(series.edges[active[0]]), int(series.edges[active[-1] + 1]), 0.05)


def _count(series: Series) -> int:
    return int(max(np.nansum(series.arrivals), np.nansum(series.departures)))


def _power_of_two(most: float) -> int:
    return 1 << (max(int(most), 1).bit_length() - 1)


def _fullest(series: Series) -> Span:
    at = np.lexsort(np.nan_to_num([series.in_system_mean, series.in_system_max]))[-1]
    return int(series.edges[at]), int(series.edges[at + 1])


def merged(series: Series, most: int) -> Series:
    """The series in at most `most` intervals, each made of equally many old ones where they
    divide. Means stay weighted, and no minimum or maximum is lost."""
    count = len(series.arrivals)
    if count <= most:
        return series
    firsts = np.arange(most) * count // most
    widths = np.diff(series.edges).astype(float)
    columns = {"edges": np.append(series.edges[firsts], series.edges[-1])}
    for name in (field.name for field in fields(Series) if field.name not in ("edges", "initial")):
        values = getattr(series, name)
        if name in _SUMMED:
            columns[name] = np.add.reduceat(values, firsts)
        elif name.endswith(("_min", "_max")):
            columns[name] = (np.fmin if name.endswith("_min") else np.fmax).reduceat(values, firsts)
        else:
            weights = series.departures if name == "response_mean" else widths
            columns[name] = _means(values, weights, firsts)
    return Series(**columns, initial=series.initial)


def pooled(groups: tuple[WaitByService, ...]) -> list[WaitByService]:
    """Neighbours joined until each holds enough requests for its mean wait to be more than luck."""
    total = sum(group.requests for group in groups)
    enough, joined = min(total // 40, max(300, total // 100)), [groups[0]]
    for group in groups[1:]:
        last = joined[-1]
        if last.requests >= enough and total - sum(g.requests for g in joined) >= enough:
            joined.append(group)
            continue
        count = last.requests + group.requests
        service = (last.service * last.requests + group.service * group.requests) / count
        wait = (last.wait * last.requests + group.wait * group.requests) / count
        joined[-1] = WaitByService(service, wait, count)
    return joined


def _means(values: np.ndarray, weights: np.ndarray, firsts: np.ndarray) -> np.ndarray:
    weights = np.where(np.isnan(values), 0, weights)
    with np.errstate(invalid="ignore"):
        sums = np.add.reduceat(np.nan_to_num(values) * weights, firsts)
        means: np.ndarray = sums / np.add.reduceat(weights, firsts)
    return means
