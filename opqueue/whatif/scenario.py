"""A change that a user asks about, and the system that it makes."""

import difflib
from collections.abc import Iterable, Mapping
from dataclasses import dataclass, field, replace
from typing import TypeVar

import numpy as np

from opqueue.disciplines import DISCIPLINES
from opqueue.errors import UsageError
from opqueue.measures.targets import matching
from opqueue.models.contention import SharedResource
from opqueue.simulation.system import AS_LOGGED, MOST_PER_HOST, MOST_QUEUES, SimulatedQueue, System
from opqueue.units import either
from opqueue.whatif.hosts import last_hosts, with_host_count
from opqueue.whatif.workload import Workload

EVERY_CLASS = "*"

T = TypeVar("T")


@dataclass(frozen=True)
class Scenario:
    """None keeps what the traced system had. Durations are nanoseconds."""

    servers: int | None = None  # of each pool
    pools: Mapping[str, int] = field(default_factory=dict)  # the servers of some, by name
    hosts: int | None = None
    cores: int | None = None  # of each host
    load: float = 1.0
    speed: Mapping[str, float] = field(default_factory=dict)  # by class; * matches anything
    discipline: str | None = None
    quantum: int | None = None
    capacity: int | None = None
    timeout: int | None = None
    dispatch: str | None = None
    priority: tuple[str, ...] = ()  # classes, the most urgent first
    cost: Mapping[str, float] = field(default_factory=dict)  # of a second's delay, for cmu
    seed: int = 0

    def resolved(self, logged: System, workload: Workload) -> "Scenario":
        """With the defaults spelled out, and without what its discipline does not use."""
        queues = logged.queues.values()
        fleets = (replace(self, pools={})._pooled(queue) for queue in queues if self.pools)
        hosts = dict.fromkeys(host.name for queue in fleets for host in queue.hosts)
        for pattern in self.pools:
            _pools_named(pattern, hosts)
        disciplines = {queue.discipline for queue in queues}
        disciplines = {self.discipline} if self.discipline else disciplines
        names = workload.trace.labels["class"]
        by_name = sorted(
            n for n, count in zip(names, workload.totals.served, strict=False) if count
        )
        quantum = self.quantum or max(1, int(float(f"{workload.totals.mean_service / 4:.0e}")))
        # A comma separates classes, unless it is part of a name.
        lists = ([text] if matching(text, names) else text.split(",") for text in self.priority)
        listed = [pattern.strip() for patterns in lists for pattern in patterns]
        used = {DISCIPLINES[name].option for name in disciplines}
        return replace(
            self,
            servers=self.servers or _only(map(self._servers, queues)),
            hosts=self.hosts or _only(len(last_hosts(q)) if q.hosts else None for q in queues),
            dispatch=_only(map(self._dispatch, queues)),
            quantum=quantum if "quantum" in used else None,
            priority=tuple(listed or by_name) if "priority" in used else (),
            cost=self.cost if "cost" in used else {},
            discipline=_only(disciplines),
        )

    @property
    def needs_count(self) -> bool:
        """Whether it changes more than load and speed."""
        return replace(self, load=1.0, speed={}, seed=0) != Scenario()

    def _servers(self, logged: SimulatedQueue) -> int | None:
        """Where the servers are what requests share, they are the cores."""
        shared = logged.discipline == "ps" and logged.contends
        return self.cores if self.cores and shared else logged.each

    def _dispatch(self, logged: SimulatedQueue) -> str:
        same = self.hosts in (None, len(last_hosts(logged)))
        return self.dispatch or (logged.dispatch if same else logged.balancing)

    def system(self, logged: System, workload: Workload) -> System:
        """Of a scenario that is `resolved`."""
        if logged.users and self.load > max(1, workload.totals.requests / 5 / logged.users.count):
            raise UsageError(
                f"--load: {self.load:g} times {logged.users.count:,} users would each send under 5 "
                "of the log's requests. Give a lower load, or a longer log."
            )
        queues = {code: self._queue(queue, workload) for code, queue in logged.queues.items()}
        stretch = 1 / _by_class(self.speed, workload, "--speed")
        by_class = any(queue.order.by_class for queue in queues.values())
        ranks = self._ranks(workload, stretch) if by_class else None
        return replace(
            logged, queues=queues, load=self.load, stretch=stretch, ranks=ranks, seed=self.seed
        )

    def _queue(self, logged: SimulatedQueue, workload: Workload) -> SimulatedQueue:
        queue = replace(
            self._pooled(logged),
            discipline=self.discipline or logged.discipline,
            quantum=self.quantum or 0,
            capacity=self.capacity,
            timeout=self.timeout,
        )
        apart = queue.dispatch != "shared"
        if workload.totals.widest > 1 and (apart or queue.order.interrupting):
            whole = [name for name, row in DISCIPLINES.items() if not row.interrupting]
            raise UsageError(
                f"Jobs here hold up to {workload.totals.widest:,} slots at once, which "
                f"{'several queues' if apart else queue.discipline} cannot schedule. "
                f"Use one shared queue under {either(whole)}."
            )
        if apart and not queue.hosts and queue.contends:
            raise UsageError(
                "--dispatch gives each server a queue, but these slow each other down as one pool. "
                "Add --to-hosts for several such pools."
            )
        if any(host.servers > MOST_PER_HOST for host in queue.hosts):
            raise UsageError(f"--to-servers: a host has at most {MOST_PER_HOST:,}. Give fewer.")
        if apart and not queue.hosts and (queue.shifts or queue.servers > MOST_QUEUES):
            raise UsageError(
                f"--dispatch needs a fixed number of servers, at most {MOST_QUEUES:,}. "
                "Give --to-servers."
            )
        turns = workload.totals.work * max(1, 1 / min(self.speed.values(), default=1))
        if queue.order.option == "quantum" and turns / queue.quantum > 1e9 + 100 * len(
            workload.trace
        ):
            raise UsageError(
                f"--quantum: so short a quantum would take {turns / queue.quantum:.0e} turns. "
                "Give a longer one, or use its limit, --discipline ps."
            )
        return queue

    def _pooled(self, logged: SimulatedQueue) -> SimulatedQueue:
        """With the scenario's hosts, servers and cores, behind its dispatch."""
        queue, dispatch = logged, self._dispatch(logged)
        if dispatch != AS_LOGGED and (logged.hosts or (self.hosts or 1) > 1):
            queue = with_host_count(logged, self.hosts or len(last_hosts(logged)))
            if dispatch != logged.balancing:
                queue = queue.with_hosts(replace(host, weight=1.0) for host in queue.hosts)
        queue = queue.with_servers(self.servers) if self.servers else queue
        for pattern, count in self.pools.items():
            names = matching(pattern, [host.name for host in queue.hosts])
            hosts = (h.with_servers(count) if h.name in names else h for h in queue.hosts)
            queue = queue.with_hosts(hosts) if names else queue
        if self.cores:
            cores = SharedResource(self.cores)
            queue = queue.with_contention(lambda _: cores)
        if dispatch == "shared" and queue.hosts:
            if queue.contends:
                raise UsageError(
                    "--dispatch shared makes one pool of all hosts, but requests slow each other "
                    "down on each. The nearest rule is --dispatch jsq."
                )
            queue = replace(queue, hosts=())
        return replace(queue, dispatch=dispatch)

    def _ranks(self, workload: Workload, stretch: np.ndarray) -> np.ndarray:
        totals = workload.totals
        if self.discipline and DISCIPLINES[self.discipline].option == "cost":
            service = np.maximum(totals.service * stretch, 1e-9) / np.maximum(totals.served, 1)
            urgency = _by_class(self.cost, workload, "--cost") / service * (totals.served > 0)
            return np.unique(-urgency, return_inverse=True)[1]
        ranks = np.full(len(totals.served), len(self.priority))
        codes = _codes(workload)
        for rank, pattern in reversed(list(enumerate(self.priority))):
            ranks[[codes[name] for name in classes_named(pattern, codes, "--priority")]] = rank
        return ranks


