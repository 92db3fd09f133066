"""Joins events into requests: by id, or else the i-th arrival to the i-th departure.

Events are `Rows` with `time`, `event`, `source` and `line`, and any of a trace's labels.
"""

from collections.abc import Callable, Iterator
from dataclasses import dataclass, field

import numpy as np

from opqueue.readers.arrays import codes_of
from opqueue.readers.table.words import ARRIVE, DEPART, PREEMPT, RESUME, START
from opqueue.trace.rows import Rows
from opqueue.trace.schema import LABELS, MISSING, NULL


@dataclass
class Joined:
    requests: Rows  # with the `source` and `line` of their first event
    rejected: dict[str, Rows] = field(default_factory=dict)  # events, by reason


def join_by_id(events: Rows, opened: int, has_arrivals: bool) -> Joined:
    """`events` hold all that there is of their ids; the log began at `opened`. Of an event typed
    twice the first stands. An id that arrives again after it has departed is a new request."""
    ids, _ = codes_of(events["id"])
    who = ids.astype(np.int64) << 16 | (events["station"].astype(np.int64) + 1)
    if not has_arrivals:
        events = events.replace(event=np.where(events["event"] == START, ARRIVE, events["event"]))
    order = _in_order(who, events["time"], events["event"])
    events, who = events.take(order), who[order]
    rejected: dict[str, Rows] = {}
    for find in (_repeats, _strays):
        faults = find(events["event"], who)
        if (bad := np.logical_or.reduce(list(faults.values()))).any():
            rejected |= {reason: events.take(rows) for reason, rows in faults.items() if rows.any()}
            events, who = events.take(~bad), who[~bad]
    return Joined(_requests(events, _visit_starts(events["event"], who), opened), rejected)


def _in_order(who: np.ndarray, time: np.ndarray, event: np.ndarray) -> np.ndarray:
    """By id and time. At one instant, what is open closes before it opens again."""
    rank = np.where(event == RESUME, START, event).astype(np.int8)
    order = _by_id_and_time(who, time)
    who, time, rank = who[order], time[order], rank[order]
    moment = np.cumsum(_changes(who) | _changes(time)) - 1
    if moment[-1] + 1 == len(moment):
        return order
    leaving = _closes_first(who, moment, rank, ARRIVE, DEPART)
    pausing = _closes_first(who, moment, rank, START, PREEMPT)
    rank = np.where(leaving, (rank + 2) % 4 * 2, np.where(pausing & (rank == PREEMPT), 1, rank * 2))
    return order[np.argsort(moment * 8 + rank, kind="stable")]


def _by_id_and_time(who: np.ndarray, time: np.ndarray) -> np.ndarray:
    by_time = np.argsort(time, kind="stable")
    return by_time[np.argsort(who[by_time], kind="stable")]


def _closes_first(
    who: np.ndarray, moment: np.ndarray, event: np.ndarray, opens: int, closes: int
) -> np.ndarray:
    """The rows at instants that have both events, where the last to occur alone was `opens`."""
    opening, closing, ending = (np.zeros(moment[-1] + 1, bool) for _ in range(3))
    opening[moment[event == opens]] = closing[moment[event == closes]] = True
    if not (opening & closing).any():
        return np.zeros(len(who), bool)
    ending[moment[event == DEPART]] = closes != DEPART
    before = _previous((opening != closing) | ending, who[_changes(moment)])
    return (opening & closing & (before >= 0) & opening[before] & ~ending[before])[moment]


def _repeats(event: np.ndarray, who: np.ndarray) -> dict[str, np.ndarray]:
    gate = (event == ARRIVE) | (event == DEPART)
    before = _previous(gate, who)
    again = gate & (before >= 0) & (event[before] == event)
    serving = (event == START) | (event == RESUME)
    before = _previous(~again & (event != ARRIVE), who)
    was_serving, was_paused = serving[before], event[before] == PREEMPT
    return {
        "this id has arrived already": again & (event == ARRIVE),
        "this id has departed already": again & (event == DEPART),
        "this id is in service already": serving & (before >= 0) & was_serving,
        "this id has been preempted already": (event == PREEMPT) & (before >= 0) & was_paused,
    }


def _strays(event: np.ndarray, who: np.ndarray) -> dict[str, np.ndarray]:
    begins = _visit_starts(event, who)
    visit, firsts = np.cumsum(begins) - 1, np.flatnonzero(begins)
    arrived, departed = (np.logical_or.reduceat(event == e, firsts) for e in (ARRIVE, DEPART))
    returns = ~_changes(who[firsts])
    # Where no id serves twice, a lone departure and a later lone arrival are one faulty request.
    backwards = returns & arrived & ~departed & np.roll(~arrived, 1)
    if (returns & arrived & (departed | np.roll(arrived, 1))).any():
        backwards[:] = False
    return {
        "this id has departed by then": (returns & ~arrived)[visit],
        "this id departs before it arrives": (backwards | np.roll(backwards, -1))[visit],
    }


