"""Whether those in service slow each other down, and how many workers fit if they do."""

from collections.abc import Iterator

import numpy as np

from opqueue.inference.hidden.curves import Fitted, likeliest_curves, soft_limit, tuned
from opqueue.inference.hidden.evidence import LEAST_LEAD
from opqueue.inference.hidden.likelihood import Likelihood
from opqueue.inference.hidden.sojourns import CandidatePool
from opqueue.models.contention import Contention, SoftLimit

_NOTICEABLE = 0.9  # the pace in a full pool, below which it matters
_CLOSE = 0.01  # of the gain over no pool: the model is a sketch, so a small lead decides nothing


def contended(
    likelihood: Likelihood, pool: CandidatePool, fewest: int | None
) -> CandidatePool | None:
    """The likeliest FCFS pool whose servers contend: `fewest` of them or more, or with None as
    many as `pool` has. None unless it beats that pool without contention, drift allowed for."""
    if pool.servers < 2:
        return None
    best = max(_guesses(likelihood, pool), key=likelihood.score)
    if likelihood.score(best) < likelihood.score(pool) + LEAST_LEAD / 4:
        return None
    best = _tuned(likelihood, best, 0.4)
    for sign in (1, -1):
        while fewest and fewest <= best.servers + sign * _step(best) <= likelihood.sojourns.peak:
            other = _tuned(
                likelihood, best._replace(servers=best.servers + sign * _step(best)), 0.1
            )
            if likelihood.score(other) <= likelihood.score(best):
                break
            best = other
    crowd = min(best.servers, np.quantile(likelihood.sojourns.found, 0.95) + 1)
    own, plain = (
        likelihood.lenient_score(each, crowd=False)
        for each in (best, best._replace(contention=None))
    )
    return best if own > plain + LEAST_LEAD and _rough(best).pace(crowd) < _NOTICEABLE else None


def curve_of(logs: Fitted) -> Contention:
    """One for all these logs, of which at least one has a pool from `contended`."""
    pools = [pool for _, pool in logs if pool.contention]
    return likeliest_curves(logs, _rough(max(pools, key=lambda pool: pool.servers)))


def contended_counts(likelihood: Likelihood, pool: CandidatePool) -> tuple[int, int]:
    """The counts that score nearly as well, each with the contention that suits it."""
    least = likelihood.score(pool) - 4 - _CLOSE * (likelihood.score(pool) - likelihood.score(None))
    bounds = []
    for sign in (-1, 1):
        edge = pool
        while 1 <= (count := edge.servers + sign * _step(edge)) <= 2 * pool.servers:
            other = _tuned(likelihood, edge._replace(servers=count), 0.1)
            if likelihood.score(other) < least:
                break
            edge = other
        bounds.append(edge.servers + sign * (_step(edge) - 1))
    return bounds[0], bounds[1]


def _step(pool: CandidatePool) -> int:
    return max(1, pool.servers // 12)


def _guesses(likelihood: Likelihood, pool: CandidatePool) -> Iterator[CandidatePool]:
    busy = float(min(pool.servers, likelihood.sojourns.peak))
    for shape in (1.1, 2), (busy**0.5, 3), (0.75 * busy, 4), (1.5 * busy, 2), (5 * busy, 1):
        yield pool._replace(contention=SoftLimit(*shape))


def _rough(pool: CandidatePool) -> SoftLimit:
    assert isinstance(pool.contention, SoftLimit)
    return pool.contention


def _tuned(likelihood: Likelihood, pool: CandidatePool, step: float) -> CandidatePool:
    family = soft_limit(_rough(pool).limit, _rough(pool).sharpness)
    return pool._replace(contention=tuned([(likelihood, pool)], family, step).curve)
