"""Pools of servers that take a station's requests batch by batch, and give back those that left."""

from typing import Protocol

import numpy as np

from opqueue.replay.plan import MOST_PRESENT, Plan, Queue
from opqueue.trace.rows import Rows
from opqueue.trace.schema import SERVED
from opqueue.trace.units import LONGEST


class Pool(Protocol):
    def serve(self, rows: Rows, last: bool) -> Rows:
        """Takes requests with an arrival and a service time. After the `last`, none is kept."""


def pool_for(queue: Queue, plan: Plan, requests: int, plain: bool) -> Pool:
    """`plain`: every request holds one server, and waits for as long as it takes."""
    if plain and queue == Queue(queue.servers, quantum=queue.quantum, delay=queue.delay):
        return _InOrder(queue, requests)
    from opqueue.replay.events import EventPool

    return EventPool(queue, plan)


def served_outcome(rows: Rows) -> np.ndarray:
    """A request that failed in the log fails again, after the same work."""
    outcome: np.ndarray = np.maximum(np.ascontiguousarray(rows["outcome"]), np.int16(SERVED))
    if "borrowed" in rows:
        outcome[rows["borrowed"]] = SERVED
    return outcome


class _InOrder:
    """First come, first served, where each start is known as the request arrives."""

    def __init__(self, queue: Queue, requests: int) -> None:
        self._queue = queue
        self._ample = queue.servers >= min(requests, MOST_PRESENT)
        self._free = np.full(0 if self._ample else queue.servers, -LONGEST)
        self._present = np.zeros(0, np.int64)  # their departures

    def serve(self, rows: Rows, last: bool) -> Rows:
        if not len(rows):
            return rows
        start = self._starts(rows["arrival"] + self._queue.delay, rows["service"])
        departure = start + rows["service"]
        now = rows["arrival"][-1]
        self._present = np.concatenate([left[left > now] for left in (self._present, departure)])
        self._queue.check_backlog(len(self._present), self._present.max(initial=0))
        return rows.replace(start=start, departure=departure, outcome=served_outcome(rows))

    def _starts(self, ready: np.ndarray, service: np.ndarray) -> np.ndarray:
        free = self._free
        if self._ample:
            return ready
        if len(free) > 1:
            from opqueue.replay.kernels import fcfs_starts

            return fcfs_starts(ready, service, free)
        # Lindley's recursion, unrolled: it needs no compiler, which keeps a small report quick.
        self._queue.check_backlog(0, service.sum(dtype=np.float64))
        earlier = np.cumsum(service) - service
        start = earlier + np.maximum(np.maximum.accumulate(ready - earlier), free[0])
        free[0] = start[-1] + service[-1]
        return start
