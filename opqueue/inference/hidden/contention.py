"""Whether those in service slow each other down, and how many workers fit if they do."""

from collections.abc import Iterator
from dataclasses import replace

import numpy as np

from opqueue.inference.hidden.curves import Fitted, likeliest_curves, soft_limit, tuned
from opqueue.inference.hidden.evidence import LEAST_LEAD, Evidence, objection
from opqueue.inference.hidden.likelihood import Likelihood
from opqueue.inference.hidden.search import WIDEST, others_fit
from opqueue.inference.hidden.sojourns import CandidatePool
from opqueue.inference.results import Pool
from opqueue.models.contention import Contention, SoftLimit
from opqueue.units import SECOND, counted

_NOTICEABLE = 0.9  # the pace in a full pool, below which it matters
_CLOSE = 0.01  # of the gain over no pool: the model is a sketch, so a small lead decides nothing
_JUDGED = 0.7  # of the stays must lie wholly inside the sample
_WHOLLY = 0.92  # the pace at the ceiling, from which all of the work contends, as on cores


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


def _contended_counts(likelihood: Likelihood, pool: CandidatePool) -> tuple[int, int]:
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


def contended_pool(plain: Evidence, fewest: int) -> Pool | None:
    """Where those in service slow each other down. Without that, the count that fits best is the
    shared thing's, and more requests overtake than it allows."""
    pilot, rival = plain.likelihood.pilot, plain.pool
    stays = plain.likelihood.sojourns
    if len(stays) < _JUDGED * len(stays.arrival):
        return None  # stretches that are cut so short favour quick requests, and not evenly
    if rival.discipline == "ps" and np.mean(pilot.sojourns.found >= fewest) < 0.02:
        return None
    start = rival._replace(discipline="fcfs", servers=max(rival.servers, fewest))
    pool = contended(pilot, start if start == rival else start._replace(delay=0.0), fewest)
    if not pool:
        return None
    sound = rival.discipline == "ps" or rival.servers >= fewest
    if sound and pilot.score(pool) < pilot.score(rival) + LEAST_LEAD:
        return None
    evidence = Evidence.of(plain.likelihood, pool)
    if objection(evidence):
        return None
    low, high = _contended_counts(pilot, pool)
    hidden = low < fewest - 1 or high > WIDEST * low + 1 or pilot.score(pool) < pilot.score(rival)
    if hidden and rival.discipline == "ps" and not objection(plain):
        return None  # with no turns to be seen, sharing says the same more simply
    curve = curve_of([(pilot, pool)])
    found = Pool(None, "unknown", delay=pool.delay / SECOND, contention=curve)
    if hidden:
        reason = (
            "Requests slow each other down, which hides the number of workers; at least "
            f"{fewest:,} are served at once."
        )
        return replace(found, reason=reason, fewest=pool.servers)
    # Turns at a lock keep requests in order, which hides a worker or so.
    low, high = max(low, fewest), high + int(curve.pace(round(curve.ceiling)) < _WHOLLY)
    reason = (
        f"Requests take turns at {counted(pool.servers, 'server')}, and slow each other down "
        f"there; {others_fit(low, high)}."
    )
    return replace(
        found,
        count=pool.servers,
        basis="inferred",
        reason=reason,
        discipline="fcfs",
        range=(low, high),
    )
