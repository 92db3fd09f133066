"""The step functions N(t), N_W(t) and Y(t), from one sort of a chunk's events."""

from dataclasses import dataclass

import numpy as np

from opqueue.measures.visits import Visits

# An event is its time with its kind in the two lowest bits.
_EDGE, _ARRIVE, _BEGIN, _LEAVE = range(4)
_IN_SYSTEM = np.array([0, 1, 0, -1], np.int8)
_IN_SERVICE = np.array([0, 0, 1, -1], np.int8)
LONGEST_SWEEP = 2**60  # nanoseconds, times the number of groups


@dataclass(frozen=True)
class Sharing:
    """Preempted service whose timing follows from the servers never idling: min(N, servers) are
    busy. Y(t) then depends on the past, which `backlog` sums up in server-nanoseconds."""

    servers: int
    backlog: float


@dataclass(frozen=True)
class Steps:
    """The state during each [time, time + length), in nanoseconds. No step is empty.

    Groups lie end to end on the time axis, so that one sort serves them all.
    """

    time: np.ndarray
    length: np.ndarray
    cells: np.ndarray  # the first step of each interval of each group
    in_system: np.ndarray
    entered: np.ndarray  # rows so far, the carried included
    waiting: np.ndarray | None = None
    busy: np.ndarray | None = None  # servers held
    work: np.ndarray | None = None  # Y at the step's start; it falls at the rate `busy`


def sweep(
    visits: Visits,
    edges: np.ndarray,
    group: np.ndarray | None = None,
    groups: int = 1,
    sharing: Sharing | None = None,
) -> Steps:
    """The steps from edges[0] to edges[-1] of visits that entered before the last edge."""
    start, end = int(edges[0]), int(edges[-1])
    span = end - start
    shift = -start if group is None else group * span - start
    origins = np.arange(groups) * span
    cell_times = (origins[:, None] + (edges[:-1] - start)).ravel()
    begin = visits.first_served if sharing else visits.begin

    def events(times: np.ndarray, kind: int) -> np.ndarray:
        keys = np.clip(times, start, end)
        keys += shift
        keys <<= 2
        keys |= kind
        return keys

    parts = [events(visits.enter, _ARRIVE), events(visits.leave, _LEAVE)]
    parts += [] if begin is None else [events(begin, _BEGIN)]
    keys = np.concatenate([*parts, cell_times << 2, [(groups * span) << 2]])
    order = None if visits.held is None else np.argsort(keys)
    if order is None:
        keys.sort()
    else:
        keys = keys[order]
    kind = (keys & 3).astype(np.uint8)
    keys >>= 2
    # Only the state after all events of an instant exists, so their order does not matter.
    last = np.flatnonzero(keys[1:] != keys[:-1])
    time = keys.take(last)
    length = np.diff(time, append=groups * span).astype(np.float64)
    cells = np.searchsorted(time, cell_times)

    def level(changes: np.ndarray) -> np.ndarray:
        return np.cumsum(changes, dtype=np.int32 if changes.itemsize == 1 else None).take(last)

    in_system, entered = level(_IN_SYSTEM.take(kind)), level(kind == _ARRIVE)
    time += start
    if begin is None:
        return Steps(time, length, cells, in_system, entered)

    busy = serving = level(_IN_SERVICE.take(kind))
    if visits.held is not None:
        held, rest = visits.held.astype(np.int64), np.zeros(len(cell_times) + 1, np.int64)
        busy = level(np.concatenate([0 * held, -held, held, rest])[order])
    if sharing:
        serving, busy = np.minimum(serving, sharing.servers), np.minimum(busy, sharing.servers)
    firsts = cells[:: len(edges) - 1]
    work = _unfinished_work(visits, start, group, firsts, entered, busy * length, sharing)
    if sharing:  # rounding in the log must not pile up from one busy period to the next
        emptied = np.maximum.accumulate(np.where(in_system == 0, np.arange(len(time)), -1))
        work -= np.append(work, 0)[emptied]
    work = np.maximum(work, 0) * (in_system > 0)
    return Steps(time, length, cells, in_system, entered, in_system - serving, busy, work)


def _unfinished_work(
    visits: Visits,
    start: int,
    group: np.ndarray | None,
    firsts: np.ndarray,
    entered: np.ndarray,
    done: np.ndarray,
    sharing: Sharing | None,
) -> np.ndarray:
    """Y = work arrived − work done, counted anew from the first step of each group."""
    brought = remaining_work(visits, start)
    if sharing:
        brought[: np.searchsorted(visits.enter, start)] = 0
    if group is not None:
        brought = brought[np.argsort(group.astype(np.int16), kind="stable")]
    arrived = np.concatenate([[0], np.cumsum(brought)])
    done_before = np.cumsum(done) - done
    work: np.ndarray = arrived.take(entered) - done_before
    if group is not None:
        sizes = np.bincount(group, minlength=len(firsts))
        inherited = arrived[np.cumsum(sizes) - sizes] - done_before[firsts]
        work -= np.repeat(inherited, np.diff(firsts, append=len(work)))
    return work + sharing.backlog if sharing else work


def remaining_work(visits: Visits, start: int) -> np.ndarray:
    """Each visit's work, less what was done before `start`."""
    assert visits.work is not None and visits.begin is not None
    work = visits.work.copy()
    carried = slice(np.searchsorted(visits.enter, start))
    served = (start - np.minimum(visits.begin[carried], start)).astype(np.float64)
    work[carried] -= served if visits.held is None else served * visits.held[carried]
    return work
