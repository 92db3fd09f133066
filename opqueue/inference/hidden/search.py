"""The search for the likeliest pool: widely on a pilot sample, then closely on all of it.

A delay and a server can stand in for each other: the requests on their way through a delay δ look
like λδ more in service. So the search moves along that ridge as well as across it.
"""

from collections.abc import Iterable

import numpy as np

from opqueue.inference.hidden.likelihood import Likelihood
from opqueue.inference.hidden.sojourns import CandidatePool

DECISIVE = 40.0  # nats between two candidates, past which more data would not change the order
_PLAUSIBLE = 4.0  # nats below the best, within which a count stays in the range
_DELAY_COST = 6.0  # nats that a delay must earn
_LADDER = 1.35  # from one count to the next in the first sweep
WIDEST = 1.4  # the highest plausible count over the lowest, for one of them to be named
BLURRED = 1.015  # the ratio of two large counts that rounded stamps can confuse


def likeliest(likelihood: Likelihood, discipline: str, servers: int | None) -> CandidatePool:
    """The best count, unless it is given, and the best delay for one discipline."""
    counts = [servers] if servers else _ladder(likelihood.sojourns.peak)

    def sweep(delay: float) -> CandidatePool:
        pool = _best(likelihood, (CandidatePool(discipline, count, delay) for count in counts))
        if servers:
            return pool
        pool = climb(likelihood, pool, pool.servers // 6)
        # With even service times, every multiple of the true count is a peak of its own.
        parts = (pool._replace(servers=max(1, round(pool.servers / k))) for k in (2, 3))
        return climb(likelihood, _best(likelihood, [pool, *parts]))

    plain, longest = sweep(0.0), likelihood.longest_delay
    if not longest:
        return plain
    best = _best(likelihood, [plain, sweep(0.85 * longest)])
    if likelihood.score(best) < likelihood.score(None) + _DELAY_COST:
        return plain
    best = _tune_delay(likelihood, best, longest / 2, fixed=bool(servers))
    return _simplest(likelihood, plain, best if servers else _walk(likelihood, best))


def _ladder(peak: int) -> list[int]:
    steps = np.rint(_LADDER ** np.arange(np.log(peak) / np.log(_LADDER) + 1)).astype(int)
    return sorted({*range(1, min(peak, 8)), *steps.tolist()})


def roughly_likeliest(likelihood: Likelihood, discipline: str, fewest: int = 1) -> CandidatePool:
    """The best count from `fewest` up, with no delay."""
    counts = [fewest, *(count for count in _ladder(likelihood.sojourns.peak) if count > fewest)]
    pool = _best(likelihood, (CandidatePool(discipline, count) for count in counts))
    pool = climb(likelihood, pool, pool.servers // 6)
    return pool._replace(servers=max(pool.servers, fewest))


def refined(likelihood: Likelihood, pool: CandidatePool) -> CandidatePool:
    """The best candidate near one that a smaller sample gave."""
    across = climb(likelihood, pool, pool.servers // 30)
    best = _walk(likelihood, across)
    if not best.delay:
        return best
    plain = climb(likelihood, _shifted(likelihood, best, 0.0)) if pool.delay else across
    return _simplest(likelihood, plain, best)


def _best(likelihood: Likelihood, pools: Iterable[CandidatePool]) -> CandidatePool:
    return max(pools, key=likelihood.score)


def _simplest(
    likelihood: Likelihood, plain: CandidatePool, delayed: CandidatePool
) -> CandidatePool:
    return delayed if likelihood.score(delayed) > likelihood.score(plain) + _DELAY_COST else plain


def climb(likelihood: Likelihood, pool: CandidatePool, step: int = 1) -> CandidatePool:
    """At one delay, the nearest count that scores higher than both its neighbours."""
    step, moves = max(step, 1), 0
    while step:
        nearby = (pool._replace(servers=c) for c in (pool.servers + step, pool.servers - step))
        better = next(
            (p for p in nearby if p.servers > 0 and likelihood.score(p) > likelihood.score(pool)),
            None,
        )
        moves = moves + 1 if better else 0
        step = step // 2 if not better else step * 2 if moves > 2 else step
        pool = better or pool
    return pool


def _tune_delay(
    likelihood: Likelihood, pool: CandidatePool, step: float, *, fixed: bool
) -> CandidatePool:
    """By bisection, with the count following unless it is `fixed`."""
    while step > max(likelihood.sojourns.tick / 8, likelihood.longest_delay / 200):
        tried = [pool]
        for delay in (pool.delay - step, pool.delay + step):
            if 0 < delay <= likelihood.longest_delay:
                moved = pool._replace(delay=delay)
                tried.append(
                    moved if fixed else climb(likelihood, _shifted(likelihood, pool, delay))
                )
        pool, step = _best(likelihood, tried), step / 2
    return pool


def _per_server(likelihood: Likelihood, pool: CandidatePool) -> float:
    """The delay that looks like one server more: the time between departures from a full pool."""
    return max(likelihood.mean_service(pool), likelihood.sojourns.tick) / pool.servers


def _shifted(likelihood: Likelihood, pool: CandidatePool, delay: float) -> CandidatePool:
    fewer = round((delay - pool.delay) / _per_server(likelihood, pool))
    return pool._replace(servers=max(1, pool.servers - fewer), delay=delay)


def _with_count(
    likelihood: Likelihood, pool: CandidatePool, count: int, longest: float
) -> CandidatePool:
    """The better of two ways to another count: at the same delay, and along the ridge."""
    delay = pool.delay + (pool.servers - count) * _per_server(likelihood, pool)
    delays = (pool.delay, min(max(delay, 0.0), longest))
    return _best(likelihood, (pool._replace(servers=count, delay=delay) for delay in delays))


def _neighbour(likelihood: Likelihood, pool: CandidatePool) -> CandidatePool:
    step = max(1, pool.servers // 100)
    counts = [count for count in (pool.servers - step, pool.servers + step) if count]
    return _best(
        likelihood,
        (_with_count(likelihood, pool, count, likelihood.longest_delay) for count in counts),
    )


def _walk(likelihood: Likelihood, pool: CandidatePool) -> CandidatePool:
    while likelihood.score(neighbour := _neighbour(likelihood, pool)) > likelihood.score(pool):
        pool = neighbour
    return pool


def margin(likelihood: Likelihood, pool: CandidatePool) -> float:
    """By how many nats the count beats its neighbours."""
    return likelihood.score(pool) - likelihood.score(_neighbour(likelihood, pool))


def plausible(likelihood: Likelihood, pool: CandidatePool) -> tuple[int, int]:
    """The counts that, at some delay, score nearly as well as this one."""
    bounds, longest = [], likelihood.quickest + likelihood.sojourns.tick
    for sign in (-1, 1):
        edge, step = pool, max(1, pool.servers // 100)
        while 1 <= edge.servers + sign * step <= 2 * pool.servers:
            other = _with_count(likelihood, edge, edge.servers + sign * step, longest)
            if likelihood.score(other) < likelihood.score(pool) - _PLAUSIBLE:
                break
            edge, step = other, max(step, abs(other.servers - pool.servers) // 2)
        bounds.append(edge.servers + sign * (step - 1))
    return max(1, bounds[0]), bounds[1]


def others_fit(low: int, high: int) -> str:
    return "no other count fits" if low == high else f"any count from {low:,} to {high:,} fits"
