"""The count of one pool from arrivals and departures alone, or why there is none."""

import numpy as np

from opqueue.inference.hidden.contention import (
    contended_pool,
)
from opqueue.inference.hidden.evidence import (
    LEAST_LEAD,
    NO_POOL_EXPLAINS,
    Evidence,
    objection,
    side_by_side,
)
from opqueue.inference.hidden.likelihood import Likelihood
from opqueue.inference.hidden.lingering import slow_client_lead
from opqueue.inference.hidden.order import fewest_servers
from opqueue.inference.hidden.schedule import changing_pool, resized_pool
from opqueue.inference.hidden.search import (
    BLURRED,
    DECISIVE,
    WIDEST,
    likeliest,
    margin,
    others_fit,
    plausible,
    refined,
    roughly_likeliest,
)
from opqueue.inference.hidden.sojourns import CandidatePool
from opqueue.inference.results import Pool
from opqueue.trace.trace import Chunk
from opqueue.units import SECOND, counted

FEWEST = 200  # requests, to infer a count
DISCIPLINES = {"fcfs": "first come, first served", "ps": "processor sharing"}

_FEWEST_DELAYED = 30
_FAINT = 0.002  # nats a request, a lead that the order of tied arrivals could fake
_JITTER = 0.15  # of the time alone, by which a delay outside the pool may vary
_MISTAKEN = 0.8  # of the requests that are taken for slow clients', or are missed
_GUESSED = 0.2  # nats a request that wrong guesses may cost, were every request a guess
_SLOW_CLIENTS = (
    "Requests queue, but some long stays seem to hold no server, as slow clients' do not, and that "
    "hides the count. Log the upstream time."
)
_DEPENDENT = 0.01  # χ² a request, from which responses depend on the crowd
_OUT_OF_ORDER = (
    "Requests queue, but more of them overtake than any count that fits would allow. Turns may not "
    "go by arrival, or there are several pools: log the backend's address."
)


def inferred_pool(likelihood: Likelihood, whole: Chunk | None = None, *, paused: float = 0) -> Pool:
    """`whole` is the one chunk that the stays come from, where they leave no time out. Where
    some arrivals are guesses, `paused` is how many such requests are on their way on average.
    Requests then seem to overtake, and that is not held against a count."""
    sojourns = likelihood.sojourns
    found = _likeliest(likelihood) if sojourns.response.std() >= sojourns.tick else None
    if not found:
        return _no_pool(likelihood)
    pool, decider = found
    evidence = Evidence.of(likelihood, pool)
    if rival := side_by_side(evidence):
        evidence, pool, decider = rival, rival.pool, likelihood
    if evidence.delayed < _FEWEST_DELAYED or not evidence.beats_none():
        return _no_pool(likelihood)
    slack = max(sojourns.tick, _JITTER * (evidence.service + pool.delay))
    fewest, doubt = 1 if paused else fewest_servers(sojourns, slack), round(_MISTAKEN * paused)
    others = [count for count in evidence.other_counts() if abs(count - pool.servers) > doubt]
    most, slow = max(fewest, pool.servers, *others), slow_client_lead(evidence.likelihood, pool)
    toll = 4 * slow + (_GUESSED * paused * len(sojourns) / pool.servers)
    if others and (resized := resized_pool(evidence, most, whole, toll)):
        return resized
    if not paused and slow < DECISIVE and (shared := contended_pool(evidence, fewest)):
        return shared
    if slow > LEAST_LEAD / 2 and not paused and not objection(evidence):
        return Pool(None, "unknown", _SLOW_CLIENTS)
    if pool.discipline == "fcfs" and pool.servers < fewest:
        ordered = refined(likelihood, roughly_likeliest(likelihood, "fcfs", fewest))
        if ordered.servers < fewest or not Evidence.of(likelihood, ordered).beats_none():
            return Pool(None, "unknown", objection(evidence) or _OUT_OF_ORDER)
        evidence, decider = Evidence.of(likelihood, ordered), likelihood
        others = evidence.other_counts()
    if reason := objection(evidence):
        return Pool(None, "unknown", reason)
    if others and not paused:
        return changing_pool(min(pool.servers, *others), max(pool.servers, *others))
    return _steady(
        evidence, decider, fewest, max([doubt, *(abs(n - pool.servers) for n in others)])
    )


def _steady(evidence: Evidence, decider: Likelihood, fewest: int, doubt: int) -> Pool:
    """`doubt` is how many fewer or more there may be, beyond what the scores say."""
    pool = evidence.pool
    low, high = plausible(decider, pool)
    if evidence.rough or evidence.delay_varies:
        low = max(1, min(low, pool.servers - 1, round(0.9 * pool.servers)))
    elif pool.discipline == "fcfs":
        low = max(low, fewest)
    if high > WIDEST * low + 1:
        reason = f"Requests queue, but anything from {low:,} to {high:,} servers would fit."
        return Pool(None, "unknown", reason, range=(low, high))
    doubt = max(doubt, round(pool.servers * (BLURRED - 1)))
    low, high = max(1, min(low, pool.servers - doubt)), max(high, pool.servers + doubt)
    reason = (
        f"{evidence.share(evidence.delayed)} of the requests are delayed just as "
        f"{counted(pool.servers, 'server')} would delay them ({DISCIPLINES[pool.discipline]}); "
        f"{others_fit(low, high)}."
    )
    return Pool(pool.servers, "inferred", reason, pool.discipline, (low, high), pool.delay / SECOND)


def _likeliest(likelihood: Likelihood) -> tuple[CandidatePool, Likelihood] | None:
    """The best pool, if any beats having none, and the requests on which that was decided."""
    pilot = likelihood.pilot
    pools = [likeliest(pilot, discipline, None) for discipline in DISCIPLINES]
    top = max(map(pilot.score, pools))
    if top < pilot.score(None) + LEAST_LEAD / 10:
        return None
    close = [pool for pool in pools if pilot.score(pool) > top - DECISIVE]
    if len(close) == 1 and margin(pilot, close[0]) > DECISIVE:
        return close[0], pilot
    pool = max((refined(likelihood, pool) for pool in close), key=likelihood.score)
    if pool.discipline == "ps" or margin(likelihood, pool) > _FAINT * len(likelihood.sojourns):
        return pool, likelihood
    # Shuffling blurs service times by a few ticks, which would cost more where they have an edge.
    if (
        np.ptp(np.quantile(likelihood.service(pool)[0], [0.005, 0.05]))
        < 2.5 * likelihood.sojourns.tick
    ):
        return pool, likelihood
    sojourns = likelihood.sojourns.shuffled(pool.servers / 8)
    likelihood = likelihood if sojourns is likelihood.sojourns else Likelihood(sojourns)
    return refined(likelihood, pool), likelihood


def _no_pool(likelihood: Likelihood) -> Pool:
    sojourns, (dependence, noise) = likelihood.sojourns, likelihood.pilot.dependence(None)
    if dependence > _DEPENDENT + 4 * noise:
        return Pool(None, "unknown", NO_POOL_EXPLAINS)
    why = (
        "no two requests overlap"
        if sojourns.peak == 1
        else "no number of servers explains any delay"
    )
    return Pool(None, "unknown", f"No sign of queueing: {why}.", queues=False)
