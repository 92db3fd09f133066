"""Starts and service times that follow from arrivals, departures and a known pool."""

import threading
from collections import OrderedDict
from dataclasses import dataclass, field, replace
from functools import partial

import numpy as np

from opqueue.inference.counting import fcfs_turns, occupancy
from opqueue.inference.results import Pool
from opqueue.trace.blocks import Block, Extent
from opqueue.trace.rows import Rows
from opqueue.trace.schema import ABANDONED, NEVER, NULL
from opqueue.trace.trace import Trace
from opqueue.units import SECOND

_CACHED = 6  # stretches of a sharing clock


def with_inferred_service(trace: Trace, pools: dict[int, Pool]) -> Trace:
    """A view with `start` and `service` filled in at the stations whose pool has a count and a
    discipline. Loading one of its blocks reads only the blocks that overlap that one's stays."""
    usable = {code: pool for code, pool in pools.items() if pool.count and pool.discipline}
    if not usable:
        return trace
    filler = _Filler(trace, usable)
    sharing = any(pool.discipline == "ps" for pool in usable.values())
    blocks = [
        Block(_widened(block.extent, sharing, trace.last), partial(filler.load, number))
        for number, block in enumerate(trace.blocks)
    ]
    meta = replace(trace.meta, service_basis="inferred")
    return Trace(blocks, trace.labels, meta, shared=trace.shared)


def _widened(extent: Extent, sharing: bool, last: int) -> Extent:
    """The new counts are upper bounds: the exact ones would take a pass over the trace."""
    counts = extent.counts
    started = min(counts.get("arrival", 0), extent.rows - counts.get("unserved", 0))
    served = min(started, counts.get("departure", 0))
    gained = {"start": started, "service": served, "interrupted": served * sharing}
    counts = counts | {name: n for name, n in gained.items() if n > counts.get(name, 0)}
    last_event = last if "unfinished" in counts else extent.last_event
    return replace(extent, counts=counts, last_event=last_event)


def _members(rows: Rows, station: int) -> np.ndarray | slice:
    """The rows that hold one of the station's servers, or will."""
    member = (rows["station"] == station) & (rows["outcome"] < ABANDONED)
    return slice(None) if member.all() else np.flatnonzero(member)


class _Filler:
    def __init__(self, trace: Trace, pools: dict[int, Pool]) -> None:
        self._trace, self._pools = trace, pools
        self._clocks = {
            code: _SharingClock(trace, code, pool.count, round(pool.delay * SECOND))
            for code, pool in pools.items()
            if pool.count and pool.discipline == "ps"
        }

    def __reduce__(self) -> tuple[type, tuple[Trace, dict[int, Pool]]]:
        return _Filler, (self._trace, self._pools)

    def load(self, number: int, ids: bool) -> Rows:
        rows = self._trace.cache.rows(number, ids)
        if plain := self._all_in_turn(number, rows):
            return plain
        starts, services = rows["start"].copy(), rows["service"].copy()
        for code, pool in self._pools.items():
            at = _members(rows, code)
            arrival, departure, left = rows["arrival"][at], rows["departure"][at], rows.left[at]
            if not len(arrival):
                continue
            start = rows.entered[at] + round(pool.delay * SECOND)
            if code not in self._clocks:
                start = np.maximum(start, self._turns(number, code, rows.entered[at], left))
            start = np.minimum(start, left)
            known = (arrival != NULL) & (starts[at] == NULL) & (start <= self._trace.last)
            known &= (departure != NULL) | (left == NEVER)
            whole = known & (departure != NULL) & (services[at] == NULL)
            service = np.where(whole, left - start, services[at])
            if code in self._clocks and whole.any():
                work = self._clocks[code].work(start[whole], left[whole])
                service[whole] = np.minimum(service[whole], work)
            starts[at], services[at] = np.where(known, start, starts[at]), service
        return rows.replace(start=starts, service=services)

    def _all_in_turn(self, number: int, rows: Rows) -> Rows | None:
        """The usual case, without masks: one FCFS pool, and both ends of every stay."""
        counts = self._trace.blocks[number].extent.counts
        (code, pool), *others = self._pools.items()
        if others or self._clocks or counts.keys() & {"start", "service", "station"} or code >= 0:
            return None
        complete = counts.get("arrival") == counts.get("departure") == len(rows)
        if not complete or counts.get("unserved") == len(rows):
            return None
        at, arrival, departure = _members(rows, code), rows["arrival"], rows["departure"]
        start = arrival + round(pool.delay * SECOND)
        start[at] = np.maximum(start[at], self._turns(number, code, arrival[at], departure[at]))
        service = departure - np.minimum(start, departure, out=start)
        if "unserved" in counts:
            unserved = np.flatnonzero(rows["outcome"] >= ABANDONED)
            start[unserved] = service[unserved] = NULL
        return rows.replace(start=start, service=service)

    def _turns(self, number: int, code: int, entered: np.ndarray, left: np.ndarray) -> np.ndarray:
        """When a server comes free for each of these rows of a block, under FCFS."""
        first, last = entered[0], entered[-1]
        places, exits = [np.array([0, len(entered)])], [left]
        for other in self._trace.reaching(first, last + 1):
            if other == number:
                continue
            cache, extent = self._trace.cache, self._trace.blocks[other].extent
            rows = (cache.stragglers if extent.last_entry < first else cache.rows)(other, False)
            rows = rows.take(slice(np.searchsorted(rows.entered, last, "right")))
            rows = rows.take(rows.left >= first)
            at = _members(rows, code)
            # Between blocks, as in a trace's own order, a tie goes to the earlier block.
            if other < number:
                places.append(np.searchsorted(entered, rows.entered[at], "left"))
            else:
                places.append(np.searchsorted(entered, rows.entered[at], "right"))
            exits.append(rows.left[at])
        between = np.diff(np.sort(np.concatenate(places)))
        ranks = np.arange(len(entered)) + np.repeat(np.arange(len(between)), between)
        servers = self._pools[code].count or 1
        return fcfs_turns(np.sort(np.concatenate(exits)), ranks, servers)


