"""How likely a set of service times is, with no assumption about the shape of their distribution.

If service times are independent draws from one distribution per class, the pool that produced the
departures is the one under which they have the least entropy. All scores are log-likelihoods in
nats, and only their differences on the same requests mean anything.
"""

from functools import cached_property, lru_cache

import numpy as np

from opqueue.inference.hidden.sojourns import CandidatePool, Sojourns

_MEMORIES = (1, 8, 64, 512)  # how many earlier requests may predict a duration
_LEVELS = 24  # of crowding, between which its effect on durations is interpolated
_VARIES = 0.3  # of a delay
_TABLE = 6  # rows and columns of the table of duration against crowding


@lru_cache(256)
def _slices(size: int) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """Starts and sizes of slices of a sorted sample, narrow in the tails, and the share of the
    sample between the middles of neighbours."""
    count = int(np.clip(1.2 * size ** (1 / 3), 2, 48))
    edges = np.unique(np.rint(size * np.sin(np.linspace(0, np.pi / 2, count + 1)) ** 2).astype(int))
    sizes = np.diff(edges)
    return edges[:-1], sizes, (sizes[1:] + sizes[:-1]) / (2 * size)


def _log_density(values: np.ndarray) -> float:
    """The summed log density of a sample, from the spacings of the means of its sorted slices.
    It needs no bandwidth, so a fixed service time and a heavy tail are treated alike."""
    if len(values) < 4:
        return 0.0
    starts, sizes, shares = _slices(len(values))
    means = np.add.reduceat(np.sort(values), starts, dtype=float) / sizes
    spacings = np.maximum(means[1:] - means[:-1], 1e-5 * shares)
    return float(len(values) * (shares @ np.log(shares / spacings)) / shares.sum())


