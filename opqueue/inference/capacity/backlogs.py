"""Capacity and queueing with no count and no discipline, even from whole-second stamps.

Each class's response in quiet times is its work. A slice of time is backlogged if far more
requests were there throughout it than the work that it finished accounts for. What such slices
finish is the capacity. Service that merely drifts, stalls or slows in a crowd also makes some
slices look so, and most of this module is there to tell those from a queue.
"""

from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from opqueue.inference.capacity.curve import class_means
from opqueue.inference.counting import present_at, split
from opqueue.inference.routing.outside import LONG
from opqueue.trace.schema import ABANDONED, NULL
from opqueue.trace.trace import Chunk
from opqueue.units import SECOND

FEWEST = 300  # requests

_SLICE_ROWS = 50
_FEWEST_SLICES = 20
_LASTING = 10  # times the mean work, for a throughput to count as kept up
_GROUP_ROWS = 10  # in each step of the backlog that the arrivals would build
_PROBES = 8  # instants in each slice at which N is read
_QUIET = 0.2  # the share of requests that stand for quiet times
_BACKLOG = 1.3  # N over the work being done, from which the rest is taken to wait
_NOISE = 0.05  # a share of queueing that needs no explaining
_CONTRAST = 0.8  # the load in quiet times over the usual load, for them to be quiet at all


@dataclass(frozen=True)
class BacklogEstimate:
    """Throughputs are per second, of the requests that were given."""

    throughput: float | None = None
    error: float = 0.0  # its standard error
    backlogged: float = 0.0  # seconds that it rests on
    sustained: float = 0.0  # a lower bound on capacity
    queueing: float | None = None  # nanoseconds, summed over the requests
    weights: np.ndarray | None = None  # of each class's work, with a mean of 1


