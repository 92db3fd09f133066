"""Arrivals and departures as plain arrays, and the service times that a candidate pool implies."""

from dataclasses import dataclass, replace
from functools import cached_property
from typing import NamedTuple

import numpy as np

from opqueue.inference.counting import fcfs_turns, first_of_tie
from opqueue.models.contention import Contention
from opqueue.trace.schema import ABANDONED, NULL
from opqueue.trace.trace import Chunk

_CLASSES = 5  # that get a service distribution of their own
_CLASS_SHARE = 0.02
_CLASS_ROWS = 60
_PATHS = 3  # kept at once, one for each delay
_PILOT_PIECES = 4
_PILOT_ROWS = 2500  # in each piece


class CandidatePool(NamedTuple):
    discipline: str
    servers: int
    delay: float = 0.0  # nanoseconds
    contention: Contention | None = None  # among those in service, under FCFS


class Piece(NamedTuple):
    """A contiguous stretch. Requests that are not `judged` only take up room."""

    arrival: np.ndarray
    departure: np.ndarray
    classes: np.ndarray
    judged: np.ndarray

    @classmethod
    def of(cls, chunk: Chunk) -> "Piece":
        """Requests that were never served are left out: they held no server."""
        rows = chunk.rows
        entered, left = rows.entered, rows.left
        judged = (rows["arrival"] >= chunk.start) & (rows["departure"] != NULL)
        # Sharing depends on later arrivals, which are unknown past the chunk's end.
        if 2 * np.count_nonzero(inside := judged & (left <= chunk.end)) > len(rows):
            judged = inside
        if "doubted" in rows:
            judged &= ~rows["doubted"]
        horizon = rows["departure"].max(initial=chunk.end)
        piece = cls(entered, np.minimum(left, horizon), rows["class"], judged)
        served = rows["outcome"] < ABANDONED
        return piece if served.all() else cls(*(column[served] for column in piece))


