"""First come, first served by a fixed pool: each start is known as the request arrives."""

import numpy as np

from opqueue.trace.compiled import kernel


@kernel
def fcfs_starts(arrival: np.ndarray, service: np.ndarray, free: np.ndarray) -> np.ndarray:
    """Kiefer and Wolfowitz's recursion. `free` is a heap of when each server next is, and is
    left ready for the following batch."""
    start = np.empty(len(arrival), np.int64)
    for request in range(len(arrival)):
        start[request] = max(arrival[request], free[0])
        until = start[request] + service[request]
        at, child = 0, 1
        while child < len(free):
            if child + 1 < len(free):
                child += free[child + 1] < free[child]
            if free[child] >= until:
                break
            free[at] = free[child]
            at, child = child, 2 * child + 1
        free[at] = until
    return start
