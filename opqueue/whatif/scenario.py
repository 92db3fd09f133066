"""A change that a user asks about, and the system that it makes."""

import difflib
from collections.abc import Mapping
from dataclasses import dataclass, field, replace

import numpy as np

from opqueue.disciplines import DISCIPLINES
from opqueue.errors import UsageError
from opqueue.measures.targets import matching
from opqueue.simulation.system import MOST_QUEUES, SimulatedQueue, System
from opqueue.units import either
from opqueue.whatif.workload import Workload

EVERY_CLASS = "*"


@dataclass(frozen=True)
class Scenario:
    """None keeps what the traced system had. Durations are nanoseconds."""

    servers: int | None = None
    load: float = 1.0
    speed: Mapping[str, float] = field(default_factory=dict)  # by class; * matches anything
    discipline: str | None = None
    quantum: int | None = None
    capacity: int | None = None
    timeout: int | None = None
    dispatch: str = "shared"
    priority: tuple[str, ...] = ()  # classes, the most urgent first
    cost: Mapping[str, float] = field(default_factory=dict)  # of a second's delay, for cmu
    seed: int = 0

    def resolved(self, logged: System, workload: Workload) -> "Scenario":
        """With the defaults spelled out, and without what its discipline does not use."""
        queues = logged.queues.values()
        counts = {None if queue.shifts else queue.servers for queue in queues}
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
            servers=self.servers or (counts.pop() if len(counts) == 1 else None),
            quantum=quantum if "quantum" in used else None,
            priority=tuple(listed or by_name) if "priority" in used else (),
            cost=self.cost if "cost" in used else {},
            discipline=next(iter(disciplines)) if len(disciplines) == 1 else None,
        )

    def system(self, logged: System, workload: Workload) -> System:
        """Of a scenario that is `resolved`."""
        queues = {code: self._queue(queue, workload) for code, queue in logged.queues.items()}
        stretch = 1 / _by_class(self.speed, workload, "--speed")
        by_class = any(queue.order.by_class for queue in queues.values())
        ranks = self._ranks(workload, stretch) if by_class else None
        return replace(
            logged, queues=queues, load=self.load, stretch=stretch, ranks=ranks, seed=self.seed
        )

    def _queue(self, logged: SimulatedQueue, workload: Workload) -> SimulatedQueue:
        queue = replace(
            logged.with_servers(self.servers) if self.servers else logged,
            discipline=self.discipline or logged.discipline,
            quantum=self.quantum or 0,
            capacity=self.capacity,
            timeout=self.timeout,
            dispatch=self.dispatch,
        )
        apart = queue.dispatch != "shared"
        if workload.totals.widest > 1 and (apart or queue.order.interrupting):
            whole = [name for name, row in DISCIPLINES.items() if not row.interrupting]
            raise UsageError(
                f"Jobs here hold up to {workload.totals.widest:,} slots at once, which "
                f"{'--dispatch' if apart else queue.discipline} cannot schedule. "
                f"Use one shared queue under {either(whole)}."
            )
        if apart and (queue.shifts or queue.servers > MOST_QUEUES):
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
