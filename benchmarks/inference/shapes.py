"""Simulated systems in the shapes that sites run, each with its truth."""

import itertools
from collections.abc import Callable, Iterator
from dataclasses import dataclass

import numpy as np

from benchmarks.inference import systems
from benchmarks.markdown import table
from opqueue.diagnosis.prepare import prepare
from opqueue.inference.results import Pool
from opqueue.trace.trace import Trace

SHARES, WORK = np.array([0.6, 0.3, 0.1]), np.array([0.5, 1.2, 3.4])  # of the three classes
SERVICES = ("gamma", "exponential", "lognormal")
WORKERS = (2, 4, 8, 16, 64)
FLEETS = ((2, 4), (3, 64), (5, 2), (20, 8), (50, 32), (200, 4), (200, 64))  # hosts, workers of each


@dataclass(frozen=True)
class Traffic:
    """Times are seconds."""

    arrival: np.ndarray
    service: np.ndarray
    classes: np.ndarray
    random: np.random.Generator

    @classmethod
    def of(cls, busy: float, count: int, service: str, random: np.random.Generator) -> "Traffic":
        """Keeps `busy` servers at work on average. The rate swings by half, in spells that last
        for about 30 service times."""
        mean = 0.03 * 5 ** random.random()
        spell = np.cumsum(random.random(count) < 1 / min(max(60, 30 * busy), count / 12))
        gaps = random.exponential(np.where(spell % 2, 2 / 3, 4 / 3)) * mean / busy
        classes = random.choice(len(SHARES), count, p=SHARES).astype(np.int16)
        work = systems.SERVICES[service](random, count) * WORK[classes] * mean
        return cls(gaps.cumsum(), work, classes, random)

    def log(self, departure: np.ndarray, host: np.ndarray | None = None) -> Trace:
        columns = {"class": self.classes} | ({} if host is None else {"server": host.astype("i2")})
        return systems.logged(self.arrival, departure, systems.MILLISECOND, **columns)

    def share(self, departure: np.ndarray) -> float:
        return float(1 - self.service.sum() / (departure - self.arrival).sum())

    def rate(self, servers: float) -> float:
        return float(servers / self.service.mean())


@dataclass(frozen=True)
class Truth:
    trace: Trace
    servers: list[int]  # of each host, or in each step of a schedule
    capacity: float
    share: float  # of response time that is queueing


Make = Callable[[float, int], Traffic]  # from the servers kept busy, and the requests


def _fleet(servers: list[int], rule: str, make: Make) -> Truth:
    speed = sum(servers) if rule == "least" else len(servers) * min(servers)
    traffic = make(0.72 * speed, max(12_000, min(60 * sum(servers), 600_000)))
    arrival, service = traffic.arrival, traffic.service
    if rule == "least":
        host, departure = systems.least_connections(arrival, service, servers)
    else:
        host = np.arange(len(arrival)) % len(servers)
        host = traffic.random.permutation(host) if rule == "random" else host
        departure = systems.by_host(arrival, service, host, servers)
    return Truth(
        traffic.log(departure, host), servers, traffic.rate(speed), traffic.share(departure)
    )


def equal_hosts(size: tuple[int, int], make: Make) -> Truth:
    return _fleet([size[1]] * size[0], "random" if size[0] % 2 else "turns", make)