@dataclass(frozen=True)
class Sojourns:
    """Stretches of a trace laid end to end, in float nanoseconds and in order of arrival."""

    arrival: np.ndarray
    departure: np.ndarray
    classes: np.ndarray
    judged: np.ndarray  # positions of the requests whose service counts as evidence, ascending
    tick: float  # the resolution of the stamps
    # Where the count varies: how many servers each judged request has beyond a candidate's.
    extra: np.ndarray | int = 0

    @classmethod
    def of(cls, chunks: list[Chunk], tick: int, *, blur: bool = True) -> "Sojourns":
        return cls.of_pieces([Piece.of(chunk) for chunk in chunks], tick, blur=blur)

    @classmethod
    def of_pieces(cls, pieces: list[Piece], tick: int, *, blur: bool = True) -> "Sojourns":
        pieces = [piece for piece in pieces if piece.judged.any()]
        sojourns = cls._joined(pieces, tick)
        if not blur or not len(sojourns):
            return sojourns
        if (true_tick := sojourns._true_tick()) > tick:
            sojourns = cls._joined(pieces, true_tick)
            arrival, departure = np.rint(
                np.array([sojourns.arrival, sojourns.departure]) / true_tick
            )
            sojourns = replace(
                sojourns, arrival=arrival * true_tick, departure=departure * true_tick
            )
        return sojourns._unrounded()

    def _true_tick(self) -> float:
        """The step of the durations, where they are written with more digits than they have."""
        some = self.judged[:: len(self) // 500 + 1]
        response = self.departure[some] - self.arrival[some]
        for tick in 10.0 ** np.arange(9, np.log10(self.tick) + 0.5, -1):
            steps = np.rint(response / tick)
            if np.abs(response / tick - steps).max() < 0.002 and len(np.unique(steps)) > 10:
                return float(tick)
        return self.tick

    def _unrounded(self) -> "Sojourns":
        """With each stamp moved at random within its tick. Rounding piles durations on a few
        values, which would pass for low entropy, and leaves the order of tied events open."""
        shifts = np.random.default_rng(0).random((2, len(self.arrival)), np.float32) * self.tick
        arrival = np.sort(self.arrival + shifts[0], kind="stable")
        departure = self.departure + shifts[1]
        return replace(self, arrival=arrival, departure=arrival + np.abs(departure - arrival))

    @classmethod
    def _joined(cls, pieces: list[Piece], tick: float) -> "Sojourns":
        laid, offset = [Piece(*(np.empty(0, kind) for kind in (float, float, np.int16, bool)))], 0.0
        for piece in pieces:
            zero = piece.arrival[0]
            arrival, departure = piece.arrival - zero + offset, piece.departure - zero + offset
            laid.append(piece._replace(arrival=arrival, departure=departure))
            offset = (float(departure.max()) // tick + 2) * tick
        arrival, departure, classes, judged = map(np.concatenate, zip(*laid, strict=True))
        return cls(arrival, departure, classes, np.flatnonzero(judged), tick)

    def __len__(self) -> int:
        return len(self.judged)

    def shuffled(self, longest: float) -> "Sojourns":
        """With the requests of each tick in random order, unless such batches are often longer
        than `longest`. A log lists them by departure, which flatters a pool that is too small."""
        ticks = self.arrival // self.tick
        sizes = np.diff(np.flatnonzero(np.diff(ticks, prepend=-1, append=np.inf)))
        if sizes.max() == 1 or sizes @ sizes > longest * len(ticks):
            return self
        order = np.argsort(ticks + np.random.default_rng(0).random(len(ticks)), kind="stable")
        judged = np.zeros(len(ticks), bool)
        judged[self.judged] = True
        departure = self.arrival + np.abs(self.departure[order] - self.arrival)
        return Sojourns(
            self.arrival, departure, self.classes[order], np.flatnonzero(judged[order]), self.tick
        )

    def pilot(self) -> "Sojourns":
        """A few short stretches, from the quiet to the most crowded, for a wide search."""
        count = len(self) // _PILOT_ROWS
        if count <= _PILOT_PIECES + 1 or np.ndim(self.extra):
            return self
        crowding = self.found[: count * _PILOT_ROWS].reshape(count, -1).mean(axis=1)
        picks = np.linspace(count // 4, count - 1, _PILOT_PIECES).astype(int)
        starts = np.sort(np.argsort(crowding, kind="stable")[picks]) * _PILOT_ROWS
        pieces = [self._piece(self.judged[start : start + _PILOT_ROWS]) for start in starts]
        if sum(len(piece.arrival) for piece in pieces) > len(self.arrival):
            return replace(self, judged=self.judged[:: count // _PILOT_PIECES])
        return self._joined(pieces, self.tick)

    def parts(self, count: int, rows: int) -> list["Sojourns"]:
        """Up to `count` stretches of at most `rows` requests, spread evenly."""
        step = len(self) // count
        starts = np.arange(count) * step + max(0, step - rows) // 2
        pieces = (self._piece(self.judged[start : start + min(step, rows)]) for start in starts)
        return [self._joined([piece], self.tick) for piece in pieces]

    def most_crowded(self, first: int, end: int, rows: int) -> "Sojourns":
        """The most crowded stretch of at most `rows` among these judged requests."""
        if end - first > rows:
            sums = np.cumsum(self.found[first:end])
            first += int((sums[rows:] - sums[:-rows]).argmax())
            end = first + rows
        return self._joined([self._piece(self.judged[first:end])], self.tick)

    @cached_property
    def peak(self) -> int:
        """The most requests that a judged one ever had before it, and itself."""
        return max(0, int((self.judged - self._gone).max())) + 1

    @cached_property
    def _gone(self) -> np.ndarray:
        return np.searchsorted(self.exits, self.arrival[self.judged], "right")

    def _piece(self, judged: np.ndarray) -> Piece:
        """With the requests that these found, and those that came while nearly all stayed."""
        first = judged[0]
        end = max(self.arrival[judged[-1]], np.sort(self.departure[judged])[-len(judged) // 200])
        earlier = np.flatnonzero(self.departure[:first] > self.arrival[first])
        at = np.append(earlier, np.arange(first, np.searchsorted(self.arrival, end, "right")))
        mask = np.zeros(len(at), bool)
        mask[judged - first + len(earlier)] = self.departure[judged] <= end
        return Piece(self.arrival[at], self.departure[at], self.classes[at], mask)

    @cached_property
    def exits(self) -> np.ndarray:
        return np.sort(self.departure)

    @cached_property
    def response(self) -> np.ndarray:
        return (self.departure - self.arrival)[self.judged]

    @cached_property
    def found(self) -> np.ndarray:
        """The crowd that each judged request found. Those of its own tick do not count, as their
        order in a log depends on their service."""
        ticks = np.floor(self.arrival / self.tick)
        return np.maximum(first_of_tie(ticks)[self.judged] - self._gone, 0)

    @cached_property
    def groups(self) -> list[np.ndarray | slice]:
        """The judged requests by class, the rare classes as one."""
        classes = self.classes[self.judged] + 1
        counts = np.bincount(classes)
        common = np.argsort(-counts, kind="stable")[:_CLASSES]
        common = common[counts[common] >= max(_CLASS_ROWS, _CLASS_SHARE * len(self))]
        group = np.zeros(len(counts), np.int8)
        group[common] = np.arange(len(common))
        if len(self) - counts[common].sum() >= _CLASS_ROWS:
            group[np.setdiff1d(np.arange(len(counts)), common)] = len(common)
        if not group.any():
            return [slice(None)]
        member = group[classes]
        return [np.flatnonzero(member == number) for number in range(group.max() + 1)]

    def service(self, pool: CandidatePool) -> tuple[np.ndarray, float]:
        """The service time of each judged request, and the log of the Jacobian that turns a
        density of those into a density of the departures."""
        if pool.discipline == "fcfs" and not pool.contention:
            since_turn = self._since_turn(self._left, self.exits, pool.servers)
            return np.minimum(self.response - pool.delay, since_turn), 0.0
        path = self._path(pool.delay)
        crowds = np.arange(max(path.peak, len(path.leaving)) + 1)
        paces = pool.servers / np.maximum(crowds, pool.servers)
        if pool.contention:
            paces = pool.contention.pace(np.minimum(crowds, pool.servers))
        clock = np.zeros(len(path.spans) + 1)
        np.cumsum(paces[path.levels] * path.spans, out=clock[1:])
        done = clock[path.left]
        service = np.minimum(done - clock[path.joined], self.response - pool.delay)
        if pool.contention:
            service = np.minimum(service, self._since_turn(done, clock[path.exits], pool.servers))
        return service, float(path.leaving @ np.log(paces[: len(path.leaving)]))

    def _since_turn(self, left: np.ndarray, exits: np.ndarray, servers: int) -> np.ndarray:
        """From when a server was free for each judged request until it left, on any clock."""
        ranks = self.judged - self.extra
        since: np.ndarray = left - fcfs_turns(exits, ranks, servers)
        # A request cannot make room for itself, so one that is gone by then takes the next.
        early = np.flatnonzero(since <= 0)
        since[early] = left[early] - fcfs_turns(exits, ranks[early] + 1, servers)
        return since

    def silent_share(self, pool: CandidatePool, mean_service: float, completions: float) -> float:
        """The share of the time lost to sharing that falls in silences: gaps between departures
        in which the pool should have made so many `completions`."""
        path = self._path(pool.delay)
        served = np.minimum(path.levels, pool.servers)
        gaps = np.flatnonzero(np.diff(path.levels, prepend=path.peak + 1) < 0)
        due = np.add.reduceat(served * path.spans, gaps) / mean_service
        lost = np.add.reduceat((path.levels - served) * path.spans, gaps)
        return float(lost[due > completions].sum() / max(lost.sum(), 1))

    @cached_property
    def _left(self) -> np.ndarray:
        return self.departure[self.judged]

    @cached_property
    def _exit_order(self) -> np.ndarray:
        return np.argsort(self.departure)

    @cached_property
    def _paths(self) -> dict[float, "_Path"]:
        return {}

    def _path(self, delay: float) -> "_Path":
        if delay not in self._paths:
            size = len(self.arrival)
            times = np.concatenate([np.minimum(self.arrival + delay, self.departure), self.exits])
            order = np.argsort(times, kind="stable")
            levels = np.cumsum(np.where(order < size, 1, -1))
            place = np.empty(2 * size, np.intp)
            place[order] = np.arange(2 * size)
            left = np.empty(size, np.intp)
            left[self._exit_order] = place[size:]
            left = left[self.judged]
            if len(self._paths) >= _PATHS:
                del self._paths[next(iter(self._paths))]
            self._paths[delay] = _Path(
                np.diff(times[order]),
                np.maximum(levels[:-1], 0),
                int(levels.max()),
                place[self.judged],
                left,
                place[size:],
                np.bincount(np.maximum(levels[left] + 1, 0)),
            )
        return self._paths[delay]


class _Path(NamedTuple):
    """N(t) as a list of events."""

    spans: np.ndarray  # from each event to the next
    levels: np.ndarray  # N during each span
    peak: int
    joined: np.ndarray  # the event at which each judged request came
    left: np.ndarray  # and went
    exits: np.ndarray  # the event of each departure, in their order
    leaving: np.ndarray  # how many of them left at each N
