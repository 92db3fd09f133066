"""Whether those in service slow each other down, and by how much."""

from collections.abc import Iterator

import numpy as np

from opqueue.inference.hidden.evidence import LEAST_LEAD
from opqueue.inference.hidden.likelihood import Likelihood
from opqueue.inference.hidden.sojourns import CandidatePool
from opqueue.models.contention import Contention

_CEILINGS, _SHARPNESS = (0.7, 1e4), (0.7, 12.0)
_NOTICEABLE = 0.9  # the pace in a full pool, below which it matters
_CLOSE = 0.01  # of the gain over no pool: the model is a sketch, so a small lead decides nothing


def contended(likelihood: Likelihood, pool: CandidatePool, fewest: int) -> CandidatePool | None:
    """The likeliest FCFS pool of `fewest` servers or more that contend, starting from `pool`.
    None unless it beats the same pool without contention, even where service drifts."""
    if pool.servers < 2:
        return None
    best = max(_guesses(likelihood, pool), key=likelihood.score)
    if likelihood.score(best) < likelihood.score(pool) + LEAST_LEAD / 4:
        return None
    best = _tuned(likelihood, best, 0.4)
    for sign in (1, -1):
        while fewest <= (count := best.servers + sign * _step(best)) <= likelihood.sojourns.peak:
            other = _tuned(likelihood, best._replace(servers=count), 0.1)
            if likelihood.score(other) <= likelihood.score(best):
                break
            best = other
    assert best.contention
    crowd = min(best.servers, np.quantile(likelihood.sojourns.found, 0.95) + 1)
    plain = best._replace(contention=None)
    lead = likelihood.lenient_score(best, crowd=False) - likelihood.lenient_score(
        plain, crowd=False
    )
    return best if lead > LEAST_LEAD and best.contention.pace(crowd) < _NOTICEABLE else None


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
    busy = min(pool.servers, likelihood.sojourns.peak)
    for ceiling, sharpness in (1.1, 2), (busy**0.5, 3), (0.75 * busy, 4), (1.5 * busy, 2):
        yield pool._replace(contention=Contention(float(ceiling), sharpness))
    yield pool._replace(contention=Contention(5.0 * busy, 1))


def _tuned(likelihood: Likelihood, pool: CandidatePool, step: float) -> CandidatePool:
    """A compass search on the logs of the ceiling and the sharpness."""
    while step > 0.03:
        assert pool.contention
        ceiling, sharpness = pool.contention
        nearby = (
            pool._replace(
                contention=Contention(
                    round(float(np.clip(ceiling * np.exp(up * step), *_CEILINGS)), 4),
                    round(float(np.clip(sharpness * np.exp(2 * along * step), *_SHARPNESS)), 4),
                )
            )
            for up, along in ((1, 0), (-1, 0), (1, -1), (-1, 1), (0, 1), (0, -1))
        )
        better = next(
            (p for p in nearby if likelihood.score(p) > likelihood.score(pool) + 0.3), None
        )
        pool, step = (better, step) if better else (pool, step / 2)
    return pool
