"""What speaks for and against a candidate pool, besides its being the likeliest."""

from collections.abc import Callable
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from opqueue.inference.hidden.likelihood import Scorer
from opqueue.inference.hidden.search import DECISIVE, climb
from opqueue.inference.hidden.sojourns import Candidate
from opqueue.units import human_percent

EVIDENCE = 20.0  # nats by which a pool must beat having none
_IMPOSSIBLE = 0.02  # of the delayed requests may come out with negative service
# The share of the responses' dependence on the crowd that may remain in the service times.
_UNEXPLAINED, _UNEXPLAINED_IMITABLE = 0.15, 0.01
_PARTS = 8  # stretches in which the count is checked again
_PART_ROWS = (500, 2000)  # the fewest and the most in each
_NEARLY_ALL = 0.995
_AT_THE_FLOOR = 0.02  # of the responses, within two ticks of the quickest
_SILENCE = 5  # departures that are due and do not come
_SILENT_SHARE = 0.35  # of the waiting, which a stall would put in such silences


@dataclass(frozen=True)
class Fit:
    pool: Candidate
    scorer: Scorer
    delayed: int  # requests that the pool held up
    impossible: int  # requests with negative service
    service: float  # mean, in nanoseconds

    @classmethod
    def of(cls, scorer: Scorer, pool: Candidate) -> "Fit":
        service = scorer.service(pool)[0]
        lost = scorer.stays.response - pool.delay - service
        delayed = np.count_nonzero(lost > scorer.stays.tick + 1e-6 * np.abs(service))
        impossible = np.count_nonzero(service < -scorer.slack)
        return cls(pool, scorer, int(delayed), int(impossible), float(service.mean()))

    @property
    def possible(self) -> bool:
        return self.impossible <= _IMPOSSIBLE * self.delayed

    @property
    def gain(self) -> float:
        return self.scorer.score(self.pool) - self.scorer.score(None)

    @property
    def imitable(self) -> bool:
        """FCFS leaves a mark on the order of departures that nothing else does. Sharing, or a
        short service behind a long delay, looks much like any other slowness in a crowd."""
        return self.pool.discipline == "ps" or self.pool.delay > self.service

    @cached_property
    def _dependence(self) -> tuple[float, float, float]:
        """Of the responses on the crowd, of the service times, and the error of either."""
        return self.scorer.dependence(None)[0], *self.scorer.dependence(self.pool)

    def explains_crowding(self) -> bool:
        """Whether the service times are rid of the responses' dependence on the crowd."""
        before, after, noise = self._dependence
        share = _UNEXPLAINED_IMITABLE if self.imitable else _UNEXPLAINED
        return after <= share * max(before, 0) + 4 * noise

    def explains_floor(self) -> bool:
        """Where many responses share the shortest time, those are requests that did not wait."""
        stays, quickest = self.scorer.stays, self.scorer.quickest
        if self.service + self.pool.delay > quickest / 4:
            return True
        return bool(np.mean(stays.response <= quickest + 2 * stays.tick) < _AT_THE_FLOOR)

    @property
    def rough(self) -> bool:
        """Whether requests overtake and service still depends a little on the crowd. Time that
        varies outside the pool does that, and makes the count come out high."""
        before, after, noise = self._dependence
        return (
            self.impossible > 0.1 * _IMPOSSIBLE * self.delayed
            and after > 0.003 * before + 4 * noise
        )

    def other_counts(self) -> list[int]:
        """Counts that fit some stretch of the log decisively better: the pool changes size."""
        stays, others = self.scorer.stays, []
        count = min(_PARTS, len(stays) // _PART_ROWS[0])
        for part in stays.parts(count, _PART_ROWS[1]) if count > 1 else ():
            if len(part) >= _PART_ROWS[0] / 2:
                scorer = Scorer(part)
                if scorer.service(self.pool)[0].std() < part.tick:
                    continue  # nothing can fit better than a constant
                best = climb(scorer, self.pool, self.pool.servers // 8)
                if scorer.score(best) > scorer.score(self.pool) + DECISIVE:
                    others.append(best.servers)
        return others

    def _lead(self, score: Callable[[Scorer, Candidate | None], float]) -> float:
        """Over having no pool: on the pilot sample, or if that leaves doubt on all requests."""
        for scorer in dict.fromkeys([self.scorer.pilot, self.scorer]):
            if (lead := score(scorer, self.pool) - score(scorer, None)) > 5 * DECISIVE:
                break
        return lead

    def beats_none(self) -> bool:
        return self._lead(Scorer.score) >= EVIDENCE

    def beats_slowness(self) -> bool:
        """Whether it fits better than service that drifts, slows in a crowd or stalls."""
        lead = self._lead(Scorer.lenient_score)
        if not self.imitable or lead < EVIDENCE / 2:
            return lead >= EVIDENCE / 2
        if self.pool.discipline == "ps" and self.gain > self.delayed:
            return True  # even service times, which no rival comes near
        sharing = self.pool._replace(discipline="ps")
        silent = self.scorer.stays.silent_share(sharing, self.service, _SILENCE)
        # A pool that is never seen with room to spare is only a speed that falls with the crowd.
        return silent < _SILENT_SHARE and self.delayed < _NEARLY_ALL * len(self.scorer.stays)

    def share(self, count: int) -> str:
        return human_percent(count / len(self.scorer.stays))


def side_by_side(fit: Fit) -> Fit | None:
    """Many servers with an even service time keep requests in order, as one fast server would,
    and rounding can hide the difference in score. Only the many explain the quickest responses."""
    scorer, quickest = fit.scorer, fit.scorer.longest_delay
    if not 0 < fit.service < quickest / 4:
        return None
    count = round(fit.pool.servers * quickest / fit.service)
    counts = np.unique(np.rint(count * np.geomspace(0.4, 2.5, 12)).astype(int)).tolist()
    pools = [Candidate("fcfs", count) for count in counts]
    pool = climb(scorer, max(pools, key=scorer.score), count // 10)
    after, noise = scorer.dependence(pool)
    rival = Fit.of(scorer, pool)
    close = rival.gain > max(0, fit.gain - len(scorer.stays))
    return rival if close and after + 4 * noise < scorer.dependence(fit.pool)[0] else None
