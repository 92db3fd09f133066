"""A pool under any discipline, simulated event by event."""

import copy

import numpy as np

from opqueue.disciplines import Arriving
from opqueue.simulation import kernels
from opqueue.simulation.system import SimulatedQueue, System, served_outcome
from opqueue.trace.rows import Rows
from opqueue.trace.schema import ABANDONED, NEVER, NULL, REJECTED

_CHOICES = {"jsq": kernels.SHORTEST, "jsq2": kernels.SHORTER_OF_TWO, "jiq": kernels.ANY_IDLE}
_BYTES = np.dtype((np.void, kernels.JOB.itemsize))  # numpy copies records field by field


class EventPool:
    def __init__(self, queue: SimulatedQueue, system: System) -> None:
        self._queue, self._ranks = queue, system.ranks
        self._random = np.random.default_rng(system.seed)
        self._seen = 0
        self._rows, self._jobs = Rows({}), np.zeros(0, kernels.JOB)  # those in the system
        self._queues = np.zeros(1 if queue.dispatch == "shared" else queue.servers, kernels.QUEUE)
        shifts = [(system.moved_instant(instant), count) for instant, count in queue.shifts]
        self._shifts = np.array([*shifts, (NEVER, 0)], np.int64)
        self._rules = _rules(queue)

    def restaffed(self, instant: int, servers: int) -> "EventPool":
        """A copy with so many servers from `instant` on, which must lie ahead."""
        pool = copy.copy(self)
        pool._queues, pool._rules = self._queues.copy(), self._rules.copy()
        ahead = self._shifts[self._rules["shift"][0] : -1]
        pool._shifts = np.concatenate([ahead, [(instant, servers), (NEVER, 0)]])
        pool._rules["shift"] = 0
        return pool

    def serve(self, rows: Rows, last: bool) -> Rows:
        carried, ready = len(self._jobs), rows["arrival"] + self._queue.delay
        jobs = np.zeros(carried + len(rows), kernels.JOB)
        jobs.view(_BYTES)[:carried] = self._jobs.view(_BYTES)
        self._describe(rows, ready, jobs[carried:])
        rows = Rows.concat([self._rows, rows])
        now = kernels.run_events(
            jobs,
            ready,
            self._deadlines(rows),
            self._shifts,
            self._queues,
            self._rules[0],
            np.empty(min(self._queue.servers, len(jobs)), np.int64),
            np.empty(len(self._queues), np.int64),
            last,
        )
        state = jobs["state"].astype(np.int8)
        staying = np.flatnonzero(state < kernels.DONE)
        self._queue.check_backlog(len(staying), now)
        self._rows, self._jobs = rows.take(staying), jobs[staying]
        gone = np.flatnonzero(state >= kernels.DONE)
        return self._results(rows.take(gone), jobs, gone, state[gone])

    def _describe(self, rows: Rows, ready: np.ndarray, jobs: np.ndarray) -> None:
        queue, first = self._queue, self._seen
        self._seen += len(rows)
        jobs["remaining"], jobs["slots"] = rows["service"], rows["slots"]
        rank = 0 if self._ranks is None else self._ranks[rows["class"]]
        number = np.arange(first, self._seen)
        jobs["key"] = queue.order.key(Arriving(number, ready, rows["service"], rank))
        if queue.dispatch == "round-robin":
            jobs["queue"] = number % queue.servers
        elif queue.dispatch != "shared":
            drawn, step = self._random.random((len(rows), 2)).T
            jobs["queue"] = drawn * queue.servers
            jobs["other"] = (jobs["queue"] + 1 + step * (queue.servers - 1)) % queue.servers

    def _deadlines(self, rows: Rows) -> np.ndarray:
        """Rows of (instant, job), in order. Those that have passed are of jobs that began."""
        queue, instants = self._queue, np.zeros(0, np.int64)
        if queue.timeout is not None or "borrowed" in rows:
            ready = rows["arrival"] + queue.delay
            instants = np.full(len(rows), NEVER) if queue.timeout is None else ready + queue.timeout
            if "borrowed" in rows:
                own = np.where(rows["borrowed"], np.maximum(rows["departure"], ready), NEVER)
                instants = np.minimum(instants, own)
        order = np.argsort(instants, kind="stable")
        return np.append(np.column_stack([instants[order], order]), [(NEVER, 0)], axis=0)

    def _results(self, rows: Rows, jobs: np.ndarray, gone: np.ndarray, state: np.ndarray) -> Rows:
        outcome, service = served_outcome(rows), rows["service"]
        if (state != kernels.DONE).any():
            outcome[state == kernels.TIMED_OUT] = ABANDONED
            outcome[state == kernels.REFUSED] = REJECTED
            service = np.where(state == kernels.DONE, service, NULL)
        apart = self._queue.dispatch != "shared"
        return rows.replace(
            start=jobs["start"][gone],
            departure=jobs["due"][gone],
            service=service,
            outcome=outcome,
            server=jobs["queue"][gone].astype(np.int16) if apart else None,
            borrowed=None,
        )


def _rules(queue: SimulatedQueue) -> np.ndarray:
    rules = np.zeros(1, kernels.RULES)
    rules["widest"] = queue.servers if queue.dispatch == "shared" else 1
    rules["servers"] = queue.shifts[0][1] if queue.shifts else rules["widest"]
    rules["capacity"] = NEVER if queue.capacity is None else queue.capacity
    rules["choice"] = _CHOICES.get(queue.dispatch, kernels.AS_DRAWN)
    interrupts = queue.order.interrupts
    rules["preemptive"] = interrupts in ("for a lower key", "for less work left")
    rules["by_remaining"] = interrupts == "for less work left"
    rules["quantum"] = queue.quantum if interrupts == "each quantum" else NEVER
    rules["sharing"] = interrupts == "to share"
    return rules
