"""Priority classes with Poisson arrivals. Rates are per second, times in seconds."""

import math
from collections.abc import Sequence
from dataclasses import dataclass

from opqueue.disciplines import DISCIPLINES
from opqueue.errors import UsageError
from opqueue.models.arguments import is_stable, not_negative, positive
from opqueue.models.mmc import erlang_c


@dataclass(frozen=True)
class RequestClass:
    """A Poisson stream. `cost` is what a second in the system costs for one of its requests."""

    name: str
    arrival_rate: float
    service: float
    service_cv: float = 1.0
    cost: float = 1.0

    def __post_init__(self) -> None:
        positive(f"The arrival rate of {self.name}", self.arrival_rate)
        positive(f"The service of {self.name}", self.service)
        not_negative(f"The service cv of {self.name}", self.service_cv)
        not_negative(f"The cost of {self.name}", self.cost)

    @property
    def load(self) -> float:
        return self.arrival_rate * self.service

    @property
    def residual(self) -> float:
        """The mean work left in its requests in service, at a random instant: λ E[S²] / 2."""
        return self.load * self.service * (1 + self.service_cv**2) / 2


def merged(classes: Sequence[RequestClass]) -> RequestClass:
    """All the classes as one stream."""
    if not classes or len({each.name for each in classes}) < len(classes):
        raise UsageError("Give at least one class, and a different name to each.")
    rate, load = sum(c.arrival_rate for c in classes), sum(c.load for c in classes)
    cv_squared = 2 * sum(c.residual for c in classes) * rate / load**2 - 1
    return RequestClass("all", rate, load / rate, math.sqrt(max(0.0, cv_squared)))


def is_exact(classes: Sequence[RequestClass], servers: int) -> bool:
    """Whether `class_waits` is exact: on one server, or with one exponential service for all."""
    alike = all(c.service_cv == 1 and c.service == classes[0].service for c in classes)
    return servers == 1 or alike


def carried_loads(classes: Sequence[RequestClass], servers: int) -> list[float]:
    """The servers that each class keeps busy, when the first are served first."""
    loads: list[float] = []
    for each in classes:
        loads.append(min(each.load, max(0.0, servers - sum(loads))))
    return loads


def class_waits(classes: Sequence[RequestClass], servers: int, rule: str) -> list[float | None]:
    """Mean response less service, highest priority first; None for a class that falls behind."""
    if DISCIPLINES[rule].interrupting:
        return _preemptive(classes, servers)
    carried = carried_loads(classes, servers)
    load = sum(each.load for each in classes)
    residual = sum(c.residual * part / c.load for c, part in zip(classes, carried, strict=True))
    first_free = erlang_c(servers, load) * residual / sum(carried) / servers
    waits: list[float | None] = []
    through = 0.0
    for each in classes:
        above, through = through, through + each.load
        shares = (0.0, load) if rule == "fcfs" else (above, through)
        slack = (1 - shares[0] / servers) * (1 - shares[1] / servers)
        waits.append(first_free / slack if is_stable(shares[1], servers) else None)  # Cobham
    return waits


def _preemptive(classes: Sequence[RequestClass], servers: int) -> list[float | None]:
    """Bondi and Buzen: the first k classes together wait as on one server of the pool's speed,
    scaled by what the pool does to their wait under first come, first served."""
    waits: list[float | None] = []
    through = residual = waiting_on_one = waiting = 0.0
    for each in classes:
        above, through = through, through + each.load / servers
        if not is_stable(through, 1):
            waits.append(None)
            continue
        residual += each.residual / servers**2
        on_one = (each.service / servers * above + residual / (1 - through)) / (1 - above)
        waiting_on_one += each.arrival_rate * on_one
        before, waiting = waiting, waiting_on_one * erlang_c(servers, through * servers) / through
        waits.append(on_one if servers == 1 else max(0.0, waiting - before) / each.arrival_rate)
    return waits