def _requests(events: Rows, begins: np.ndarray, opened: int) -> Rows:
    if not len(events):
        return Rows({})
    event, time = events["event"], events["time"]
    visit, firsts = np.cumsum(begins) - 1, np.flatnonzero(begins)

    def earliest(values: np.ndarray, where: np.ndarray, missing: np.generic | int) -> np.ndarray:
        found, rows = np.full(len(firsts), missing, values.dtype), np.flatnonzero(where)
        rows = rows[_changes(visit[rows])]
        found[visit[rows]] = values[rows]
        return found

    serving = (event == START) | (event == RESUME)
    arrival, departure = (earliest(time, event == kind, NULL) for kind in (ARRIVE, DEPART))
    start = earliest(time, serving, NULL)
    # If it was first seen being preempted or resumed, some of its service went unlogged.
    opening = earliest(event, event != ARRIVE, DEPART)
    unseen = (opening == PREEMPT) | ((opening == RESUME) & (arrival == NULL))
    stops = np.flatnonzero((event == PREEMPT) | (event == DEPART))
    before = _previous(event != ARRIVE, visit)[stops]
    stretches = np.zeros(len(event), np.int64)
    began = np.maximum(time[before], arrival[visit[stops]])
    stretches[stops] = np.where(
        (before >= 0) & serving[before], np.maximum(time[stops] - began, 0), 0
    )
    measured = (start != NULL) & (departure != NULL) & ~unseen
    columns = {
        "arrival": arrival,
        "start": np.where(unseen, NULL, start),
        "departure": departure,
        "service": np.where(measured, np.add.reduceat(stretches, firsts), NULL),
        "since": np.where(arrival == NULL, opened, NULL),
    }
    for name in (*LABELS, "slots", "gauge"):
        if name in events:
            known = events[name] != MISSING[name]
            known &= event == DEPART if name in ("outcome", "gauge") else True
            columns[name] = earliest(events[name], known, MISSING[name])
    carried = Rows({n: events[n] for n in ("id", "parent", "source", "line") if n in events})
    return Rows(columns | carried.take(firsts).columns)


def _visit_starts(event: np.ndarray, who: np.ndarray) -> np.ndarray:
    return _changes(who) | (np.roll(event, 1) == DEPART)


def _changes(values: np.ndarray) -> np.ndarray:
    """Where a value differs from the one before it, as the first does."""
    return np.concatenate([np.ones(min(len(values), 1), bool), values[1:] != values[:-1]])


def _previous(marked: np.ndarray, group: np.ndarray) -> np.ndarray:
    """For each row, the nearest marked row above it in its group, or -1."""
    latest = np.maximum.accumulate(np.where(marked, np.arange(len(marked)), -1))
    before = np.concatenate([[-1], latest[:-1]])
    return np.where((before >= 0) & (group[before] == group), before, -1)


def join_in_order(
    pieces: Callable[[], Iterator[Rows]], opened: int, by: list[str]
) -> Iterator[Joined]:
    """Without ids. `pieces` are ranges of time in order; requests are matched within the labels
    `by`. Departures that outnumber the arrivals so far were there when the log began."""
    lines: dict[int, _Line] = {}
    for key, events in _grouped(pieces(), by):
        lines.setdefault(key, _Line()).count(events)
    for key, events in _grouped(pieces(), by):
        yield lines[key].serve(events, opened)
    for line in lines.values():
        yield Joined(line.waiting)


def _grouped(pieces: Iterator[Rows], by: list[str]) -> Iterator[tuple[int, Rows]]:
    for events in pieces:
        key = np.zeros(len(events), np.int64)
        for name in by:
            key = key << 16 | (events[name].astype(np.int64) + 1)
        order = np.lexsort((events["event"], events["time"], key))
        firsts = np.flatnonzero(_changes(key[order])).tolist()
        for first, end in zip(firsts, [*firsts[1:], len(order)], strict=True):
            yield int(key[order[first]]), events.take(order[first:end])


class _Line:
    """The requests of one class at one station, taken to leave in the order in which they came."""

    def __init__(self) -> None:
        self.waiting = Rows({})
        self._totals = np.zeros(3, np.int64)  # arrivals, starts, departures
        self._present = 0  # when the log began, and not yet matched
        self._all_start = True  # each request starts once, after an arrival and before a departure

    def count(self, events: Rows) -> None:
        kinds = np.array([ARRIVE, START, DEPART])
        totals = self._totals + np.cumsum(events["event"][:, None] == kinds, axis=0)
        arrivals, starts, departures = totals.T
        self._present = max(self._present, int((departures - arrivals).max()))
        self._all_start &= bool(np.isin(events["event"], kinds).all())
        self._all_start &= bool(((arrivals >= starts) & (starts >= departures)).all())
        self._totals = totals[-1]

    def serve(self, events: Rows, opened: int) -> Joined:
        events = events.replace(key=None)
        event, time = events["event"], events["time"]
        came = events.take(event == ARRIVE).replace(
            arrival=time[event == ARRIVE], outcome=None, gauge=None
        )
        gone = events.take(event == DEPART).replace(departure=time[event == DEPART])
        early = min(self._present, len(gone))
        self._present -= early
        present, gone = gone.take(slice(early)), gone.take(slice(early, None))
        queue = Rows.concat([self.waiting, came.replace(time=None, event=None)])
        if self._all_start:
            start = np.array(queue["start"])
            unstarted = np.flatnonzero(start == NULL)[: np.count_nonzero(event == START)]
            start[unstarted] = time[event == START]
            queue = queue.replace(start=start)
        left, self.waiting = queue.take(slice(len(gone))), queue.take(slice(len(gone), None))
        ends = {
            name: gone[name] for name in ("departure", "outcome", "gauge", "server") if name in gone
        }
        present = present.replace(since=np.full(early, opened), time=None, event=None)
        return Joined(Rows.concat([present, left.replace(**ends)]))