@dataclass
class _SharingClock:
    """The integral of min(1, c/N) at one station, worked out a stretch at a time on demand."""

    trace: Trace
    station: int
    servers: int
    delay: int
    _totals: dict[int, float] = field(default_factory=dict)
    _recent: OrderedDict[int, tuple[np.ndarray, np.ndarray]] = field(default_factory=OrderedDict)

    def __post_init__(self) -> None:
        self._cuts = np.array(self.trace.cuts(self.trace.first, self.trace.last + 1))
        self._lock = threading.Lock()

    def work(self, start: np.ndarray, end: np.ndarray) -> np.ndarray:
        """Nanoseconds of service that a request receives between these instants."""
        instants = np.concatenate([start, end])
        stretches = np.searchsorted(self._cuts, instants, "right") - 1
        clock, before = np.zeros(len(instants)), 0.0
        for stretch in range(stretches.min(), stretches.max() + 1):
            inside = np.flatnonzero(stretches == stretch)
            if len(inside) or stretch not in self._totals:
                times, values = self._stretch(stretch)
                since = instants[inside] - self._cuts[stretch]
                clock[inside] = before + np.interp(since, times, values)
            before += self._totals[stretch]
        return np.rint(clock[len(start) :] - clock[: len(start)]).astype(np.int64)

    def _stretch(self, number: int) -> tuple[np.ndarray, np.ndarray]:
        """The instants at which N changes, and the integral at each, from the stretch's start."""
        with self._lock:
            if number in self._recent:
                return self._recent[number]
        low, high = self._cuts[number : number + 2].tolist()
        rows = self.trace.chunk(low, high).rows
        at = _members(rows, self.station)
        joined = np.minimum(rows.entered[at] + self.delay, rows.left[at])
        times, levels = occupancy(
            np.append(np.clip(joined, low, high) - low, 0),
            np.append(np.clip(rows.left[at], low, high) - low, high - low),
        )
        # The stay that was appended spans the stretch, and is no request.
        rates = self.servers / np.maximum(levels[:-1] - 1, self.servers)
        values = np.append(0, np.cumsum(rates * np.diff(times)))
        self._totals[number] = values[-1]
        with self._lock:
            self._recent[number] = found = times.astype(float), values
            if len(self._recent) > _CACHED:
                self._recent.popitem(last=False)
        return found
