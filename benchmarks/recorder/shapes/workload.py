"""Seeded requests: when each is due, and how long it would take by itself."""

from collections.abc import Callable
from dataclasses import dataclass
from random import Random

SECONDS = 40
CALM, BURST = (3.0, 7.0), (1.2, 2.5)  # least and most seconds in each phase
LARGE = 600_000  # bytes: more than the socket buffers hold, so that nginx waits for the reader


@dataclass(frozen=True)
class Route:
    path: str
    share: float  # of requests
    work: Callable[[Random], float]  # relative to the other routes; in seconds if outside
    size: int = 900
    outside: bool = False  # holds no worker


@dataclass(frozen=True)
class Workload:
    routes: tuple[Route, ...]
    rate: int  # per second
    work: float  # mean seconds for which a request holds a worker
    seed: int
    burst: float = 2.3  # typical arrival rate in a burst over that in a calm
    delay: tuple[float, float] = (0, 0)  # least and most seconds between the front and the pool
    slow: float = 0.0  # share of clients that pause while sending; large answers are read slowly
    users: int = 0  # of a closed loop, which ignores when requests are due
    think: float = 0.0  # mean seconds


@dataclass(frozen=True)
class Request:
    due: float
    path: str
    size: int
    work: float
    delay: float
    send_pause: float
    read_pause: float
    think: float

    @property
    def nominal(self) -> float:
        """Seconds by itself, but for the servers' overhead."""
        return self.work + self.delay + self.send_pause + self.read_pause


def generate(load: Workload) -> list[Request]:
    rng = Random(load.seed)
    times = _arrivals(load, rng)
    routes = rng.choices(load.routes, [route.share for route in load.routes], k=len(times))
    draws = [(route, route.work(rng)) for route in routes]
    pooled = [work for route, work in draws if not route.outside]
    scale = load.work * len(pooled) / sum(pooled)
    return [
        Request(
            due=due - times[0],
            path=route.path.format(id=rng.randrange(1, 100_000)),
            size=route.size,
            work=work if route.outside else work * scale,
            delay=rng.uniform(*load.delay),
            send_pause=rng.uniform(0.1, 1.2) * (rng.random() < load.slow),
            read_pause=rng.uniform(0.3, 1.5) * (route.size == LARGE and rng.random() < 0.4),
            think=rng.expovariate(1) * load.think,
        )
        for due, (route, work) in zip(times, draws, strict=True)
    ]


def _arrivals(load: Workload, rng: Random) -> list[float]:
    """Poisson arrivals, given their number, in calms and in bursts of differing height."""
    phases, weights, now = [], [], 0.0
    while now < SECONDS:
        for span, height in (CALM, 1), (BURST, load.burst * rng.uniform(0.85, 1.15)):
            end = min(now + rng.uniform(*span), SECONDS)
            phases.append((now, end))
            weights.append((end - now) * height)
            now = end
    chosen = rng.choices(phases, weights, k=load.rate * SECONDS)
    return sorted(rng.uniform(*phase) for phase in chosen)


def stratified(requests: list[Request], size: int) -> list[list[Request]]:
    """Split into shuffled samples that each span the range of work, so a few stand for all."""
    rng = Random(0)
    ranked = sorted(requests, key=lambda request: request.nominal)
    count = len(ranked) // size
    samples = [ranked[first::count] for first in rng.sample(range(count), count)]
    return [rng.sample(sample, len(sample)) for sample in samples]