def _unequal(hosts: int, workers: int) -> list[int]:
    """A tenth of them, or one, are a quarter smaller."""
    return [workers * 3 // 4 if number % 10 == 0 else workers for number in range(hosts)]


def unequal_hosts(size: tuple[int, int], make: Make) -> Truth:
    return _fleet(_unequal(*size), "turns", make)


def least_connections(size: tuple[int, int], make: Make) -> Truth:
    return _fleet(_unequal(*size), "least", make)


def pods(workers: int, make: Make) -> Truth:
    """200 pods, ten at a time, of which one is replaced every so often."""
    traffic = make(7.2 * workers, max(40_000, 3000 * workers))
    number = np.arange(len(traffic.arrival))
    generation = number * 191 // len(number)
    host = generation + (number - generation) % 10
    departure = systems.by_host(traffic.arrival, traffic.service, host, [workers] * 200)
    truth = [workers] * 200, traffic.rate(10 * workers), traffic.share(departure)
    return Truth(traffic.log(departure, host), *truth)


def _one_pool(workers: int, make: Make, busy: float = 0.72) -> tuple[Traffic, np.ndarray]:
    traffic = make(busy * workers, max(8000, 600 * workers))
    return traffic, systems.first_come(traffic.arrival, traffic.service, workers)


def static_files(workers: int, make: Make) -> Truth:
    """Half as many again are answered at once, and a thirtieth as many are long polls."""
    traffic, departure = _one_pool(workers, make)
    random, count = traffic.random, len(departure)
    instant, polls = random.uniform(0, 0.001, count // 2), random.uniform(1, 9, count // 30)
    came = random.choice(traffic.arrival, len(instant) + len(polls)) + 0.002
    kinds = np.repeat([3, 4], [len(instant), len(polls)]).astype(np.int16)
    every = Traffic(
        np.append(traffic.arrival, came),
        np.concatenate([traffic.service, instant, polls]),
        np.append(traffic.classes, kinds),
        random,
    )
    left = np.append(departure, came + every.service[count:])
    capacity = traffic.rate(workers) * len(left) / count
    return Truth(every.log(left), [workers], capacity, every.share(left))


def _on_the_way(traffic: Traffic, workers: int, inbound: np.ndarray, outbound: np.ndarray) -> Truth:
    order, departure = np.argsort(traffic.arrival + inbound), np.empty(len(inbound))
    joined = (traffic.arrival + inbound)[order]
    departure[order] = systems.first_come(joined, traffic.service[order], workers)
    waits = departure - traffic.arrival - inbound - traffic.service
    share = waits.sum() / (departure + outbound - traffic.arrival).sum()
    return Truth(traffic.log(departure + outbound), [workers], traffic.rate(workers), share)


def slow_clients(workers: int, make: Make) -> Truth:
    """From 1% to 5% pause for a mean of ten service times while they send."""
    traffic, departure = _one_pool(workers, make)
    random, count = traffic.random, len(departure)
    pauses = random.exponential(10 * traffic.service.mean(), count)
    slow = random.random(count) < random.uniform(0.01, 0.05)
    return _on_the_way(traffic, workers, pauses * slow, np.zeros(count))


def varying_delay(workers: int, make: Make) -> Truth:
    """Lightly loaded, behind a delay of a quarter to two fifths of the mean service."""
    traffic, departure = _one_pool(workers, make, 0.5)
    ways = traffic.random.uniform(0.12, 0.2, (2, len(departure))) * traffic.service.mean()
    return _on_the_way(traffic, workers, *ways)


def resized(workers: int, make: Make) -> Truth:
    counts = [workers, workers + max(1, workers // 4)]
    traffic = make(0.76 * workers, max(8000, 600 * workers))
    counts = counts[:: traffic.random.choice([1, -1])]
    at = traffic.arrival[-1] * traffic.random.uniform(0.3, 0.7)
    departure = systems.resized(traffic.arrival, traffic.service, *counts, at)
    return Truth(traffic.log(departure), counts, traffic.rate(counts[1]), traffic.share(departure))


def shared_cores(workers: int, make: Make) -> Truth:
    cores = max(1, workers // 4)
    traffic = make(0.72 * cores, max(8000, 300 * workers))
    departure = systems.contending(
        traffic.arrival, traffic.service, workers, lambda j: min(j, cores)
    )
    truth = [workers], traffic.rate(cores), traffic.share(departure)
    return Truth(traffic.log(departure), *truth)


def out_of_turn(workers: int, make: Make) -> Truth:
    """Shortest first, or by the priority of classes."""
    traffic, _ = _one_pool(workers, make)
    key = traffic.service if traffic.random.random() < 0.5 else traffic.classes
    departure = systems.in_order(traffic.arrival, traffic.service, workers, key)
    return Truth(traffic.log(departure), [workers], traffic.rate(workers), traffic.share(departure))


def whole_seconds(workers: int, make: Make) -> Truth:
    traffic = make(0.76 * workers, max(20_000, 1500 * workers))
    departure = systems.first_come(traffic.arrival, traffic.service, workers)
    trace = systems.logged_in_seconds(traffic.arrival, departure, traffic.classes)
    return Truth(trace, [workers], traffic.rate(workers), traffic.share(departure))


SHAPES: dict[str, tuple[Callable[..., Truth], tuple[object, ...]]] = {
    "Equal hosts": (equal_hosts, FLEETS),
    "Unequal hosts": (unequal_hosts, FLEETS),
    "Least connections": (least_connections, FLEETS),
    "Short-lived pods": (pods, WORKERS),
    "Static files, long polls": (static_files, WORKERS),
    "Slow clients": (slow_clients, WORKERS),
    "Varying delay, light load": (varying_delay, WORKERS),
    "Resized": (resized, WORKERS),
    "Shared cores": (shared_cores, WORKERS),
    "Shortest first, priority": (out_of_turn, WORKERS),
    "Whole seconds": (whole_seconds, WORKERS),
}
COUNTS = ("exact", "in range", "no count", "outside range")
CAPACITIES = ("within 10%", "within 20%", "true bound", "wrong")
QUEUEING = ("within 10 points", "none", "off")


def simulate(shape: str, size: object, service: str, seed: object) -> Truth:
    random = np.random.default_rng(seed)  # type: ignore[arg-type]
    return SHAPES[shape][0](size, lambda busy, count: Traffic.of(busy, count, service, random))


def judge(truth: Truth) -> tuple[str, str, str]:
    """One of each of COUNTS, CAPACITIES and QUEUEING."""
    prepared = prepare(truth.trace)
    layout, capacity = prepared.layouts[-1], prepared.capacity(-1)
    if layout.hosts:
        pairs = [(host.pool, truth.servers[int(name[6:])]) for name, host in layout.hosts.items()]
        counts = max((_verdict(pool, [count]) for pool, count in pairs), key=COUNTS.index)
    else:
        hosts = len(truth.trace.labels["server"]) > 1
        counts = _verdict(layout.pool, [sum(truth.servers)] if hosts else truth.servers)
    error = abs((capacity.throughput or 0) / truth.capacity - 1)
    bound = not capacity.throughput and (capacity.range or [0])[0] <= truth.capacity
    share = capacity.queueing_share
    return (
        counts,
        CAPACITIES[0 if error <= 0.1 else 1 if error <= 0.2 else 2 if bound else 3],
        QUEUEING[1 if share is None else 0 if abs(share - truth.share) <= 0.1 else 2],
    )


def _verdict(pool: Pool, truth: list[int]) -> str:
    if ([step.count for step in pool.schedule] or [pool.count]) == truth:
        return "exact"
    if not pool.known or pool.basis == "assumed":
        return "no count"
    low, high = pool.range or (0, 0)
    inside = len(pool.schedule or [pool]) == len(truth) and low <= min(truth) <= max(truth) <= high
    return "in range" if inside else "outside range"


def accuracy(seed: int) -> Iterator[str]:
    found = {
        shape: [
            judge(simulate(shape, size, service, [seed, number, run]))
            for run, (size, service) in enumerate(itertools.product(sizes, SERVICES))
        ]
        for number, (shape, (_, sizes)) in enumerate(SHAPES.items())
    }
    found["All"] = [verdicts for runs in found.values() for verdicts in runs]
    columns = (*COUNTS, *CAPACITIES, *QUEUEING)
    rows = [
        [shape, len(runs), *(sum(column in verdicts for verdicts in runs) for column in columns)]
        for shape, runs in found.items()
    ]
    yield table(["shape", "runs", *columns], rows)