class Likelihood:
    """Scores candidate pools on one set of stays. `None` stands for no pool: nobody waits."""

    def __init__(self, sojourns: Sojourns) -> None:
        self.sojourns = sojourns
        self.slack = 2 * sojourns.tick  # how far below zero rounding can take a service time
        self._scale = float(sojourns.response.mean()) + sojourns.tick
        quick = float(np.quantile(sojourns.response[:: len(sojourns) // 2000 + 1], 0.05))
        self.floor = self.slack + sojourns.tick + 0.01 * quick
        self._scores: dict[CandidatePool | None, float] = {}
        self._means: dict[CandidatePool | None, float] = {}
        self._latest: dict[CandidatePool, tuple[np.ndarray, float]] = {}

    def service(self, pool: CandidatePool | None) -> tuple[np.ndarray, float]:
        if pool is None:
            return self.sojourns.response, 0.0
        if pool not in self._latest:
            self._latest = {pool: self.sojourns.service(pool)}
        return self._latest[pool]

    @cached_property
    def pilot(self) -> "Likelihood":
        sojourns = self.sojourns.pilot()
        return self if sojourns is self.sojourns else Likelihood(sojourns)

    @cached_property
    def quickest(self) -> float:
        """The shortest response, but for one in a thousand."""
        response = self.sojourns.response
        return float(np.partition(response, len(response) // 1000)[len(response) // 1000])

    @property
    def longest_delay(self) -> float:
        """No fixed delay exceeds the quickest responses. 0 where it would be lost in rounding."""
        return self.quickest * (self.quickest >= max(self.sojourns.tick, 0.002 * self._scale))

    def mean_service(self, pool: CandidatePool) -> float:
        self.score(pool)
        return self._means[pool]

    def score(self, pool: CandidatePool | None) -> float:
        if pool not in self._scores:
            service, jacobian = self.service(pool)
            logs, possible = self._logs(service, pool.delay if pool else 0)
            self._means[pool] = float(service.mean())
            self._scores[pool] = jacobian + self._total(logs, possible)
        return self._scores[pool]

    def possible(self, service: np.ndarray, delay: float) -> np.ndarray:
        """Rounding can take a service time below zero. So can a delay that varies, for a request
        that waited."""
        if not delay:
            return service >= -self.slack
        quick = self.sojourns.response < delay - self.slack
        return np.asarray((service >= -self.slack - _VARIES * delay) & ~quick)

    def _logs(self, service: np.ndarray, delay: float) -> tuple[np.ndarray, np.ndarray]:
        """With the delay put back, so that a request that never waits scores the same under
        every candidate."""
        shifted = np.maximum(service, -self.slack - _VARIES * delay).astype(np.float32)
        shifted += self.floor + delay
        shifted /= self._scale
        return np.log(shifted, out=shifted), self.possible(service, delay)

    def _total(self, logs: np.ndarray, possible: np.ndarray) -> float:
        """A negative service time counts as an outlier that could have fallen anywhere."""
        size, outliers = len(logs), len(logs) - np.count_nonzero(possible)
        groups = self.sojourns.groups
        if not outliers:
            return sum(_log_density(logs[g]) for g in groups) - float(logs.sum(dtype=float))
        total = sum(_log_density(logs[g][possible[g]]) for g in groups)
        total += outliers * (np.log(outliers / size) - 3)
        total += (size - outliers) * np.log1p(-outliers / (size + 1))
        return float(total - logs[possible].sum(dtype=float))

    def lenient_score(self, pool: CandidatePool | None, *, crowd: bool = True) -> float:
        """The score when durations may also scale with the `crowd` that a request finds and with
        the durations before it. That much slowness needs no queue, so a pool must add to it."""
        service, jacobian = self.service(pool)
        delay = pool.delay if pool else 0
        residuals, possible = self._logs(service, delay)
        for group in self.sojourns.groups:
            residuals[group] -= residuals[group].mean()
        residuals[~possible] = 0
        sums = np.append(np.zeros(_MEMORIES[-1] + 1), np.cumsum(residuals[:-1], dtype=float))
        latest = sums[_MEMORIES[-1] :]
        predictors = [(latest - sums[_MEMORIES[-1] - k : -k]) / k for k in _MEMORIES]
        predictors += [self._trend(residuals)] if crowd else []
        terms = np.array([*predictors, _drift(residuals)])
        weights = np.linalg.lstsq(terms @ terms.T, terms @ residuals, rcond=None)[0]
        # The floor under the logs damps their swings by this factor.
        damping = 1 - np.mean(self.floor / (np.maximum(service, 0) + delay + self.floor))
        slowness = weights @ terms / max(damping, 0.5)
        logs, possible = self._logs((service + delay) * np.exp(-slowness) - delay, delay)
        adjusted = jacobian - float(slowness.sum()) + self._total(logs, possible)
        # Least squares can blur a sharp distribution, and then no adjustment is the better one.
        return max(self.score(pool), adjusted)

    def _trend(self, residuals: np.ndarray) -> np.ndarray:
        """The mean residual at each request's crowding."""
        found = self.sojourns.found
        counts, sums = np.bincount(found), np.bincount(found, residuals)
        level = _equal_parts(counts, min(_LEVELS, len(found) // 100 + 1))
        sizes = np.bincount(level, counts)
        used = sizes > 0
        crowds = np.log1p(np.arange(len(counts)))
        centres = np.bincount(level, counts * crowds)[used] / sizes[used]
        return np.interp(crowds, centres, np.bincount(level, sums)[used] / sizes[used])[found]

    @cached_property
    def _crowding(self) -> np.ndarray:
        """Each request's row in the table, with a row of its own for the most crowded."""
        counts = np.bincount(self.sojourns.found)
        level = _equal_parts(counts, _TABLE) + (_equal_parts(counts, 30) == 29)
        return level[self.sojourns.found]

    @cached_property
    def _blur(self) -> np.ndarray:
        return np.random.default_rng(1).random(len(self.sojourns), np.float32) - 0.5

    def dependence(self, pool: CandidatePool | None) -> tuple[float, float]:
        """How much service depends on the crowd found on arrival, as χ² per request less its
        expectation under independence, and the standard error of that."""
        # Blurred, since even the rounding error of a constant service time depends on the crowd.
        service = self.service(pool)[0]
        service = service + self._blur * (4 * self.sojourns.tick + 0.3 * np.abs(service))
        column = np.zeros(len(service), np.int8)
        for group in self.sojourns.groups:
            values = service[group]
            ordered = np.sort(values[:: len(values) // 5000 + 1])
            edges = ordered[(np.array([0.05, 0.2, 0.5, 0.8, 0.95]) * len(ordered)).astype(int)]
            column[group] = sum((values > edge).view(np.int8) for edge in edges)
        cells = np.bincount(self._crowding * _TABLE + column, minlength=_TABLE * (_TABLE + 1))
        table = cells.reshape(-1, _TABLE)
        table = table[table.any(axis=1)][:, table.any(axis=0)]
        expected = np.outer(table.sum(axis=1), table.sum(axis=0)) / len(service)
        freedom = (table.shape[0] - 1) * (table.shape[1] - 1)
        excess = ((table - expected) ** 2 / expected).sum() - freedom
        return float(excess / len(service)), float(np.sqrt(2 * freedom) / len(service))


def _drift(residuals: np.ndarray) -> np.ndarray:
    """A line through the means of consecutive stretches."""
    length = int(np.clip(len(residuals) // 4, 1, 500))
    means = residuals[: len(residuals) // length * length].reshape(-1, length).mean(axis=1)
    return np.interp(np.arange(len(residuals)) / length - 0.5, np.arange(len(means)), means)


def _equal_parts(counts: np.ndarray, parts: int) -> np.ndarray:
    """For each value with these counts, in which of some equally full parts its middle falls."""
    return np.minimum((np.cumsum(counts) - counts / 2) * parts // counts.sum(), parts - 1).astype(
        int
    )
