"""A pool that serves in order, where a recursion gives each start with no list of events."""

import numpy as np

from opqueue.simulation.system import MOST_PRESENT, SimulatedQueue, served_outcome
from opqueue.trace.rows import Rows
from opqueue.units import LONGEST


class FcfsPool:
    """First come, first served, where each start is known as the request arrives."""

    def __init__(self, queue: SimulatedQueue, requests: int) -> None:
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
        return rows.replace(
            start=start, departure=departure, outcome=served_outcome(rows), server=None
        )

    def _starts(self, ready: np.ndarray, service: np.ndarray) -> np.ndarray:
        free = self._free
        if self._ample:
            return ready
        if len(free) > 1:
            from opqueue.simulation.kernels import fcfs_starts

            return fcfs_starts(ready, service, free)
        # Lindley's recursion, unrolled: it needs no compiler, which keeps a small report quick.
        self._queue.check_backlog(0, service.sum(dtype=np.float64))
        earlier = np.cumsum(service) - service
        start = earlier + np.maximum(np.maximum.accumulate(ready - earlier), free[0])
        free[0] = start[-1] + service[-1]
        return start
