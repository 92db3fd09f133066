"""What one replay is to do. Times are nanoseconds."""

from collections.abc import Mapping
from dataclasses import dataclass, replace
from itertools import pairwise

import numpy as np

from opqueue.disciplines import DISCIPLINES, Discipline
from opqueue.errors import InputError
from opqueue.trace.rows import Rows
from opqueue.trace.schema import SERVED
from opqueue.units import LONGEST, counted

DISPATCHES = ("shared", "random", "round-robin", "jsq", "jsq2", "jiq")

AMPLE = 10**9  # servers enough that nobody waits
MOST_QUEUES = 4096  # behind a dispatcher, where each has a name in the trace
MOST_PRESENT = 2_000_000  # requests in the system at once, which is what takes memory


class Overloaded(InputError):
    """The servers fall so far behind that the replay would outgrow memory or the clock."""


@dataclass(frozen=True)
class SimulatedQueue:
    """One station's servers, and the rules by which they serve."""

    servers: int
    discipline: str = "fcfs"
    quantum: int = 0  # of rr
    capacity: int | None = None  # requests a queue may hold, with those in service
    timeout: int | None = None  # the longest wait for a first turn
    dispatch: str = "shared"
    delay: int = 0  # between a request's arrival and its reaching the queue
    # Where the count varies: from each instant on, so many. `servers` is then the highest.
    shifts: tuple[tuple[int, int], ...] = ()

    @property
    def order(self) -> Discipline:
        return DISCIPLINES[self.discipline]

    def with_servers(self, servers: int) -> "SimulatedQueue":
        return replace(self, servers=servers, shifts=())

    def check_backlog(self, present: int, latest: float) -> None:
        if present > MOST_PRESENT or latest >= LONGEST:
            sign = (
                f"over {MOST_PRESENT:,} requests would be in the system at once"
                if present > MOST_PRESENT
                else "the work would last for generations"
            )
            raise Overloaded(
                f"With {counted(self.servers, 'server')} the queue is unstable: "
                f"{sign}. Give more servers, or a shorter part of the trace."
            )


@dataclass(frozen=True)
class System:
    """An array by class is indexed by class code. Its last entry, -1, is for no class."""

    queues: Mapping[int, SimulatedQueue]  # by station code; other stations stay as logged
    load: float = 1.0
    origin: int = 0  # the instant that stays put when load is scaled
    stretch: np.ndarray | float = 1.0  # multiplies service: by class, or all alike
    ranks: np.ndarray | None = None  # by class; the lowest is served first
    # Whether a request that gave up waiting is served if its turn comes sooner than in the log.
    serve_abandoned: bool = False
    usual_service: int = 0  # what it then takes, if no request near it was served
    seed: int = 0

    def with_servers(self, servers: int) -> "System":
        queues = {code: queue.with_servers(servers) for code, queue in self.queues.items()}
        return replace(self, queues=queues)

    def moved(self, instants: np.ndarray) -> np.ndarray:
        """Where logged instants fall once load is scaled, by dividing every gap."""
        if self.load == 1:
            return instants
        return self.origin + whole((instants - self.origin) / self.load, self.origin)

    def moved_instant(self, instant: int) -> int:
        return int(self.moved(np.array([instant]))[0])

    def schedule(self, station: int, end: int) -> tuple[tuple[int, int, int], ...]:
        """(start, end, servers) up to `end`, where the count varies. Shifts move with the load."""
        shifts = [(self.moved_instant(at), count) for at, count in self.queues[station].shifts]
        stretches = pairwise([*shifts, (end, 0)])
        return tuple((at, min(to, end), n) for (at, n), (to, _) in stretches if at < min(to, end))


def whole(nanoseconds: np.ndarray, after: int = 0) -> np.ndarray:
    if np.abs(nanoseconds).max(initial=0) + abs(after) >= LONGEST:
        raise Overloaded(
            "At this load and speed the replay would last for generations. Give values nearer 1."
        )
    return np.rint(nanoseconds).astype(np.int64)


def served_outcome(rows: Rows) -> np.ndarray:
    """A request that failed in the log fails again, after the same work."""
    outcome: np.ndarray = np.maximum(np.ascontiguousarray(rows["outcome"]), np.int16(SERVED))
    if "borrowed" in rows:
        outcome[rows["borrowed"]] = SERVED
    return outcome
