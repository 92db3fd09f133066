"""What speaks for and against a candidate pool, besides its being the likeliest."""

from collections.abc import Callable
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from opqueue.inference.hidden.likelihood import Likelihood
from opqueue.inference.hidden.search import DECISIVE, climb
from opqueue.inference.hidden.sojourns import CandidatePool
from opqueue.units import SECOND, human_duration, human_percent

LEAST_LEAD = 20.0  # nats by which a pool must beat having none
_IMPOSSIBLE = 0.02  # of the delayed requests may come out with negative service
# The share of the responses' dependence on the crowd that may remain in the service times.
_UNEXPLAINED, _UNEXPLAINED_IMITABLE = 0.15, 0.01
_PARTS = 8  # stretches in which the count is checked again
_PART_ROWS = (500, 2000)  # the fewest and the most in each
_NEARLY_ALL = 0.995
_AT_THE_FLOOR = 0.02  # of the responses, within two ticks of the quickest
_FULL = 0.05  # of the requests must find every server taken, for turns to show
_SILENCE = 5  # departures that are due and do not come
_SILENT_SHARE = 0.35  # of the waiting, which a stall would put in such silences
_SERVICE_TICKS = 2.5  # the shortest mean service that rounded stamps can show
NO_POOL_EXPLAINS = (
    "Responses are slower in a crowd, but no single pool explains how. Short or urgent ones may "
    "go first, service itself may slow down, or there are several pools: log the backend's address."
)


