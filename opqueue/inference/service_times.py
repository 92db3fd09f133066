"""Starts and service times that follow from arrivals, departures and a known pool."""

import threading
from collections import OrderedDict
from collections.abc import Mapping
from dataclasses import dataclass, field, replace
from functools import partial

import numpy as np

from opqueue.inference.counting import fcfs_turns, occupancy, pooled_turns
from opqueue.inference.fleet import UNLIMITED, Host
from opqueue.inference.results import Pool, ScheduleStep
from opqueue.inference.routing.stays import at_the_pool
from opqueue.trace.blocks import Block, Extent
from opqueue.trace.rows import Rows
from opqueue.trace.schema import ABANDONED, NEVER, NULL
from opqueue.trace.trace import Trace
from opqueue.units import SECOND

_CACHED = 6  # stretches of a sharing clock


Place = tuple[int, int | None]  # a pool's station, and its server where the station has several


def with_inferred_service(
    trace: Trace, pools: Mapping[int, Pool], hosts: Mapping[int, Mapping[str, Host]] | None = None
) -> Trace:
    """A view with `start` and `service` filled in at the stations whose pool, or whose `hosts`,
    have a count and a discipline. Loading one of its blocks reads only the blocks that overlap
    that one's stays."""
    codes = {name: code for code, name in enumerate(trace.labels["server"])}
    usable: dict[Place, Pool] = {}
    for station, whole in pools.items():
        own = (hosts or {}).get(station, {})
        for name, host in own.items():
            idle = Pool(UNLIMITED, "assumed", discipline="fcfs")
            usable[station, codes[name]] = host.pool if host.pool.queues else idle
        usable |= {} if own else {(station, None): whole}
    usable = {place: pool for place, pool in usable.items() if pool.known and pool.discipline}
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


def _members(rows: Rows, place: Place) -> np.ndarray | slice:
    """The rows that hold one of the pool's servers, or will."""
    station, server = place
    member = (rows["station"] == station) & (rows["outcome"] < ABANDONED)
    if "outside" in rows:
        member &= ~rows["outside"]
    if server is not None:
        member &= rows["server"] == server
    return slice(None) if member.all() else np.flatnonzero(member)


