"""What inference gives. Durations are seconds, instants nanoseconds; field names are JSON keys."""

from dataclasses import dataclass

from opqueue.trace.meta import Basis


@dataclass(frozen=True)
class ScheduleStep:
    """The number of servers during one stretch."""

    start: int
    end: int
    count: int


@dataclass(frozen=True)
class Pool:
    """How many servers a station has, and how we know."""

    count: int | None
    basis: Basis
    reason: str = ""  # the evidence, or why there is no count
    discipline: str | None = None  # inference tells "fcfs" from "ps"
    range: tuple[int, int] | None = None  # the counts that the evidence allows
    delay: float = 0.0  # of each response, spent outside the pool (network, proxy)
    # Where the count changes over time. `count` is then None, and `range` spans the schedule.
    schedule: tuple[ScheduleStep, ...] = ()