@dataclass(frozen=True)
class Evidence:
    pool: CandidatePool
    likelihood: Likelihood
    delayed: int  # requests that the pool held up
    impossible: int  # requests with negative service
    service: float  # mean, in nanoseconds

    @classmethod
    def of(cls, likelihood: Likelihood, pool: CandidatePool) -> "Evidence":
        service = likelihood.service(pool)[0]
        lost = likelihood.sojourns.response - pool.delay - service
        delayed = np.count_nonzero(lost > likelihood.sojourns.tick + 1e-6 * np.abs(service))
        impossible = np.count_nonzero(~likelihood.possible(service, pool.delay))
        return cls(pool, likelihood, int(delayed), int(impossible), float(service.mean()))

    @property
    def possible(self) -> bool:
        return self.impossible <= _IMPOSSIBLE * self.delayed

    @property
    def gain(self) -> float:
        return self.likelihood.score(self.pool) - self.likelihood.score(None)

    @property
    def imitable(self) -> bool:
        """FCFS leaves a mark on the order of departures that nothing else does. Sharing, or a
        short service behind a long delay, looks much like any other slowness in a crowd."""
        pool = self.pool
        if pool.contention and np.mean(self.likelihood.sojourns.found >= pool.servers) < _FULL:
            return True
        return pool.discipline == "ps" or pool.delay > self.service

    @cached_property
    def _dependence(self) -> tuple[float, float, float]:
        """Of the responses on the crowd, of the service times, and the error of either."""
        return self.likelihood.dependence(None)[0], *self.likelihood.dependence(self.pool)

    def explains_crowding(self) -> bool:
        """Whether the service times are rid of the responses' dependence on the crowd."""
        before, after, noise = self._dependence
        share = _UNEXPLAINED_IMITABLE if self.imitable else _UNEXPLAINED
        return after <= share * max(before, 0) + 4 * noise

    def explains_floor(self) -> bool:
        """Where many responses share the shortest time, those are requests that did not wait."""
        sojourns, quickest = self.likelihood.sojourns, self.likelihood.quickest
        if self.service + self.pool.delay > quickest / 4:
            return True
        return bool(np.mean(sojourns.response <= quickest + 2 * sojourns.tick) < _AT_THE_FLOOR)

    @property
    def rough(self) -> bool:
        """Whether requests overtake and service still depends a little on the crowd. Time that
        varies outside the pool does that, and makes the count come out high."""
        before, after, noise = self._dependence
        return (
            self.impossible > 0.1 * _IMPOSSIBLE * self.delayed
            and after > 0.003 * before + 4 * noise
        )

    @property
    def delay_varies(self) -> bool:
        """Whether a server less fits nearly as well behind the longest delay that the quickest
        response allows. A delay that varies is longer still on average, and would favour that."""
        pool, pilot = self.pool, self.likelihood.pilot
        if pool.delay < 0.1 * self.service or pool.servers == 1:
            return False
        rival = pool._replace(servers=pool.servers - 1, delay=self.likelihood.quickest)
        none = pilot.score(None)
        return pilot.score(rival) - none > 0.7 * (pilot.score(pool) - none)

    def other_counts(self) -> list[int]:
        """Counts that fit some stretch of the log decisively better: the pool changes size."""
        sojourns, others = self.likelihood.sojourns, []
        count = min(_PARTS, len(sojourns) // _PART_ROWS[0])
        for part in sojourns.parts(count, _PART_ROWS[1]) if count > 1 else ():
            if len(part) >= _PART_ROWS[0] / 2:
                likelihood = Likelihood(part)
                if likelihood.service(self.pool)[0].std() < part.tick:
                    continue  # nothing can fit better than a constant
                best = climb(likelihood, self.pool, self.pool.servers // 8)
                if likelihood.score(best) > likelihood.score(self.pool) + DECISIVE:
                    others.append(best.servers)
        return others

    def _lead(self, score: Callable[[Likelihood, CandidatePool | None], float]) -> float:
        """Over having no pool: on the pilot sample, or if that leaves doubt on all requests."""
        for likelihood in dict.fromkeys([self.likelihood.pilot, self.likelihood]):
            if (lead := score(likelihood, self.pool) - score(likelihood, None)) > 5 * DECISIVE:
                break
        return lead

    def beats_none(self) -> bool:
        return self._lead(Likelihood.score) >= LEAST_LEAD

    def beats_slowness(self) -> bool:
        """Whether it fits better than service that drifts, slows in a crowd or stalls."""
        lead = self._lead(Likelihood.lenient_score)
        if not self.imitable or lead < LEAST_LEAD / 2:
            return lead >= LEAST_LEAD / 2
        if self.pool.discipline == "ps" and self.gain > self.delayed:
            return True  # even service times, which no rival comes near
        sharing = self.pool._replace(discipline="ps")
        if sharing.contention:
            sharing = sharing._replace(
                servers=round(float(sharing.contention.speed(sharing.servers)))
            )
        silent = self.likelihood.sojourns.silent_share(sharing, self.service, _SILENCE)
        # A pool that is never seen with room to spare is only a speed that falls with the crowd.
        return silent < _SILENT_SHARE and self.delayed < _NEARLY_ALL * len(self.likelihood.sojourns)

    def share(self, count: int) -> str:
        return human_percent(count / len(self.likelihood.sojourns))


def side_by_side(evidence: Evidence) -> Evidence | None:
    """Many servers with an even service time keep requests in order, as one fast server would,
    and rounding can hide the difference in score. Only the many explain the quickest responses."""
    likelihood, quickest = evidence.likelihood, evidence.likelihood.longest_delay
    if not 0 < evidence.service < quickest / 4:
        return None
    count = round(evidence.pool.servers * quickest / evidence.service)
    counts = np.unique(np.rint(count * np.geomspace(0.4, 2.5, 12)).astype(int)).tolist()
    pools = [CandidatePool("fcfs", count) for count in counts]
    pool = climb(likelihood, max(pools, key=likelihood.score), count // 10)
    after, noise = likelihood.dependence(pool)
    rival = Evidence.of(likelihood, pool)
    close = rival.gain > max(0, evidence.gain - len(likelihood.sojourns))
    return rival if close and after + 4 * noise < likelihood.dependence(evidence.pool)[0] else None


def objection(evidence: Evidence) -> str | None:
    """Why the likeliest pool is still not to be believed."""
    tick = evidence.likelihood.sojourns.tick
    if evidence.possible and evidence.service < _SERVICE_TICKS * tick:
        return f"Stamps of {human_duration(tick / SECOND)} are too coarse for service this short."
    if not evidence.explains_floor():
        return "Service is so even that many servers cannot be told from one fast one."
    if evidence.possible and evidence.beats_slowness() and evidence.explains_crowding():
        return None
    return NO_POOL_EXPLAINS
