"""Each discipline as a plain SimPy model: it fills in the jobs' departures."""

import heapq
from abc import ABC, abstractmethod
from collections.abc import Callable, Generator, Sequence
from dataclasses import dataclass
from typing import Any

import simpy

Process = Generator[simpy.Event, None, None]


@dataclass
class Job:
    arrival: float
    service: float
    rank: int  # of its class; the lowest goes first
    departure: float = 0


ORDER: dict[str, Callable[[Job], float]] = {
    "lcfs": lambda job: -job.arrival,
    "sjf": lambda job: job.service,
    "priority": lambda job: job.rank,
    "cmu": lambda job: job.rank,
    "lcfs-pr": lambda job: -job.arrival,
    "priority-pr": lambda job: job.rank + job.arrival * 1e-9,
}


def serve(
    jobs: list[Job], discipline: str, servers: int, quantum: float, speeds: Sequence[float] = ()
) -> None:
    """With `speeds`, by the number in service from 0, requests slow each other down."""
    env = simpy.Environment()
    if speeds:
        admit = _Contending(env, speeds).admit
    elif discipline in ("srpt", "ps"):
        admit = (_ShortestRemaining if discipline == "srpt" else _Sharing)(env, servers).admit
    else:
        visit = _visitor(env, discipline, servers, quantum)

        def admit(job: Job) -> None:
            env.process(visit(job))

    def source() -> Process:
        for job in jobs:
            yield env.timeout(max(0, job.arrival - env.now))
            admit(job)

    env.process(source())
    env.run()


def _visitor(
    env: simpy.Environment, discipline: str, servers: int, quantum: float
) -> Callable[[Job], Process]:
    preempts = discipline.endswith("-pr")
    order = ORDER.get(discipline)
    kind = simpy.PriorityResource if order else simpy.Resource
    pool: Any = (simpy.PreemptiveResource if preempts else kind)(env, servers)
    turn = quantum if discipline == "rr" else float("inf")

    def visit(job: Job) -> Process:
        left = job.service
        while left > 0:
            with pool.request(order(job)) if order else pool.request() as request:
                began = None
                try:
                    yield request
                    began = env.now
                    yield env.timeout(min(left, turn))
                    left -= min(left, turn)
                except simpy.Interrupt:
                    left -= 0 if began is None else env.now - began
        job.departure = env.now

    return visit


class _Scheduler(ABC):
    """For disciplines that no SimPy resource has: one timer, reset at every event."""

    def __init__(self, env: simpy.Environment, servers: int) -> None:
        self.env, self.servers = env, servers
        self.timer: simpy.Event | None = None

    def wake_in(self, delay: float) -> None:
        self.timer = self.env.timeout(max(0, delay))
        self.timer.callbacks.append(self._ring)

    def _ring(self, event: simpy.Event) -> None:
        if event is self.timer:
            self.depart()

    @abstractmethod
    def depart(self) -> None: ...


class _Sharing(_Scheduler):
    """Jobs are keyed by how much service each job present will have had when they finish."""

    def __init__(self, env: simpy.Environment, servers: int) -> None:
        super().__init__(env, servers)
        self.jobs: list[tuple[float, float, Job]] = []
        self.attained = self.updated = self.rate = 0.0

    def admit(self, job: Job) -> None:
        self.attained += (self.env.now - self.updated) * self.rate
        heapq.heappush(self.jobs, (self.attained + job.service, job.arrival, job))
        self._plan()

    def depart(self) -> None:
        self.attained, _, job = heapq.heappop(self.jobs)
        job.departure = self.env.now
        self._plan()

    def _plan(self) -> None:
        self.updated, self.rate = self.env.now, 0
        if self.jobs:
            self.rate = min(1, self.servers / len(self.jobs))
            self.wake_in((self.jobs[0][0] - self.attained) / self.rate)


class _Contending:
    """First come, first served at a resource, and those who hold it share its speed."""

    def __init__(self, env: simpy.Environment, speeds: Sequence[float]) -> None:
        self.env, self.speeds = env, speeds
        self.workers = simpy.Resource(env, len(speeds) - 1)
        self.left: dict[simpy.Event, float] = {}
        self.updated = 0.0
        self.timer: simpy.Event | None = None

    def admit(self, job: Job) -> None:
        self.env.process(self._visit(job))

    def _visit(self, job: Job) -> Process:
        with self.workers.request() as request:
            yield request
            self._advance()
            self.left[done := self.env.event()] = job.service
            self._plan()
            yield done
        job.departure = self.env.now

    def _pace(self) -> float:
        return self.speeds[len(self.left)] / max(1, len(self.left))

    def _advance(self) -> None:
        done, self.updated = (self.env.now - self.updated) * self._pace(), self.env.now
        self.left = {event: work - done for event, work in self.left.items()}

    def _plan(self) -> None:
        if self.left:
            self.timer = self.env.timeout(max(0, min(self.left.values())) / self._pace())
            self.timer.callbacks.append(self._ring)

    def _ring(self, event: simpy.Event) -> None:
        if event is self.timer:
            self._advance()
            first = min(self.left, key=self.left.__getitem__)
            del self.left[first]
            first.succeed()
            self._plan()


class _ShortestRemaining(_Scheduler):
    """Running jobs are keyed by when they finish, waiting jobs by the work they have left."""

    def __init__(self, env: simpy.Environment, servers: int) -> None:
        super().__init__(env, servers)
        self.running: list[tuple[float, float, Job]] = []
        self.waiting: list[tuple[float, float, Job]] = []

    def admit(self, job: Job) -> None:
        self._start(job.service, job)
        if len(self.running) > self.servers:
            finish, arrival, longest = self.running.pop()
            heapq.heappush(self.waiting, (finish - self.env.now, arrival, longest))
        self.wake_in(self.running[0][0] - self.env.now)

    def depart(self) -> None:
        self.running.pop(0)[2].departure = self.env.now
        if self.waiting:
            left, _, job = heapq.heappop(self.waiting)
            self._start(left, job)
        if self.running:
            self.wake_in(self.running[0][0] - self.env.now)

    def _start(self, left: float, job: Job) -> None:
        self.running.append((self.env.now + left, job.arrival, job))
        self.running.sort()
