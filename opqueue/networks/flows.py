"""Counts and times of the visits to each station, and of the moves and calls between them.

A visit's own time is its stay less the time during which at least one of its callees was running,
so callees that run in parallel are subtracted once.
"""

from collections import Counter
from dataclasses import dataclass, field, replace

import numpy as np

from opqueue.measures.results import Window
from opqueue.networks.links import Links, links
from opqueue.trace.builder import TraceBuilder
from opqueue.trace.rows import Rows
from opqueue.trace.schema import NULL
from opqueue.trace.trace import Trace

OUTSIDE = -1
_KEPT_CHOICES = 200_000

_SUMS = ("visits", "early", "response", "own", "outer", "area", "served", "service")


@dataclass
class Flows:
    """Of what departed in the window. Times are seconds."""

    # One value a station. early: visits in the window's first half. outer: the response of the
    # visits that nobody called. area: under N(t). served: the visits that have a service time.
    sums: dict[str, np.ndarray]
    moves: Counter[tuple[int, int]] = field(default_factory=Counter)  # OUTSIDE at either end
    calls: Counter[tuple[int, int]] = field(default_factory=Counter)
    requests: int = 0
    early_requests: int = 0
    response: float = 0.0  # from each request's first arrival to its last departure
    parallel: float = 0.0  # the time that requests spent at a second or further station at once
    last_entry: int = NULL
    orphans: int = 0  # visits whose caller is not in the trace
    skewed: int = 0  # callees that begin before their caller, or end after it
    choices: list[np.ndarray] = field(default_factory=list)  # a sample: time, origin, target


