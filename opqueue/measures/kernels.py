"""The sweep's and the totals' inner loops, compiled. They pay from about a million requests.

The tests hold them and the numpy code to the same naive reference. They call none of numpy's
mathematics, since cached code that does makes numba import scipy.
"""

import numpy as np

from opqueue.runtime.jit import inlined, kernel, unsigned

ARRIVE, BEGIN, LEAVE = range(3)
_LAST_KEY = np.iinfo(np.int64).max

# The rows of the kernels' results, by the names that `Totals` has for them.
STEP_TOTALS = (
    *("in_system_area", "in_system_max", "in_system_min", "busy_time"),
    *("waiting_area", "waiting_max", "in_service_area", "in_service_max"),
    *("work_area", "work_max", "work_min"),
)
FLOW_TOTALS = (
    *("response_count", "response_sum", "response_max", "wait_count", "wait_sum", "wait_max"),
    *("service_count", "service_sum", "service_max", "service_squares"),
    *("arrivals", "work_arrived", "departures", "no_outcome"),
    *("served", "failed", "abandoned", "rejected"),
)
_Eleven = tuple[float, ...]  # STEP_TOTALS, as numbers that the compiler can keep in registers
_UNTOUCHED = tuple(np.inf if name.endswith("_min") else 0.0 for name in STEP_TOTALS)
# By kind of event. Looking these up costs less than a branch that cannot be predicted.
_ARRIVES, _BEGINS, _LEAVES = np.eye(3, 4, dtype=np.int64)


@inlined
def _higher(one: float, other: float) -> float:
    """One instruction, where `max` takes several to look for NaN."""
    return one if one > other else other


@inlined
def _lower(one: float, other: float) -> float:
    return one if one < other else other


@kernel
def event_keys(times: np.ndarray, start: int, end: int, bits: int) -> np.ndarray:
    """Each time, clipped and counted from `start`, with its row in the low `bits`."""
    keys = np.empty(len(times) + 1, np.int64)
    for row in range(len(times)):
        keys[row] = (min(max(times[row], start), end) - start) << bits | row
    keys[-1] = _LAST_KEY
    return keys


@kernel
def merge(
    enter: np.ndarray, begin: np.ndarray, leave: np.ndarray, bits: int
) -> tuple[np.ndarray, np.ndarray]:
    """Three sorted lists of keys as one: each event's time, and its row * 4 + kind."""
    count = len(enter) + len(begin) + len(leave) - 3
    times, events = np.empty(count, np.int64), np.empty(count, np.int32)
    e = b = d = 0
    for at in range(count):
        # Arithmetic in place of branches, since the order of kinds cannot be predicted.
        entering, beginning = enter[unsigned(e)], begin[unsigned(b)]
        key = min(entering, beginning, leave[unsigned(d)])
        enters = key == entering
        begins = (key == beginning) & ~enters
        leaves = ~(enters | begins)
        e, b, d = e + enters, b + begins, d + leaves
        times[at] = key >> bits
        events[at] = (key & ((1 << bits) - 1)) * 4 + BEGIN * begins + LEAVE * leaves
    return times, events


@kernel
def steps(
    times: np.ndarray, events: np.ndarray, held: np.ndarray, brought: np.ndarray, edges: np.ndarray
) -> tuple[np.ndarray, np.ndarray, np.ndarray, np.ndarray]:
    """The state after each instant: times; N, entered, waiting; busy; Y. `edges` start at 0."""
    most = len(times) + len(edges)
    time, counts = np.empty(most, np.int64), np.empty((3, most), np.int32)
    busy, work = np.empty(most, np.int64), np.empty(most, np.float64)
    now = step = at = in_system = entered = serving = servers = 0
    backlog = 0.0
    for edge in edges[1:]:
        while True:
            inside = at < len(times) and times[unsigned(at)] < edge
            following = times[unsigned(at)] if inside else edge
            # Written after every event, and kept only once time moves on.
            to = unsigned(step)
            time[to], busy[to] = now, servers
            work[to] = _lower(_higher(backlog, 0.0), in_system * 1e290)
            counts[0, to], counts[1, to], counts[2, to] = in_system, entered, in_system - serving
            step += following > now
            done = servers * float(following - now)
            now = following
            if not inside:
                backlog -= done
                break
            row, kind = unsigned(events[unsigned(at)] >> 2), events[unsigned(at)] & 3
            at += 1
            arrives, change = _ARRIVES[kind], _BEGINS[kind] - _LEAVES[kind]
            in_system += arrives - _LEAVES[kind]
            entered += arrives
            serving += change
            servers += change * (held[row] if len(held) else 1)
            backlog += (brought[row] * arrives if len(brought) else 0.0) - done
    return time[:step], counts[:, :step], busy[:step], work[:step]


@inlined
def _with_step(
    so_far: _Eleven, length: float, in_system: float, waiting: float, busy: float, work: float
) -> _Eleven:
    """STEP_TOTALS with one more step. An empty step is a state that never held."""
    ceiling = length * 1e280  # no level reaches it, unless the step is empty
    floor = _higher(1e280 - ceiling, 0.0)
    left = _higher(work - busy * length, 0.0)
    return (
        so_far[0] + in_system * length,
        _higher(so_far[1], _lower(in_system, ceiling)),
        _lower(so_far[2], in_system + floor),
        so_far[3] + length * _lower(in_system, 1.0),
        so_far[4] + waiting * length,
        _higher(so_far[5], _lower(waiting, ceiling)),
        so_far[6] + busy * length,
        _higher(so_far[7], _lower(busy, ceiling)),
        so_far[8] + (work + left) * length / 2,
        _higher(so_far[9], _lower(work, ceiling)),
        _lower(so_far[10], left + floor),
    )


