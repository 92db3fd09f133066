"""Plain event-by-event simulations of pools, and of systems that only look like one.

They share no code with opqueue's inference or replay. Times are float seconds.
"""

import heapq
import math
from collections.abc import Callable

import numpy as np

from opqueue.trace.builder import TraceBuilder
from opqueue.trace.meta import Meta
from opqueue.trace.rows import Rows
from opqueue.trace.trace import Trace

MILLISECOND = 10**6
_EPOCH = 1_700_000_000 * 10**9

Draw = Callable[[np.random.Generator, int], np.ndarray]

# Each has mean 1.
SERVICES: dict[str, Draw] = {
    "constant": lambda random, size: np.ones(size),
    "gamma": lambda random, size: random.gamma(4, 1 / 4, size),
    "exponential": lambda random, size: random.exponential(1, size),
    "lognormal": lambda random, size: random.lognormal(-(1.2**2) / 2, 1.2, size),
    "pareto": lambda random, size: (1 + random.pareto(1.8, size)) * 0.8 / 1.8,
}


def poisson(random: np.random.Generator, size: int) -> np.ndarray:
    """Arrival times at rate 1."""
    return np.cumsum(random.exponential(1, size))


def bursty(random: np.random.Generator, size: int) -> np.ndarray:
    """At a mean rate of 1: spells of about 40 requests each, at rates 3 and 0.6 in turn."""
    spell = np.cumsum(random.random(size) < 1 / 40)
    return np.cumsum(random.exponential(np.where(spell % 2, 1 / 3, 5 / 3)))


ARRIVALS: dict[str, Draw] = {"poisson": poisson, "bursty": bursty}


def first_come(arrival: np.ndarray, service: np.ndarray, servers: int) -> np.ndarray:
    """Departures when each request takes the server that is free first."""
    free, departures = [0.0] * servers, []
    for came, work in zip(arrival.tolist(), service.tolist(), strict=True):
        departures.append(max(came, free[0]) + work)
        heapq.heapreplace(free, departures[-1])
    return np.array(departures)


def shared(arrival: np.ndarray, service: np.ndarray, speed: Callable[[int], float]) -> np.ndarray:
    """Departures when all N requests present advance together, each at `speed(N)`."""
    departures = np.empty(len(arrival))
    present: list[tuple[float, int]] = []
    now = progress = 0.0
    works = [*service.tolist(), 0.0]
    for number, came in enumerate([*arrival.tolist(), math.inf]):
        while present:
            rate = speed(len(present))
            due = now + (present[0][0] - progress) / rate
            if due > came:
                progress += (came - now) * rate
                break
            progress, done = heapq.heappop(present)
            now = departures[done] = due
        now = came
        heapq.heappush(present, (progress + works[number], number))
    return departures


def sharing(arrival: np.ndarray, service: np.ndarray, servers: int) -> np.ndarray:
    return shared(arrival, service, lambda crowd: min(1, servers / crowd))


DISCIPLINES = {"fcfs": first_come, "ps": sharing}


def slowed_by_crowd(arrival: np.ndarray, service: np.ndarray, slope: float) -> np.ndarray:
    """No queue, but a request takes longer the more others it finds, up to three times."""
    present: list[float] = []
    departures = []
    for came, work in zip(arrival.tolist(), service.tolist(), strict=True):
        while present and present[0] <= came:
            heapq.heappop(present)
        departures.append(came + work * min(3, 1 + slope * len(present)))
        heapq.heappush(present, departures[-1])
    return np.array(departures)


def stalled(arrival: np.ndarray, service: np.ndarray, every: float, pause: float) -> np.ndarray:
    """No queue, but all work stops for `pause` after each `every` seconds of running."""
    rounds, within = np.divmod(arrival, every + pause)
    finished = rounds * every + np.minimum(within, every) + service
    return finished + finished // every * pause


def closed_loop(
    clients: int, think: np.ndarray, service: np.ndarray, servers: int
) -> tuple[np.ndarray, np.ndarray]:
    """Arrivals and departures when each client pauses after its answer and then asks again."""
    ready = (np.arange(clients) * (think.mean() + service.mean()) / clients).tolist()
    free, arrivals, departures = [0.0] * servers, [], []
    for pause, work in zip(think.tolist(), service.tolist(), strict=True):
        arrivals.append(ready[0])
        departures.append(max(ready[0], free[0]) + work)
        heapq.heapreplace(free, departures[-1])
        heapq.heapreplace(ready, departures[-1] + pause)
    return np.array(arrivals), np.array(departures)


def stamps(seconds: np.ndarray, tick: int = MILLISECOND) -> np.ndarray:
    """As a clock with this step shows them, in nanoseconds."""
    return _EPOCH + np.floor(seconds * (1e9 / tick)).astype(np.int64) * tick


def logged(
    arrival: np.ndarray, departure: np.ndarray, tick: int = MILLISECOND, **columns: np.ndarray
) -> Trace:
    """The trace of a server's log: rounded stamps, and lines in order of departure."""
    rows = Rows({"arrival": stamps(arrival, tick), "departure": stamps(departure, tick), **columns})
    builder = TraceBuilder()
    builder.add(rows.take(np.argsort(departure, kind="stable")))
    return builder.finish(Meta(zone="UTC", resolution=tick))