def measure_flows(trace: Trace, window: Window) -> tuple[Flows, Trace]:
    """The flows, and a trace with one row for each stretch of own time."""
    stations = len(trace.labels["station"])
    flows, own = Flows({name: np.zeros(stations) for name in _SUMS}), TraceBuilder()
    stride = -(-len(trace) // _KEPT_CHOICES)
    for linked in links(trace):
        waited, stretches = _own_time(linked, flows, window)
        own.add(stretches)
        _count_visits(linked.visits, waited, flows, window)
        _count_requests(linked.called[linked.callers < 0], linked.begins, flows, window, stride)
        counted = (linked.callers >= 0) & _departed(linked.called, window)
        callers = linked.visits["station"][linked.callers[counted]]
        flows.calls += _pairs(callers, linked.called["station"][counted])
    return flows, own.finish(replace(trace.meta, service_basis="unknown"), trace.labels)


def _departed(visits: np.ndarray, window: Window) -> np.ndarray:
    times = visits["departure"]
    return visits["complete"] & (times > window.start - window.closed_start) & (times <= window.end)


def _is_early(visits: np.ndarray, window: Window) -> np.ndarray:
    return visits["departure"] <= (window.start + window.end) // 2


def _pairs(origins: np.ndarray, targets: np.ndarray) -> Counter[tuple[int, int]]:
    keys, counts = np.unique((origins.astype(int) + 1 << 16) + targets + 1, return_counts=True)
    pairs = ((int(key >> 16) - 1, int(key & 0xFFFF) - 1) for key in keys)
    return Counter(dict(zip(pairs, counts.tolist(), strict=True)))


def _own_time(linked: Links, flows: Flows, window: Window) -> tuple[np.ndarray, Rows]:
    """Nanoseconds that each visit waited for callees, and the stretches in which it did not."""
    visits, callers = linked.visits, linked.callers[linked.callers >= 0]
    callees = linked.called[linked.callers >= 0]
    first, last = visits["arrival"][callers], visits["departure"][callers]
    # No callee can begin before its caller: its host's clock is behind.
    begin = np.maximum(callees["arrival"], first)
    end = callees["departure"] + (begin - callees["arrival"])
    astray = (begin > callees["arrival"]) | (end > last)
    flows.skewed += int(np.count_nonzero(astray & _departed(callees, window)))

    is_caller = np.bincount(callers, minlength=len(visits)) > 0
    busy = np.flatnonzero(is_caller)
    owner = np.concatenate([busy, callers, callers, busy])
    edges = [visits["arrival"][busy], np.minimum(begin, last), np.minimum(end, last)]
    times = np.concatenate([*edges, visits["departure"][busy]])
    steps = np.repeat([-1, 1, -1, 1], [len(busy), len(callers), len(callers), len(busy)])
    order = np.lexsort((times, owner))
    owner, times, running = owner[order], times[order], 1 + np.cumsum(steps[order])[:-1]
    lengths = np.where(owner[1:] == owner[:-1], np.diff(times), 0)
    owner = owner[:-1]
    counted = _departed(visits, window)[owner]
    flows.parallel += float((lengths / 1e9 * counted) @ np.maximum(running - 1, 0))

    free, whole = np.flatnonzero((running == 0) & (lengths > 0)), visits[~is_caller]
    stretches = {
        "arrival": np.append(whole["arrival"], times[free]),
        "departure": np.append(whole["departure"], times[free + 1]),
        "station": np.append(whole["station"], visits["station"][owner[free]]),
    }
    return np.bincount(owner, lengths * (running > 0), len(visits)), Rows(stretches)


def _add(flows: Flows, name: str, visits: np.ndarray, values: np.ndarray) -> None:
    flows.sums[name] += np.bincount(visits["station"], values, len(flows.sums[name]))


def _count_visits(visits: np.ndarray, waited: np.ndarray, flows: Flows, window: Window) -> None:
    counted, stay = _departed(visits, window), visits["departure"] - visits["arrival"]
    inside = [np.clip(visits[end], window.start, window.end) for end in ("arrival", "departure")]
    served, own = counted & (visits["service"] != NULL), stay - waited
    includes_callees = visits["held"] | (visits["service"] > own)
    service = np.maximum(visits["service"] - waited * includes_callees, 0)
    _add(flows, "visits", visits, counted)
    _add(flows, "early", visits, counted & _is_early(visits, window))
    _add(flows, "response", visits, counted * stay / 1e9)
    _add(flows, "own", visits, counted * own / 1e9)
    _add(flows, "area", visits, (inside[1] - inside[0]) / 1e9)
    _add(flows, "served", visits, served)
    _add(flows, "service", visits, served * service / 1e9)


def _count_requests(
    outer: np.ndarray, begins: np.ndarray, flows: Flows, window: Window, stride: int
) -> None:
    """`outer` holds the visits that nobody called, each request's together and in order."""
    if not len(outer):
        return
    counted, ends, station = _departed(outer, window), np.roll(begins, -1), outer["station"]
    arrival, departure = outer["arrival"], outer["departure"]
    _add(flows, "outer", outer, counted * (departure - arrival) / 1e9)
    flows.orphans += int(np.count_nonzero(counted & begins & (outer["parent"] > 0)))
    finished = counted[ends]
    flows.requests += int(finished.sum())
    flows.early_requests += int(np.count_nonzero(finished & _is_early(outer[ends], window)))
    flows.response += float(finished @ ((departure[ends] - arrival[begins]) / 1e9))
    overlap = np.maximum(departure - np.roll(arrival, -1), 0) / 1e9
    flows.parallel += float(overlap @ (counted & ~ends))
    entries = arrival[begins]
    flows.last_entry = int(entries[entries <= window.end].max(initial=flows.last_entry))
    onward = np.stack([departure, station, np.where(ends, OUTSIDE, np.roll(station, -1))])
    inward = np.stack([arrival, np.full(len(outer), OUTSIDE), station])
    choices = np.concatenate([onward[:, counted], inward[:, counted & begins]], axis=1)
    flows.moves += _pairs(choices[1], choices[2])
    flows.choices.append(choices[:, choices[0] // 7 % 10007 < 10007 / stride])