@inlined
def _store(totals: np.ndarray, at: int, found: _Eleven) -> None:
    for column in range(len(found)):
        totals[at, column] = found[column]


@kernel
def interval_totals(
    length: np.ndarray,
    in_system: np.ndarray,
    waiting: np.ndarray,
    busy: np.ndarray,
    work: np.ndarray,
    bounds: np.ndarray,
) -> np.ndarray:
    """STEP_TOTALS of the steps between each two of `bounds`."""
    totals = np.empty((len(bounds) - 1, len(_UNTOUCHED)))
    for cell in range(len(totals)):
        found: _Eleven = _UNTOUCHED
        for at in range(unsigned(bounds[cell]), unsigned(bounds[cell + 1])):
            levels = float(in_system[at]), float(waiting[at]), float(busy[at])
            found = _with_step(found, length[at], levels[0], levels[1], levels[2], work[at])
        _store(totals, cell, found)
    return totals


@inlined
def _loaded(t: np.ndarray, at: int) -> _Eleven:
    first = t[at, 0], t[at, 1], t[at, 2], t[at, 3], t[at, 4], t[at, 5]
    return (*first, t[at, 6], t[at, 7], t[at, 8], t[at, 9], t[at, 10])


@kernel
def group_totals(
    times: np.ndarray,
    events: np.ndarray,
    held: np.ndarray,
    brought: np.ndarray,
    group: np.ndarray,
    groups: int,
    span: int,
) -> np.ndarray:
    """STEP_TOTALS of each group over [0, span)."""
    totals, since = np.empty((groups, len(_UNTOUCHED))), np.zeros(groups, np.int64)
    states = np.zeros((groups, 4))  # N, waiting, busy, Y
    for cell in range(groups):
        _store(totals, cell, _UNTOUCHED)
    for at in range(len(times)):
        row, kind = unsigned(events[at] >> 2), events[at] & 3
        own = unsigned(group[row])
        length, since[own] = float(times[at] - since[own]), times[at]
        in_system, waiting, busy = states[own, 0], states[own, 1], states[own, 2]
        work = _lower(_higher(states[own, 3], 0.0), in_system * 1e290)
        _store(
            totals, own, _with_step(_loaded(totals, own), length, in_system, waiting, busy, work)
        )
        arrives, begins, leaves = _ARRIVES[kind], _BEGINS[kind], _LEAVES[kind]
        states[own, 0] = in_system + (arrives - leaves)
        states[own, 1] = waiting + (arrives - begins)
        states[own, 2] = busy + (begins - leaves) * (held[row] if len(held) else 1)
        states[own, 3] += (brought[row] * arrives if len(brought) else 0.0) - busy * length
    for cell in range(groups):  # every row has left by now, at the span's end if not before
        rest = float(span - since[cell])
        _store(totals, cell, _with_step(_loaded(totals, cell), rest, 0.0, 0.0, 0.0, 0.0))
    return totals


@kernel
def flow_totals(
    arriving: np.ndarray,
    departing: np.ndarray,
    work: np.ndarray,
    outcome: np.ndarray,
    durations: np.ndarray,
    arrival_cell: np.ndarray,
    departure_cell: np.ndarray,
    cells: int,
) -> np.ndarray:
    """FLOW_TOTALS by cell. `durations` has response, wait and service, negative where unknown."""
    totals = np.zeros((cells, 18))
    for row in range(len(arriving)):
        if arriving[row]:
            cell = unsigned(arrival_cell[row])
            totals[cell, 10] += 1
            totals[cell, 11] += work[row] if len(work) else 0.0
        if departing[row]:
            cell = unsigned(departure_cell[row])
            totals[cell, 12] += 1
            totals[cell, unsigned(14 + outcome[row])] += 1
            for kind in range(3):
                value = durations[kind, row] if kind < len(durations) else -1.0
                if value >= 0:
                    totals[cell, 3 * kind] += 1
                    totals[cell, 3 * kind + 1] += value
                    totals[cell, 3 * kind + 2] = _higher(totals[cell, 3 * kind + 2], value)
                    if kind == 2:
                        totals[cell, 9] += value * value
    return totals


@kernel
def intervals_of(inner: np.ndarray, times: np.ndarray, lag: int, first: int) -> np.ndarray:
    """`first` plus how many of `inner` are at most each time - lag. Times are nearly in order."""
    cells, at = np.empty(len(times), np.int64), 0
    for row in range(len(times)):
        time = times[row] - lag
        if (at > 0 and inner[at - 1] > time) or (at < len(inner) and inner[at] <= time):
            at, high = 0, len(inner)
            while at < high:
                middle = (at + high) // 2
                at, high = (middle + 1, high) if inner[middle] <= time else (at, middle)
        cells[row] = first + at
    return cells


@kernel
def bucket_counts(
    cell: np.ndarray, cells: int, number: np.ndarray
) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """Each cell and bucket number that occurs, in order, and how often. Negative numbers do not."""
    low, high = 1 << 40, 0
    for row in range(len(number)):
        low, high = min(low, number[row] if number[row] > 0 else 1 << 40), max(high, number[row])
    low = min(low, high + 1) - 1  # 0 takes the place below the others, to which it is far
    counts = np.zeros((cells, high - low + 1), np.int32)
    for row in range(len(number)):
        counts[unsigned(cell[row]), unsigned(max(number[row] - low, 0))] += number[row] >= 0
    found, size = np.empty((3, min(counts.size, len(number))), np.int64), 0
    for own in range(cells):
        for at in range(counts.shape[1]):
            if counts[own, at]:
                found[0, size], found[1, size] = own, low + at if at else 0
                found[2, size] = counts[own, at]
                size += 1
    return found[0, :size], found[1, :size], found[2, :size].copy()
