"""Each request's log-likelihood under each count, for pools whose count is not one number.

All requests are taken to share one distribution of service for each class. Then a few dozen
requests, of one host or of one moment, can tell their count, where alone they could not.
"""

import numpy as np

from opqueue.inference.hidden.likelihood import Likelihood
from opqueue.inference.hidden.sojourns import CandidatePool

_BINS = 96  # of service time, on a log scale, and one more for negative times
_IMPOSSIBLE = 7.0  # nats below the typical request


class CountScores:
    """Under FCFS. The distribution starts as that of the requests that found the smallest crowd."""

    def __init__(self, likelihood: Likelihood, counts: np.ndarray, delay: float = 0.0) -> None:
        sojourns, floor = likelihood.sojourns, likelihood.floor
        self.counts = counts
        span = np.log1p(sojourns.response.max() / floor) * 1.001
        self._widths = np.diff(floor * np.exp(np.linspace(0, span, _BINS + 1)))
        offsets = np.zeros(len(sojourns), np.int16)
        for number, group in enumerate(sojourns.groups):
            offsets[group] = number * (_BINS + 1)
        self._classes = len(sojourns.groups)

        def binned(service: np.ndarray) -> np.ndarray:
            logs = np.log1p(np.maximum(service, 0).astype(np.float32) / np.float32(floor))
            bins = np.where(service < -likelihood.slack, _BINS, logs * np.float32(_BINS / span))
            return np.asarray(bins.astype(np.int16) + offsets)

        pools = (CandidatePool("fcfs", count, delay) for count in counts.tolist())
        self._bins = np.array([binned(sojourns.service(pool)[0]) for pool in pools])
        quiet = sojourns.found <= np.quantile(sojourns.found, 0.25)
        self._learn(binned(sojourns.response - delay)[quiet])

    def _learn(self, bins: np.ndarray) -> None:
        seen = np.bincount(bins, minlength=self._classes * (_BINS + 1)).reshape(self._classes, -1)
        padded = np.pad(seen[:, :_BINS], ((0, 0), (1, 1)))
        smooth = (padded[:, :-2] + 4 * padded[:, 1:-1] + padded[:, 2:]) / 6 + 0.02
        shares = smooth / smooth.sum(axis=1, keepdims=True)
        logs = np.log(shares / self._widths)
        typical = (shares * logs).sum(axis=1, keepdims=True)
        table = np.hstack([np.maximum(logs, typical - 2 * _IMPOSSIBLE), typical - _IMPOSSIBLE])
        self._table = table.ravel().astype(np.float32)

    def learn(self, chosen: np.ndarray) -> None:
        """Takes the distribution from each request's service under its position in `counts`."""
        self._learn(self._bins[chosen, np.arange(len(chosen))])

    def of_requests(self, position: int) -> np.ndarray:
        return np.asarray(self._table[self._bins[position]])

    def summed(self, firsts: np.ndarray) -> np.ndarray:
        """[run, count], for the runs of requests that begin at `firsts`."""
        rows = (self.of_requests(position) for position in range(len(self.counts)))
        return np.array([np.add.reduceat(row, firsts, dtype=float) for row in rows]).T


def counts_up_to(most: int) -> np.ndarray:
    """Every count to 150, and steps of under 1% beyond."""
    steps = np.geomspace(1, most, 150 * int(np.log(most)) + 150)
    return np.unique(np.rint(steps).astype(int))
