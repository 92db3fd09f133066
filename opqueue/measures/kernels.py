"""The sweep's and the totals' inner loops, compiled. They pay from about a million requests.

The tests hold them and the numpy code to the same naive reference.
"""

import numpy as np

from opqueue.trace.compiled import kernel

ARRIVE, BEGIN, LEAVE = range(3)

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


@kernel
def event_keys(times: np.ndarray, start: int, end: int, bits: int) -> np.ndarray:
    """Each time, clipped and counted from `start`, with its row in the low `bits`."""
    keys = np.empty(len(times) + 1, np.int64)
    for row in range(len(times)):
        keys[row] = (min(max(times[row], start), end) - start) << bits | row
    keys[-1] = np.iinfo(np.int64).max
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
        key = min(enter[e], begin[b], leave[d])
        enters = key == enter[e]
        begins = (key == begin[b]) & ~enters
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
            inside = at < len(times) and times[at] < edge
            following = times[at] if inside else edge
            # Written after every event, and kept only once time moves on.
            time[step], busy[step], work[step] = now, servers, max(backlog, 0.0) * (in_system > 0)
            counts[0, step], counts[1, step] = in_system, entered
            counts[2, step] = in_system - serving
            step += following > now
            backlog -= servers * float(following - now)
            now = following
            if not inside:
                break
            row, kind = events[at] >> 2, events[at] & 3
            at += 1
            change = (kind == BEGIN) - (kind == LEAVE)
            in_system += (kind == ARRIVE) - (kind == LEAVE)
            entered += kind == ARRIVE
            serving += change
            servers += change * (held[row] if len(held) else 1)
            backlog += brought[row] * (kind == ARRIVE) if len(brought) else 0.0
    return time[:step], counts[:, :step], busy[:step], work[:step]


@kernel
def _account(
    totals: np.ndarray,
    cell: int,
    length: float,
    in_system: float,
    waiting: float,
    busy: float,
    work: float,
) -> None:
    """Adds one step to a cell's STEP_TOTALS. An empty step is a state that never held."""
    real = 1.0 if length > 0 else 0.0
    left = max(work - busy * length, 0.0)
    totals[cell, 0] += in_system * length
    totals[cell, 1] = max(totals[cell, 1], in_system * real)
    totals[cell, 2] = min(totals[cell, 2], in_system + (1 - real) * 1e300)
    totals[cell, 3] += length * (in_system > 0)
    totals[cell, 4] += waiting * length
    totals[cell, 5] = max(totals[cell, 5], waiting * real)
    totals[cell, 6] += busy * length
    totals[cell, 7] = max(totals[cell, 7], busy * real)
    totals[cell, 8] += (work + left) * length / 2
    totals[cell, 9] = max(totals[cell, 9], work * real)
    totals[cell, 10] = min(totals[cell, 10], left + (1 - real) * 1e300)


@kernel
def _untouched(cells: int) -> np.ndarray:
    totals = np.zeros((cells, 11))
    totals[:, 2] = totals[:, 10] = np.inf
    return totals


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
    totals = _untouched(len(bounds) - 1)
    for cell in range(len(totals)):
        for at in range(bounds[cell], bounds[cell + 1]):
            state = float(in_system[at]), float(waiting[at]), float(busy[at]), work[at]
            _account(totals, cell, length[at], *state)
    return totals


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
    totals, since = _untouched(groups), np.zeros(groups, np.int64)
    states = np.zeros((groups, 4))  # N, waiting, busy, Y
    for at in range(len(times)):
        row, kind = events[at] >> 2, events[at] & 3
        own = group[row]
        length, since[own] = float(times[at] - since[own]), times[at]
        in_system, waiting, busy, work = (
            states[own, 0],
            states[own, 1],
            states[own, 2],
            states[own, 3],
        )
        _account(totals, own, length, in_system, waiting, busy, max(work, 0.0) * (in_system > 0))
        arrives, begins, leaves = (
            1.0 * (kind == ARRIVE),
            1.0 * (kind == BEGIN),
            1.0 * (kind == LEAVE),
        )
        states[own, 0] = in_system + arrives - leaves
        states[own, 1] = waiting + arrives - begins
        states[own, 2] = busy + (begins - leaves) * (held[row] if len(held) else 1)
        states[own, 3] = work - busy * length + (brought[row] * arrives if len(brought) else 0.0)
    for own in range(groups):  # every row has left by now, at the span's end if not before
        _account(totals, own, float(span - since[own]), 0.0, 0.0, 0.0, 0.0)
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
            totals[arrival_cell[row], 10] += 1
            totals[arrival_cell[row], 11] += work[row] if len(work) else 0.0
        if departing[row]:
            cell = departure_cell[row]
            totals[cell, 12] += 1
            totals[cell, 14 + outcome[row]] += 1
            for kind in range(len(durations)):
                value = durations[kind, row]
                if value >= 0:
                    totals[cell, 3 * kind] += 1
                    totals[cell, 3 * kind + 1] += value
                    totals[cell, 3 * kind + 2] = max(totals[cell, 3 * kind + 2], value)
                    totals[cell, 9] += value * value if kind == 2 else 0.0
    return totals


@kernel
def intervals_of(inner: np.ndarray, times: np.ndarray, lag: int, first: int) -> np.ndarray:
    """`first` plus how many of `inner` are at most each time - lag. Times are nearly in order."""
    cells, at = np.empty(len(times), np.int64), 0
    for row in range(len(times)):
        time = times[row] - lag
        if (at > 0 and inner[at - 1] > time) or (at < len(inner) and inner[at] <= time):
            at = np.searchsorted(inner, time, "right")
        cells[row] = first + at
    return cells
