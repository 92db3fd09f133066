"""Plain event-by-event simulations of pools, and of systems that only look like one.

They share no code with opqueue's inference or replay. Times are float seconds.
"""

import heapq
import math
import tempfile
import time
from collections.abc import Callable

import numpy as np

import opqueue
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


def in_order(arrival: np.ndarray, service: np.ndarray, servers: int, key: np.ndarray) -> np.ndarray:
    """Departures when a free server takes the waiting request with the lowest key."""
    free, departures, coming = [0.0] * servers, np.empty(len(arrival)), 0
    waiting: list[tuple[float, int]] = []
    now = 0.0
    for _ in range(len(arrival)):
        now = max(now, free[0]) if waiting else max(now, free[0], arrival[coming])
        while coming < len(arrival) and arrival[coming] <= now:
            heapq.heappush(waiting, (key[coming], coming))
            coming += 1
        number = heapq.heappop(waiting)[1]
        departures[number] = now + service[number]
        heapq.heapreplace(free, departures[number])
    return departures


def contending(
    arrival: np.ndarray, work: np.ndarray, servers: int, speed: Callable[[int], float]
) -> np.ndarray:
    """Departures when requests take turns at the servers, and j in service do `speed(j)`."""
    departures, started = np.empty(len(arrival)), 0
    serving: list[tuple[float, int]] = []
    now = progress = 0.0
    for arrived, came in enumerate([*arrival.tolist(), math.inf]):
        while True:
            while started < arrived and len(serving) < servers:
                heapq.heappush(serving, (progress + work[started], started))
                started += 1
            pace = speed(len(serving)) / len(serving) if serving else 0.0
            if not serving or now + (serving[0][0] - progress) / pace > came:
                break
            now += (serving[0][0] - progress) / pace
            progress, done = heapq.heappop(serving)
            departures[done] = now
        progress, now = progress + (pace and (came - now) * pace), came
    return departures


def least_connections(
    arrival: np.ndarray, service: np.ndarray, servers: list[int]
) -> tuple[np.ndarray, np.ndarray]:
    """The host and the departure of each request. Ties go to each host in turn."""
    free = [[0.0] * count for count in servers]
    present, hosts, departures = np.zeros(len(servers)), [], []
    leaving: list[tuple[float, int]] = []
    for number, (came, work) in enumerate(zip(arrival.tolist(), service.tolist(), strict=True)):
        while leaving and leaving[0][0] <= came:
            present[heapq.heappop(leaving)[1]] -= 1
        fewest = np.flatnonzero(present == present.min())
        hosts.append(host := int(fewest[number % len(fewest)]))
        departures.append(max(came, free[host][0]) + work)
        heapq.heapreplace(free[host], departures[-1])
        heapq.heappush(leaving, (departures[-1], host))
        present[host] += 1
    return np.array(hosts), np.array(departures)


def by_host(
    arrival: np.ndarray, service: np.ndarray, host: np.ndarray, servers: list[int]
) -> np.ndarray:
    departure = np.empty(len(arrival))
    for number, count in enumerate(servers):
        own = np.flatnonzero(host == number)
        departure[own] = first_come(arrival[own], service[own], count)
    return departure


def resized(
    arrival: np.ndarray, service: np.ndarray, before: int, after: int, at: float
) -> np.ndarray:
    """First come, first served. A server that is taken away finishes its request first."""
    free, departures, changed = [0.0] * before, [], False
    for came, work in zip(arrival.tolist(), service.tolist(), strict=True):
        if not changed and max(came, free[0]) >= at:
            free, changed = sorted([*free, *[at] * (after - before)])[-after:], True
        departures.append(max(came, free[0]) + work)
        heapq.heapreplace(free, departures[-1])
    return np.array(departures)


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
    labels = {
        name: tuple(f"{name}{code}" for code in range(columns[name].max() + 1))
        for name in ("class", "server")
        if name in columns
    }
    return builder.finish(Meta(zone="UTC", resolution=tick), labels)


def logged_in_seconds(
    arrival: np.ndarray, departure: np.ndarray, classes: np.ndarray | None = None
) -> Trace:
    """As nginx's usual log has it: the second in which each left, and its response time."""
    order = np.argsort(departure, kind="stable")
    seconds, responses = departure[order].astype(int), (departure - arrival)[order]
    paths = np.zeros(len(order), int) if classes is None else classes[order]
    times = {
        second: time.strftime("%d/%b/%Y:%H:%M:%S", time.gmtime(_EPOCH // 10**9 + second))
        for second in set(seconds.tolist())
    }
    lines = (
        f'127.0.0.1 - - [{times[second]} +0000] "GET /{chr(97 + path)} HTTP/1.1" 200 5 "-" "-" '
        f"rt={response:.3f}\n"
        for second, path, response in zip(
            seconds.tolist(), paths.tolist(), responses.tolist(), strict=True
        )
    )
    with tempfile.NamedTemporaryFile("w", suffix=".log") as log:
        log.writelines(lines)
        log.flush()
        return opqueue.read(log.name)
