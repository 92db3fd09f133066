"""The queue that a balancer would pick for each request before it looks at any."""

import numpy as np

from opqueue.simulation.system import AS_LOGGED, SimulatedQueue
from opqueue.trace.rows import Rows
from opqueue.trace.schema import MAX_LABELS

_GOLDEN = (5**0.5 - 1) / 2  # steps of this share of a circle spread most evenly


class Dispatcher:
    def __init__(self, queue: SimulatedQueue, seed: int) -> None:
        self._rule, self._random, pools = queue.dispatch, np.random.default_rng(seed), queue.pools
        self._count = len(pools)
        weights = np.array([pool.weight for pool in pools])
        self._edges = np.cumsum(weights)[:-1] / weights.sum() if np.ptp(weights) else None
        self._logged = np.full(MAX_LABELS + 2, -1)
        self._logged[[pool.code for pool in pools]] = np.arange(len(pools))
        self._logged[-1] = -1

    def choices(self, rows: Rows, numbers: np.ndarray) -> tuple[np.ndarray | int, np.ndarray | int]:
        """The queue of each request, and another for the rules that compare two."""
        count, edges = self._count, self._edges
        if self._rule == "shared":
            return 0, 0
        if self._rule == AS_LOGGED:
            logged = self._logged[rows["server"]]
            return np.where(logged < 0, numbers % count, logged), 0
        if self._rule == "round-robin":
            return numbers % count if edges is None else edges.searchsorted(
                numbers * _GOLDEN % 1
            ), 0
        drawn, step = self._random.random((len(rows), 2)).T
        first = (drawn * count).astype(int) if edges is None else edges.searchsorted(drawn)
        return first, (first + 1 + step * (count - 1)) % count
