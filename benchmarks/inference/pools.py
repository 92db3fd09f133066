"""One simulated pool at a time, and systems that only look like one."""

import itertools
import time
from collections.abc import Callable, Iterator
from dataclasses import astuple, dataclass

import numpy as np

from benchmarks.inference import systems
from benchmarks.inference.systems import ARRIVALS, DISCIPLINES, SERVICES
from benchmarks.markdown import table
from opqueue.diagnosis.prepare import prepare
from opqueue.inference.results import Pool
from opqueue.trace.trace import Trace

COUNTS = (1, 2, 3, 4, 6, 8, 12, 16, 24, 32, 48, 64)
BANDS = ((1, 4), (6, 16), (24, 32), (48, 64))
QUEUEING = 0.2  # the share of requests that must wait for a run to count


@dataclass(frozen=True)
class Case:
    servers: int
    discipline: str
    arrivals: str
    service: str


@dataclass(frozen=True)
class Outcome:
    case: Case
    waited: float  # the share of requests
    delay: float  # seconds outside the pool
    pool: Pool
    seconds: float  # of CPU, to infer it

    @property
    def exact(self) -> bool:
        return self.pool.count == self.case.servers

    @property
    def in_range(self) -> bool:
        low, high = self.pool.range or (0, 0)
        return low <= self.case.servers <= high


def infer(trace: Trace) -> Pool:
    return prepare(trace).pools[-1]


def cases() -> list[Case]:
    return [Case(*c) for c in itertools.product(COUNTS, DISCIPLINES, ARRIVALS, SERVICES)]


def run(case: Case, requests: int, delayed: bool, random: np.random.Generator) -> Outcome:
    """With a mean service of 20 to 200 ms, and if `delayed` a fixed delay of up to a fifth of it.

    The load a solves c = a + β√a for a random β, which makes waiting as common at any c.
    """
    mean, spare = 0.02 * 10 ** random.random(), random.uniform(0.25, 1.0)
    load = ((spare**2 + 4 * case.servers) ** 0.5 - spare) ** 2 / 4
    delay = mean * random.uniform(0, 0.2) * delayed
    arrival = ARRIVALS[case.arrivals](random, requests) * mean / load
    service = SERVICES[case.service](random, requests) * mean
    departure = DISCIPLINES[case.discipline](arrival, service, case.servers)
    trace = systems.logged(arrival, departure + delay)
    began = time.process_time()
    pool = infer(trace)
    seconds = time.process_time() - began
    return Outcome(case, float(np.mean(departure - arrival - service > 1e-6)), delay, pool, seconds)


def without_queue(
    kind: str, case: Case, requests: int, random: np.random.Generator
) -> tuple[np.ndarray, np.ndarray]:
    """Arrivals and departures of a system in which nobody waits for a server, with about
    `case.servers` requests in it."""
    mean, crowd = 0.02 * 10 ** random.random(), case.servers
    arrival = ARRIVALS[case.arrivals](random, requests) * mean / crowd
    service = SERVICES[case.service](random, requests) * mean
    phase = 2 * np.pi * arrival / arrival[-1] * random.uniform(2, 30)
    pause = mean * random.uniform(2, 10)
    think = random.exponential(mean, requests) * (random.random() < 0.5)
    departures: dict[str, Callable[[], np.ndarray]] = {
        "unlimited servers": lambda: arrival + service,
        "service drifts": lambda: arrival + service * np.exp(0.7 * np.sin(phase)),
        "slower in a crowd": lambda: systems.slowed_by_crowd(arrival, service, 0.4 / crowd),
        "pauses": lambda: systems.stalled(arrival, service, 30 * pause, pause),
    }
    if kind == "closed loop":
        return systems.closed_loop(crowd + 1, think, service, crowd + 1)
    return arrival, departures[kind]()


DECOYS = ("unlimited servers", "service drifts", "slower in a crowd", "pauses", "closed loop")


def decoy_cases() -> list[Case]:
    return [Case(*c) for c in itertools.product((1, 4, 16, 64), ["none"], ARRIVALS, SERVICES)]


def _tally(label: list[object], outcomes: list[Outcome]) -> list[object]:
    exact = sum(o.exact for o in outcomes)
    silent = sum(o.pool.count is None for o in outcomes)
    near = sum(o.in_range and not o.exact for o in outcomes)
    share = f"{exact} ({exact / max(1, len(outcomes)):.1%})"
    return [*label, len(outcomes), share, near, len(outcomes) - exact - near - silent, silent]


def accuracy(requests: int, seed: int, delayed: bool) -> Iterator[str]:
    outcomes = [
        run(case, requests, delayed, np.random.default_rng([seed, number]))
        for number, case in enumerate(cases())
    ]
    counted = [outcome for outcome in outcomes if outcome.waited >= QUEUEING]
    rows = []
    for discipline, (low, high) in itertools.product(DISCIPLINES, BANDS):
        part = [o for o in counted if o.case.discipline == discipline]
        part = [o for o in part if low <= o.case.servers <= high]
        rows.append(_tally([discipline, f"{low} to {high}"], part))
    rows.append(_tally(["all", ""], counted))
    rows.append(_tally(["under a fifth wait", ""], [o for o in outcomes if o.waited < QUEUEING]))
    columns = ["runs", "exact", "wrong, truth in range", "wrong, outside range", "no count"]
    yield table(["discipline", "servers", *columns], rows)
    misses = [
        [*astuple(o.case), f"{o.waited:.0%}", o.pool.count, o.pool.range, o.pool.discipline]
        for o in outcomes
        if not o.exact or o.pool.discipline != o.case.discipline
    ]
    yield table([*Case.__annotations__, "waited", "inferred", "range", "as"], misses)
    seconds = [outcome.seconds for outcome in outcomes]
    yield f"CPU per inference: median {np.median(seconds):.3f} s, longest {max(seconds):.3f} s"


def findings(trace: Trace) -> tuple[bool, bool, bool]:
    """Whether it gets a count, a capacity, and a queueing share above 5%."""
    prepared = prepare(trace)
    capacity = prepared.capacity(-1)
    return (
        prepared.pools[-1].known,
        bool(capacity.throughput),
        (capacity.queueing_share or 0) > 0.05,
    )


def false_findings(requests: int, seed: int) -> Iterator[str]:
    rows = []
    for number, kind in enumerate(DECOYS):
        random = np.random.default_rng([seed, len(cases()) + number])
        runs = (without_queue(kind, case, requests, random) for case in decoy_cases())
        logs = (systems.logged, systems.logged_in_seconds)
        found = [findings(log(*times)) for times in runs for log in logs]
        rows.append([kind, len(found), *np.sum(found, axis=0)])
    yield table(["system without a queue", "logs", "count", "capacity", "queueing over 5%"], rows)