class _Filler:
    def __init__(self, trace: Trace, pools: dict[Place, Pool]) -> None:
        self._trace, self._pools = trace, pools
        self._delays = np.array([round(pool.delay * SECOND) for pool in pools.values()])
        self._servers = np.array(
            [p.count if p.count and p.discipline == "fcfs" else UNLIMITED for p in pools.values()]
        )
        self._clocks = {
            number: _SharingClock(trace, place, pool.count, int(self._delays[number]))
            for number, (place, pool) in enumerate(pools.items())
            if pool.count and pool.discipline == "ps"
        }
        # The pool of each station and server. The last row and column are for those with none.
        stations = {station: row for row, station in enumerate(dict.fromkeys(s for s, _ in pools))}
        self._rows = np.full(len(trace.labels["station"]) + 1, -1)
        self._rows[list(stations)] = list(stations.values())
        self._table = np.full((len(stations) + 1, len(trace.labels["server"]) + 1), -1, np.int16)
        for number, (station, server) in enumerate(pools):
            self._table[stations[station], slice(None) if server is None else server] = number

    def __reduce__(self) -> tuple[type, tuple[Trace, dict[Place, Pool]]]:
        return _Filler, (self._trace, self._pools)

    def load(self, number: int, ids: bool) -> Rows:
        rows = self._trace.cache.rows(number, ids)
        if plain := self._all_in_turn(number, rows):
            return plain
        context, own = self._trace.around(number, int(at_the_pool(rows)[0].max()))
        pool = self._table[self._rows[context["station"]], context["server"]]
        pool[context["outside"] | (context["outcome"] >= ABANDONED)] = -1
        joined, left = at_the_pool(context)
        start = np.minimum(self._starts(pool, joined, left), left)[own]
        pool, left = pool[own], left[own]
        known = (pool >= 0) & (rows["arrival"] != NULL) & (rows["start"] == NULL)
        known &= (start <= self._trace.last) & ((rows["departure"] != NULL) | (left == NEVER))
        whole = known & (rows["departure"] != NULL) & (rows["service"] == NULL)
        service = np.where(whole, left - start, rows["service"])
        for sharing, clock in self._clocks.items():
            if len(at := np.flatnonzero(whole & (pool == sharing))):
                service[at] = np.minimum(service[at], clock.work(start[at], left[at]))
        return rows.replace(start=np.where(known, start, rows["start"]), service=service)

    def _starts(self, pool: np.ndarray, joined: np.ndarray, left: np.ndarray) -> np.ndarray:
        start, at = joined + self._delays[pool], np.flatnonzero(pool >= 0)
        if len(self._clocks) < len(self._pools):
            turns = pooled_turns(pool[at], joined[at], left[at], self._servers)
            start[at] = np.maximum(start[at], turns)
        for number, resized in enumerate(self._pools.values()):
            if resized.schedule:
                at = np.flatnonzero(pool == number)
                at = at[np.argsort(joined[at], kind="stable")]
                start[at] = _scheduled_starts(start[at], np.sort(left[at]), resized.schedule)
        return np.asarray(start)

    def _all_in_turn(self, number: int, rows: Rows) -> Rows | None:
        """The usual case, without masks: one FCFS pool, and both ends of every stay."""
        counts = self._trace.blocks[number].extent.counts
        (place, pool), *others = self._pools.items()
        unusual = {"start", "service", "station", "outside", "inbound", "outbound"} & {*counts}
        if others or self._clocks or unusual or place != (-1, None) or pool.schedule:
            return None
        complete = counts.get("arrival") == counts.get("departure") == len(rows)
        if not complete or counts.get("unserved") == len(rows):
            return None
        at, arrival, departure = _members(rows, place), rows["arrival"], rows["departure"]
        start = arrival + round(pool.delay * SECOND)
        start[at] = np.maximum(start[at], self._turns(number, place, arrival[at], departure[at]))
        service = departure - np.minimum(start, departure, out=start)
        if "unserved" in counts:
            unserved = np.flatnonzero(rows["outcome"] >= ABANDONED)
            start[unserved] = service[unserved] = NULL
        return rows.replace(start=start, service=service)

    def _turns(
        self, number: int, place: Place, entered: np.ndarray, left: np.ndarray
    ) -> np.ndarray:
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
            at = _members(rows, place)
            # Between blocks, as in a trace's own order, a tie goes to the earlier block.
            if other < number:
                places.append(np.searchsorted(entered, rows.entered[at], "left"))
            else:
                places.append(np.searchsorted(entered, rows.entered[at], "right"))
            exits.append(rows.left[at])
        between = np.diff(np.sort(np.concatenate(places)))
        ranks = np.arange(len(entered)) + np.repeat(np.arange(len(between)), between)
        servers = self._pools[place].count or 1
        return fcfs_turns(np.sort(np.concatenate(exits)), ranks, servers)


def _scheduled_starts(
    ready: np.ndarray, exits: np.ndarray, schedule: tuple[ScheduleStep, ...]
) -> np.ndarray:
    """For requests in turn: the first instant at which the count then in force has room."""
    begins = np.array([NULL, *(step.start for step in schedule[1:]), NEVER])
    counts = np.array([step.count for step in schedule])
    start, ranks = ready.copy(), np.arange(len(ready))
    step = np.searchsorted(begins, ready, "right") - 1
    while len(ranks):
        turns = np.maximum(fcfs_turns(exits, ranks, counts[step]), begins[step])
        start[ranks] = np.maximum(ready[ranks], turns)
        later = start[ranks] > begins[step + 1]
        ranks, step = ranks[later], step[later] + 1
    return start


@dataclass
class _SharingClock:
    """The integral of min(1, c/N) at one pool, worked out a stretch at a time on demand."""

    trace: Trace
    place: Place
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
        joined, left = at_the_pool(rows.take(_members(rows, self.place)))
        joined = np.minimum(joined + self.delay, left)
        times, levels = occupancy(
            np.append(np.clip(joined, low, high) - low, 0),
            np.append(np.clip(left, low, high) - low, high - low),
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
