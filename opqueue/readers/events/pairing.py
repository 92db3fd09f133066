"""Joins events into requests: by id, or else the i-th arrival to the i-th departure.

Events are `Rows` with `time`, `event`, `source`, `line` and a `key` that stands for the id, and
any of a trace's labels.
"""

from collections.abc import Callable, Iterator
from dataclasses import dataclass, field

import numpy as np

from opqueue.readers.table.columns.vocabulary import ARRIVE, DEPART, PREEMPT, RESUME, START
from opqueue.readers.validation import taken
from opqueue.trace.rows import Rows
from opqueue.trace.schema import LABELS, MISSING, NULL

_AT_THE_END = ("outcome", "gauge")


@dataclass
class Joined:
    requests: Rows  # with the `source` and `line` of their first event
    rejected: dict[str, Rows] = field(default_factory=dict)  # events, by reason


def join_by_id(events: Rows, opened: int, has_arrivals: bool) -> Joined:
    """`events` hold all that there is of their ids; the log began at `opened`. Of an event typed
    twice the first stands. An id that arrives again after it has departed is a new request."""
    who = events["key"]
    if "station" in events:
        who = who + scrambled(events["station"].astype(np.uint64)).view(np.int64)
    time, event = events["time"], events["event"]
    if not has_arrivals:
        event = np.where(event == START, ARRIVE, event)
    by_time = np.argsort(time, kind="stable") if (time[1:] < time[:-1]).any() else None
    order = (
        np.argsort(who, kind="stable")
        if by_time is None
        else by_time[np.argsort(who[by_time], kind="stable")]
    )
    who, time, event = who[order], time[order], event[order]
    begins = _changes(who)
    if (begins[1:] | (event[1:] > event[:-1])).all() and event.max() <= DEPART:  # the usual case
        return Joined(_requests(events, order, time, event, begins, opened))
    ties = _order_of_ties(who, time, event)
    order, time, event = order[ties], time[ties], event[ties]
    rejected: dict[str, Rows] = {}
    for find in (_repeats, _strays):
        faults = find(event, who)
        if (bad := np.logical_or.reduce(list(faults.values()))).any():
            rejected |= {
                why: events.take(order[rows]) for why, rows in faults.items() if rows.any()
            }
            order, who, time, event = order[~bad], who[~bad], time[~bad], event[~bad]
    return Joined(
        _requests(events, order, time, event, _visit_starts(event, who), opened), rejected
    )


def scrambled(numbers: np.ndarray) -> np.ndarray:
    """Of uint64, one to one, as the last step of SplitMix64."""
    for shift, factor in ((30, 0xBF58476D1CE4E5B9), (27, 0x94D049BB133111EB), (31, 1)):
        numbers = (numbers ^ (numbers >> np.uint64(shift))) * np.uint64(factor)
    return numbers


def _order_of_ties(who: np.ndarray, time: np.ndarray, event: np.ndarray) -> np.ndarray:
    """For rows by id and time. At one instant, what is open closes before it opens again."""
    kind = np.where(event == RESUME, START, event)
    moment = np.cumsum(_changes(who) | _changes(time)) - 1
    arrives, starts, preempts, departs = (
        np.bincount(moment[kind == k], minlength=moment[-1] + 1)
        for k in (ARRIVE, START, PREEMPT, DEPART)
    )
    owner = who[_changes(moment)]
    inside = _was(owner, (arrives > 0) != (departs > 0), arrives > 0)
    serving = _was(
        owner, (starts != preempts) | (departs > 0), (starts > preempts) & (departs == 0)
    )
    # Starts and preempts alternate, between the arrival and the departure.
    by_kind = np.argsort(moment * 4 + kind, kind="stable")
    rows = np.arange(len(kind))
    repeat = np.empty(len(kind), np.int64)
    repeat[by_kind] = rows - np.maximum.accumulate(rows * _changes((moment * 4 + kind)[by_kind]))
    turn = 2 * repeat + ((kind == START) == serving[moment])
    stage = np.where(
        (inside & (arrives > 0) & (departs > 0))[moment], (kind + 2) % 4, (kind + 1) // 2
    )
    return np.lexsort((turn, moment * 4 + stage))


def _was(owner: np.ndarray, changing: np.ndarray, state: np.ndarray) -> np.ndarray:
    """The `state` after each owner's last `changing` row so far; at first False."""
    before = _previous(changing, owner)
    return (before >= 0) & state[before]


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


def _requests(
    events: Rows,
    order: np.ndarray,
    time: np.ndarray,
    event: np.ndarray,
    begins: np.ndarray,
    opened: int,
) -> Rows:
    """All arrays are of the `events` at `order`. A request's events follow each of `begins`."""
    if not len(order):
        return Rows({})
    visit, firsts = np.cumsum(begins, dtype=np.int32) - 1, np.flatnonzero(begins)

    def earliest(values: np.ndarray, where: np.ndarray, missing: np.generic | int) -> np.ndarray:
        found, rows = np.full(len(firsts), missing, values.dtype), np.flatnonzero(where)[::-1]
        found[visit[rows]] = values[rows]  # of several, the one written last stays
        return found

    serving = (event == START) | (event == RESUME)
    arrival, departure = (earliest(time, event == kind, NULL) for kind in (ARRIVE, DEPART))
    columns = {"arrival": arrival, "departure": departure, "start": earliest(time, serving, NULL)}
    if (arrival == NULL).any():
        columns["since"] = np.where(arrival == NULL, opened, NULL)
    if ((event == PREEMPT) | (event == RESUME)).any():
        # If it was first seen being preempted or resumed, some of its service went unlogged.
        opening = earliest(event, event != ARRIVE, DEPART)
        unseen = (opening == PREEMPT) | ((opening == RESUME) & (arrival == NULL))
        columns["start"][unseen] = NULL
        stops = np.flatnonzero((event == PREEMPT) | (event == DEPART))
        before = _previous(event != ARRIVE, visit)[stops]
        lasted = np.maximum(time[stops] - np.maximum(time[before], arrival[visit[stops]]), 0)
        stretches = np.zeros(len(event), np.int64)
        stretches[stops] = np.where((before >= 0) & serving[before], lasted, 0)
        measured = (columns["start"] != NULL) & (departure != NULL)
        columns["service"] = np.where(measured, np.add.reduceat(stretches, firsts), NULL)
    for name in (*LABELS, "slots", "gauge"):
        if name in events:
            values = events[name][order]
            known = (values != MISSING[name]) & (event == DEPART if name in _AT_THE_END else True)
            columns[name] = earliest(values, known, MISSING[name])
    carried = Rows({n: events[n] for n in ("id", "parent", "source", "line") if n in events})
    return Rows(
        columns | {name: taken(column, order[firsts]) for name, column in carried.columns.items()}
    )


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