def _only(values: Iterable[T]) -> T | None:
    distinct = set(values)
    return distinct.pop() if len(distinct) == 1 else None


def _pools_named(pattern: str, names: Mapping[str, object]) -> None:
    if not names:
        raise UsageError(
            f"--to-servers: {pattern!r} is not a pool, as the log shows only one. Give just N."
        )
    if not matching(pattern, names):
        nearest = ", ".join(map(repr, difflib.get_close_matches(pattern, names, 3, 0)))
        raise UsageError(
            f"--to-servers: no pool is named {pattern!r}. Try {nearest}; * stands for anything."
        )


def classes_named(pattern: str, names: Mapping[str, object], option: str) -> list[str]:
    if found := matching(pattern, names):
        return found
    if not names:
        raise UsageError(
            f"{option}: {pattern!r} is not a class, as this trace has none. "
            "Name their column with --column class=NAME."
        )
    nearest = difflib.get_close_matches(pattern, names, 3, 0)
    raise UsageError(
        f"{option}: no class is named {pattern!r}. Try {', '.join(map(repr, nearest))}; "
        "* stands for anything."
    )


def _codes(workload: Workload) -> dict[str, int]:
    return {name: code for code, name in enumerate(workload.trace.labels["class"])}


def _by_class(factors: Mapping[str, float], workload: Workload, option: str) -> np.ndarray:
    """Factors that match the same class multiply."""
    codes = _codes(workload)
    product = np.ones(len(codes) + 1)
    for pattern, factor in factors.items():
        if pattern == EVERY_CLASS:
            product *= factor
        else:
            product[[codes[name] for name in classes_named(pattern, codes, option)]] *= factor
    return product