def from_backlogs(chunks: list[Chunk], tick: int, classes: int, parts: int = 1) -> BacklogEstimate:
    """`tick` is the step of the stamps, and `classes` the number of class labels. If these are
    the requests of one of several `parts`, such as hosts, a slice holds fewer of them."""
    load = _Load.of(chunks, tick, classes, max(_SLICE_ROWS // parts, _SLICE_ROWS // 3))
    if load is None:
        return BacklogEstimate()
    full, mean_work = load.backlogged, float(load.work.mean())
    rates = load.finished / mean_work / load.seconds
    driven = load.whole.sum() >= _FEWEST_SLICES and load.follows_arrivals() and load.grows()
    level = driven and load.levels_off(full)
    lost = max(0.0, float((load.response - load.work).sum()))
    queues = level or (driven and load.adds_delay())
    calm = load.quiet_contrast(rates[full].mean() if level else None)
    believed = calm and (queues or lost <= _NOISE * load.response.sum())
    found = BacklogEstimate(
        sustained=load.sustained() * load.scale,
        queueing=lost if believed else None,
        weights=load.alone / mean_work,
    )
    full &= load.holds_all(full)
    if not (level and full.any()):
        return found
    # A shallow backlog may have lasted for only a part of its slice.
    depth = np.minimum(load.levels.mean(axis=1) * load.width / load.finished.clip(1), 6)[full] ** 2
    rate, slices = float(np.average(rates[full], weights=depth)), depth.sum() ** 2 / (depth @ depth)
    error = max(rate * load.spread / np.sqrt(load.departures[full].mean()), rates[full].std())
    beyond = load.whole & (rates > 1.1 * rate + 2.5 * error)
    if beyond.sum() >= max(3, 0.03 * len(rates)):  # it did more at other times: it has changed
        return found
    error /= np.sqrt(slices)
    seconds = float(full.sum() * load.seconds)
    return replace(
        found, throughput=rate * load.scale, error=error * load.scale, backlogged=seconds
    )


def responses_alone(chunks: list[Chunk], tick: int, classes: int) -> dict[int, np.ndarray]:
    """The responses of quiet times, by class code, and under -1 those of all classes. A class of
    sessions has none."""
    load = _Load.of(chunks, tick, classes, _SLICE_ROWS)
    if load is None:
        return {}
    response, kind = load.response[load.quiet].astype(np.int64), load.classes[load.quiet]
    own = {code: response[at] for code, at in split(kind).items() if len(at) >= 10}
    return {**own, **dict.fromkeys(load.sessions, response[:0]), -1: response}


def _correlated(one: np.ndarray, other: np.ndarray, least: float, errors: float) -> bool:
    """By at `least` so much, and by so many standard `errors`."""
    if not (scale := one.std() * other.std() * len(one)):
        return False
    # At other lags the two have the same memory and nothing to do with each other.
    spectrum = np.fft.rfft(one - one.mean()) * np.fft.rfft(other).conj()
    lagged = np.fft.irfft(spectrum, len(one)) / scale
    chance = lagged[len(one) // 20 + 1 : -(len(one) // 20 + 1)].std()
    return bool(lagged[0] > least and np.arctanh(min(lagged[0], 0.999)) > errors * chance)


@dataclass(frozen=True)
class _Load:
    """Requests in order of arrival, with the chunks laid end to end in whole slices."""

    arrival: np.ndarray
    departure: np.ndarray
    classes: np.ndarray
    width: int
    cut: np.ndarray  # the slices that an edge of a chunk spoils
    labels: int
    scale: float  # all requests over these: sessions are left out, as they drown the rest
    sessions: list[int]  # their classes

    @classmethod
    def of(cls, chunks: list[Chunk], tick: int, labels: int, lag: int) -> "_Load | None":
        parts = []
        for chunk in chunks:
            rows = chunk.rows
            timed = (rows["arrival"] != NULL) & (rows["departure"] != NULL)
            parts.append(rows.take(timed & (rows["outcome"] < ABANDONED)))
        if sum(map(len, parts)) < FEWEST:
            return None
        response = np.concatenate([rows["departure"] - rows["arrival"] for rows in parts])
        kind = np.concatenate([rows["class"] for rows in parts])
        usual = np.median(response[response > 0]) if response.any() else 0
        least = LONG * np.quantile(response[response > 0], 0.25) if usual else 0
        long = [k for k, at in split(kind).items() if np.quantile(response[at], 0.25) > least / 2]
        kept = ~np.isin(kind, long)
        kept |= kept.mean() < 0.8
        spans = np.concatenate([rows["arrival"][lag:] - rows["arrival"][:-lag] for rows in parts])
        if not usual or not len(spans) or kept.sum() < FEWEST:
            return None
        width = int(-(-max(np.median(spans), 3 * usual) // tick) * tick)
        arrivals, cut, offset = [], [], 0
        for chunk, rows in zip(chunks, parts, strict=True):
            zero = rows["arrival"].min(initial=chunk.start) // tick * tick - offset * width
            arrivals.append(rows["arrival"] - zero)
            first, last = (chunk.start - zero) // width, (chunk.end - zero) // width
            end = (rows["departure"].max(initial=chunk.end) - zero) // width + 2
            cut.append((offset, first + 1))
            cut.append((last, end))
            offset = end
        arrival = np.concatenate(arrivals)[kept]
        return cls(
            arrival,
            arrival + response[kept],
            kind[kept],
            width,
            np.ravel(cut),
            labels,
            1 / kept.mean(),
            [] if kept.all() else long,
        )

    @property
    def seconds(self) -> float:
        return self.width / SECOND

    @cached_property
    def response(self) -> np.ndarray:
        return (self.departure - self.arrival).astype(float)

    @cached_property
    def exits(self) -> np.ndarray:
        return np.sort(self.departure)

    @cached_property
    def found(self) -> np.ndarray:
        return present_at(self.arrival, self.exits, self.arrival)

    @cached_property
    def pressure(self) -> np.ndarray:
        """For each request, how many came in the slice's length before it."""
        return np.arange(len(self.arrival)) - np.searchsorted(
            self.arrival, self.arrival - self.width
        )

    @cached_property
    def quiet(self) -> np.ndarray:
        """Judged by what came before each request alone, so that its own luck plays no part."""
        sums = np.append(0, np.cumsum(self.found))
        index = np.arange(len(self.found))
        since = np.maximum(index - _SLICE_ROWS // 5, 0)
        crowd = self.found + (sums[index] - sums[since]) / np.maximum(index - since, 1)
        crowd = crowd / (crowd.mean() or 1) + self.pressure / (self.pressure.mean() or 1) / 2
        return np.asarray(crowd <= np.quantile(crowd, max(_QUIET, min(0.5, 150 / len(crowd)))))

    @cached_property
    def alone(self) -> np.ndarray:
        """By class. One that is rare in quiet times gets its own mean, less the usual delay."""
        quiet, size = self.quiet, self.labels
        calm = class_means(self.classes[quiet], self.response[quiet], size)
        every = class_means(self.classes, self.response, size)
        seen = np.bincount(self.classes[quiet] % (size + 1), minlength=size + 1)
        delay = self.response.mean() - self.response[quiet].mean()
        ratio = self.response[quiet].mean() / self.response.mean()
        return np.asarray(np.where(seen >= 10, calm, np.maximum(every - delay, every * ratio)))

    @cached_property
    def work(self) -> np.ndarray:
        return np.asarray(self.alone[self.classes])

    @cached_property
    def spread(self) -> float:
        """The standard deviation of work within a class, over the mean work."""
        return float((self.response - self.work)[self.quiet].std() / self.work.mean())

    @cached_property
    def rank(self) -> np.ndarray:
        """The share of its class's quiet responses that are quicker than each request's."""
        rank = np.full(len(self.response), np.nan)
        for at in split(self.classes).values():
            if len(calm := np.sort(self.response[at[self.quiet[at]]])) >= 10:
                sides = (np.searchsorted(calm, self.response[at], s) for s in ("left", "right"))
                rank[at] = sum(sides) / 2 / len(calm)
        return rank

    @cached_property
    def _slices(self) -> tuple[np.ndarray, np.ndarray]:
        """The slices that have departures, and each request's position among them."""
        numbers = self.exits // self.width
        numbers = numbers[np.diff(numbers, prepend=-1) > 0]
        return numbers, np.searchsorted(numbers, self.departure // self.width)

    def per_slice(self, values: np.ndarray | None = None) -> np.ndarray:
        return np.bincount(self._slices[1], values, len(self._slices[0]))

    @cached_property
    def departures(self) -> np.ndarray:
        return self.per_slice()

    @cached_property
    def finished(self) -> np.ndarray:
        return self.per_slice(self.work)

    @cached_property
    def whole(self) -> np.ndarray:
        return np.asarray(np.searchsorted(self.cut, self._slices[0], "right") % 2 == 0)

    @cached_property
    def levels(self) -> np.ndarray:
        """[slice, probe]"""
        offsets = ((np.arange(_PROBES) + 0.5) / _PROBES * self.width).astype(np.int64)
        return present_at(self.arrival, self.exits, self._slices[0][:, None] * self.width + offsets)

    @cached_property
    def backlogged(self) -> np.ndarray:
        working = self.finished / self.width
        busy = self.whole & (self.departures >= _SLICE_ROWS / 3)
        full = busy & (self.levels.min(axis=1) >= _BACKLOG * working)
        full |= busy & (self.per_slice(~(self.rank > 0.3)) <= 0.08 * self.departures)
        return np.asarray(full & (self.levels.mean(axis=1) >= _BACKLOG * working + 1))

    def holds_all(self, full: np.ndarray) -> np.ndarray:
        """Where even the quickest were late. Otherwise only a part of the system is full, as one
        host of several may be, and more gets done than could be kept up."""
        ranked = self.per_slice(~np.isnan(self.rank))
        quick = self.per_slice(self.rank < 0.2)
        return np.asarray(quick <= 0.05 * ranked + 1)

    def follows_arrivals(self) -> bool:
        """Whether responses are late when the arrivals alone would build a backlog, beyond chance.
        A drift or a stall takes no notice of the arrivals."""
        firsts = np.arange(0, len(self.arrival) - _GROUP_ROWS + 1, _GROUP_ROWS)
        ranks, excess, brought = (
            np.add.reduceat(values, firsts)[:-1]
            for values in (np.nan_to_num(self.rank, nan=0.5), self.response - self.work, self.work)
        )
        # Ranks show a shallow backlog best, and the time lost shows a deep one.
        signs = (ranks, 0.25, 4), (np.sqrt(excess.clip(0)), 0.8, 4.5)
        gaps = np.diff(self.arrival[firsts]).astype(float)
        for speed in np.quantile(brought / np.maximum(gaps, 1), [0.4, 0.6, 0.75, 0.9]):
            drift = np.cumsum(brought - speed * gaps)
            backlog = np.sqrt(drift - np.minimum.accumulate(np.minimum(drift, 0)))
            backlog += np.append(0, backlog[:-1])
            if any(_correlated(late, backlog, *bounds) for late, *bounds in signs):
                return True
        return False

    def grows(self) -> bool:
        """Whether the delay keeps growing with the crowd, as in a queue it must."""
        edges = np.quantile(self.found, [0.75, 0.87, 0.95])
        some, many = (self.found >= edges[0]) & (self.found <= edges[1]), self.found >= edges[2]
        crowds = (self.found[many].mean() + 1) / (self.found[some].mean() + 1)
        slowing = self.response / np.maximum(self.work, 1)
        times = np.median(slowing[many]) / max(np.median(slowing[some]), 1e-9)
        return bool(crowds < 1.3 or times > crowds**0.4)

    def levels_off(self, full: np.ndarray) -> bool:
        """Whether throughput stops growing with the crowd. Without a queue it keeps in step."""
        if not full.any():
            return False
        crowd = self.levels.mean(axis=1)
        if self.finished[full].mean() < 0.9 * np.quantile(self.finished[self.whole], 0.75):
            return False
        if self.adds_delay():
            return True
        x, y = np.log(crowd[full]), np.log(self.finished[full])
        if full.sum() < 4 or np.ptp(x) < 0.5:
            return False
        slope, base = np.polyfit(x, y, 1)
        error = (y - base - slope * x).std() / x.std() / np.sqrt(len(x) - 2)
        return bool(slope + 2 * error < 0.3)

    def adds_delay(self) -> bool:
        """Whether a crowd costs quick requests relatively more than slow ones, as waiting does
        and slower service does not."""
        crowded = (self.found >= np.quantile(self.found, 0.85)) & ~self.quiet
        if crowded.sum() < 50:
            return False
        calm, busy = (np.quantile(self.response[at], [0.25, 0.9]) for at in (self.quiet, crowded))
        if calm[0] > 0 and busy[0] / calm[0] > 1.5 * busy[1] / calm[1]:
            return True
        light = self.work < self.work.mean()
        sides = [crowded & side for side in (light, ~light)]
        if min(side.sum() for side in sides) < 25:
            return False
        slowing = [self.response[side].sum() / self.work[side].sum() for side in sides]
        return bool(slowing[0] > 1.2 * max(1, slowing[1]))

    def quiet_contrast(self, capacity: float | None) -> bool:
        """Whether the quiet times were quiet. Under a load that never lets up they are not."""
        calm = self.pressure[self.quiet].mean()
        if capacity:
            return bool(calm / self.seconds < _CONTRAST * capacity)
        alone = self.found[self.quiet].mean() < 0.5 * max(1, self.found.mean())
        return bool(alone or calm < _CONTRAST * self.pressure.mean())

    def sustained(self) -> float:
        """The most that was finished for a while with no backlog, less what luck could add."""
        numbers, mean = self._slices[0], self.work.mean()
        sums = [np.append(0, np.cumsum(self.per_slice(v))) for v in (self.work, self.response)]
        spoiled = np.append(0, np.cumsum(~self.whole))
        spread, best = max(self.spread, 0.5), 0.0
        span = max(1, round(FEWEST / self.departures.mean()), round(_LASTING * mean / self.width))
        while span < len(numbers):
            work, response = (s[span:] - s[:-span] for s in sums)
            seconds = (numbers[span - 1 :] - numbers[: len(numbers) - span + 1] + 1) * self.seconds
            luck = (
                (1 + np.sqrt(2 * np.log(len(numbers) / span))) * spread / np.sqrt(work / mean + 1)
            )
            calm = (response <= 1.25 * work) & (spoiled[span:] == spoiled[:-span])
            best = max(best, (work / mean / seconds * (1 - luck))[calm].max(initial=0))
            span *= 3
        edges = self.cut[1:-1].reshape(-1, 2)
        slices = sum(max(0, b - a) for a, b in edges[::2].tolist())
        if slices * self.width < _LASTING * mean * len(edges[::2]):
            return float(best)
        return float(max(best, self.departures[self.whole].sum() / (slices * self.seconds)))
