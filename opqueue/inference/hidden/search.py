"""The search for the likeliest pool: widely on a pilot sample, then closely on all of it.

A delay and a server can stand in for each other: the requests on their way through a delay δ look
like λδ more in service. So the search moves along that ridge as well as across it.
"""

from collections.abc import Iterable

import numpy as np

from opqueue.inference.hidden.likelihood import Scorer
from opqueue.inference.hidden.sojourns import Candidate

DECISIVE = 40.0  # nats between two candidates, past which more data would not change the order
_PLAUSIBLE = 4.0  # nats below the best, within which a count stays in the range
_DELAY_COST = 6.0  # nats that a delay must earn
_LADDER = 1.35  # from one count to the next in the first sweep


def likeliest(scorer: Scorer, discipline: str, servers: int | None) -> Candidate:
    """The best count, unless it is given, and the best delay for one discipline."""
    peak = scorer.stays.peak
    ladder = np.unique(np.rint(_LADDER ** np.arange(np.log(peak) / np.log(_LADDER) + 1)))
    counts = (
        [servers] if servers else sorted({*range(1, min(peak, 8)), *ladder.astype(int).tolist()})
    )

    def sweep(delay: float) -> Candidate:
        pool = _best(scorer, (Candidate(discipline, count, delay) for count in counts))
        if servers:
            return pool
        pool = climb(scorer, pool, pool.servers // 6)
        # With even service times, every multiple of the true count is a peak of its own.
        parts = (pool._replace(servers=max(1, round(pool.servers / k))) for k in (2, 3))
        return climb(scorer, _best(scorer, [pool, *parts]))

    plain, longest = sweep(0.0), scorer.longest_delay
    if not longest:
        return plain
    best = _best(scorer, [plain, sweep(0.85 * longest)])
    if scorer.score(best) < scorer.score(None) + _DELAY_COST:
        return plain
    best = _tune_delay(scorer, best, longest / 2, fixed=bool(servers))
    return _simplest(scorer, plain, best if servers else _walk(scorer, best))


def refined(scorer: Scorer, pool: Candidate) -> Candidate:
    """The best candidate near one that a smaller sample gave."""
    across = climb(scorer, pool, pool.servers // 30)
    best = _walk(scorer, across)
    if not best.delay:
        return best
    plain = climb(scorer, _shifted(scorer, best, 0.0)) if pool.delay else across
    return _simplest(scorer, plain, best)


def _best(scorer: Scorer, pools: Iterable[Candidate]) -> Candidate:
    return max(pools, key=scorer.score)


def _simplest(scorer: Scorer, plain: Candidate, delayed: Candidate) -> Candidate:
    return delayed if scorer.score(delayed) > scorer.score(plain) + _DELAY_COST else plain


def climb(scorer: Scorer, pool: Candidate, step: int = 1) -> Candidate:
    """At one delay, the nearest count that scores higher than both its neighbours."""
    step, moves = max(step, 1), 0
    while step:
        nearby = (pool._replace(servers=c) for c in (pool.servers + step, pool.servers - step))
        better = next(
            (p for p in nearby if p.servers > 0 and scorer.score(p) > scorer.score(pool)), None
        )
        moves = moves + 1 if better else 0
        step = step // 2 if not better else step * 2 if moves > 2 else step
        pool = better or pool
    return pool


def _tune_delay(scorer: Scorer, pool: Candidate, step: float, *, fixed: bool) -> Candidate:
    """By bisection, with the count following unless it is `fixed`."""
    while step > max(scorer.stays.tick / 8, scorer.longest_delay / 200):
        tried = [pool]
        for delay in (pool.delay - step, pool.delay + step):
            if 0 < delay <= scorer.longest_delay:
                moved = pool._replace(delay=delay)
                tried.append(moved if fixed else climb(scorer, _shifted(scorer, pool, delay)))
        pool, step = _best(scorer, tried), step / 2
    return pool


def _per_server(scorer: Scorer, pool: Candidate) -> float:
    """The delay that looks like one server more: the time between departures from a full pool."""
    return max(scorer.mean_service(pool), scorer.stays.tick) / pool.servers


def _shifted(scorer: Scorer, pool: Candidate, delay: float) -> Candidate:
    fewer = round((delay - pool.delay) / _per_server(scorer, pool))
    return Candidate(pool.discipline, max(1, pool.servers - fewer), delay)


def _with_count(scorer: Scorer, pool: Candidate, count: int, longest: float) -> Candidate:
    """The better of two ways to another count: at the same delay, and along the ridge."""
    delay = pool.delay + (pool.servers - count) * _per_server(scorer, pool)
    delays = (pool.delay, min(max(delay, 0.0), longest))
    return _best(scorer, (Candidate(pool.discipline, count, delay) for delay in delays))


def _neighbour(scorer: Scorer, pool: Candidate) -> Candidate:
    step = max(1, pool.servers // 100)
    counts = [count for count in (pool.servers - step, pool.servers + step) if count]
    return _best(
        scorer, (_with_count(scorer, pool, count, scorer.longest_delay) for count in counts)
    )


def _walk(scorer: Scorer, pool: Candidate) -> Candidate:
    while scorer.score(neighbour := _neighbour(scorer, pool)) > scorer.score(pool):
        pool = neighbour
    return pool


def margin(scorer: Scorer, pool: Candidate) -> float:
    """By how many nats the count beats its neighbours."""
    return scorer.score(pool) - scorer.score(_neighbour(scorer, pool))


def plausible(scorer: Scorer, pool: Candidate) -> tuple[int, int]:
    """The counts that, at some delay, score nearly as well as this one."""
    bounds, longest = [], scorer.quickest + scorer.stays.tick
    for sign in (-1, 1):
        edge, step = pool, max(1, pool.servers // 100)
        while 1 <= edge.servers + sign * step <= 2 * pool.servers:
            other = _with_count(scorer, edge, edge.servers + sign * step, longest)
            if scorer.score(other) < scorer.score(pool) - _PLAUSIBLE:
                break
            edge, step = other, max(step, abs(other.servers - pool.servers) // 2)
        bounds.append(edge.servers + sign * (step - 1))
    return max(1, bounds[0]), bounds[1]
