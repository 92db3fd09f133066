"""A pool under any discipline, simulated event by event."""

import copy

import numpy as np

from opqueue.replay import kernels
from opqueue.replay.plan import BY_CLASS, PREEMPTIVE, Plan, Queue
from opqueue.replay.pools import served_outcome
from opqueue.trace.rows import Rows
from opqueue.trace.schema import ABANDONED, NEVER, NULL, REJECTED

_CHOICES = {"jsq": kernels.SHORTEST, "jsq2": kernels.SHORTER_OF_TWO, "jiq": kernels.ANY_IDLE}
_BYTES = np.dtype((np.void, kernels.JOB.itemsize))  # numpy copies records field by field


class EventPool:
    def __init__(self, queue: Queue, plan: Plan) -> None:
        self._queue, self._ranks = queue, plan.ranks
        self._random = np.random.default_rng(plan.seed)
        self._seen = 0
        self._rows, self._jobs = Rows({}), np.zeros(0, kernels.JOB)  # those in the system
        self._queues = np.zeros(1 if queue.dispatch == "shared" else queue.servers, kernels.QUEUE)
        shifts = [(plan.moved_instant(instant), count) for instant, count in queue.shifts]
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
        carried = len(self._jobs)
        jobs = np.zeros(carried + len(rows), kernels.JOB)
        jobs.view(_BYTES)[:carried] = self._jobs.view(_BYTES)
        self._describe(rows, jobs[carried:])
        impatient = np.flatnonzero(jobs["deadline"] != NEVER)
        now = kernels.run_events(
            jobs,
            carried,
            impatient[np.argsort(jobs["deadline"][impatient], kind="stable")],
            self._shifts,
            self._queues,
            self._rules[0],
            np.empty(min(self._queue.servers, len(jobs)), np.int64),
            np.empty(len(self._queues), np.int64),
            last,
        )
        gone = jobs["state"] >= kernels.DONE
        staying = np.flatnonzero(~gone)
        self._queue.check_backlog(len(staying), now)
        rows = Rows.concat([self._rows, rows])
        self._rows, self._jobs = rows.take(staying), jobs[staying]
        return self._results(rows, jobs).take(gone if len(staying) else slice(None))

    def _describe(self, rows: Rows, jobs: np.ndarray) -> None:
        queue = self._queue
        ready = rows["arrival"] + queue.delay
        order = np.arange(self._seen, self._seen + len(rows))
        self._seen += len(rows)
        deadline = NEVER if queue.timeout is None else ready + queue.timeout
        if "borrowed" in rows:
            patience = np.where(rows["borrowed"], np.maximum(rows["departure"], ready), NEVER)
            deadline = np.minimum(deadline, patience)
        jobs["key"], jobs["tie"] = self._keys(rows, ready, order), order
        jobs["ready"], jobs["deadline"], jobs["start"] = ready, deadline, NULL
        jobs["remaining"], jobs["slots"] = rows["service"], rows["slots"]
        if queue.dispatch == "round-robin":
            jobs["queue"] = order % queue.servers
        elif queue.dispatch != "shared":
            first, step = self._random.random((len(rows), 2)).T
            jobs["queue"] = first * queue.servers
            jobs["other"] = (jobs["queue"] + 1 + step * (queue.servers - 1)) % queue.servers

    def _keys(self, rows: Rows, ready: np.ndarray, order: np.ndarray) -> np.ndarray:
        discipline = self._queue.discipline
        if discipline in BY_CLASS and self._ranks is not None:
            return self._ranks[rows["class"]]
        if discipline in ("sjf", "srpt"):
            return rows["service"]
        return -order if discipline in ("lcfs", "lcfs-pr") else ready

    def _results(self, rows: Rows, jobs: np.ndarray) -> Rows:
        state, outcome = np.ascontiguousarray(jobs["state"]), served_outcome(rows)
        outcome[state == kernels.TIMED_OUT] = ABANDONED
        outcome[state == kernels.REFUSED] = REJECTED
        return rows.replace(
            start=jobs["start"].copy(),
            departure=jobs["due"].copy(),
            service=np.where(state == kernels.DONE, rows["service"], NULL),
            outcome=outcome,
            server=None if self._queue.dispatch == "shared" else jobs["queue"].astype(np.int16),
            borrowed=None,
        )


def _rules(queue: Queue) -> np.ndarray:
    rules = np.zeros(1, kernels.RULES)
    rules["widest"] = queue.servers if queue.dispatch == "shared" else 1
    rules["servers"] = queue.shifts[0][1] if queue.shifts else rules["widest"]
    rules["capacity"] = NEVER if queue.capacity is None else queue.capacity
    rules["choice"] = _CHOICES.get(queue.dispatch, kernels.AS_DRAWN)
    rules["preemptive"] = queue.discipline in PREEMPTIVE
    rules["by_remaining"] = queue.discipline == "srpt"
    rules["quantum"] = queue.quantum if queue.discipline == "rr" else NEVER
    rules["sharing"] = queue.discipline == "ps"
    return rules
