"""The count of one pool from arrivals and departures alone, or why there is none."""

from dataclasses import replace

import numpy as np

from opqueue.inference.hidden.contention import contended, contended_counts, curve_of
from opqueue.inference.hidden.evidence import LEAST_LEAD, Evidence, side_by_side
from opqueue.inference.hidden.likelihood import Likelihood
from opqueue.inference.hidden.lingering import slow_client_lead
from opqueue.inference.hidden.order import fewest_servers
from opqueue.inference.hidden.schedule import likeliest_steps, stepped
from opqueue.inference.hidden.search import (
    DECISIVE,
    likeliest,
    margin,
    plausible,
    refined,
    roughly_likeliest,
)
from opqueue.inference.hidden.sojourns import CandidatePool, Piece
from opqueue.inference.results import Pool, ScheduleStep
from opqueue.trace.trace import Chunk
from opqueue.units import SECOND, counted, human_duration

FEWEST = 200  # requests, to infer a count
DISCIPLINES = {"fcfs": "first come, first served", "ps": "processor sharing"}

_FEWEST_DELAYED = 30
_SERVICE_TICKS = 2.5  # the shortest mean service that rounded stamps can show
_FAINT = 0.002  # nats a request, a lead that the order of tied arrivals could fake
_WIDEST = 1.4  # the highest plausible count over the lowest, for one of them to be named
_JITTER = 0.15  # of the time alone, by which a delay outside the pool may vary
_LASTING = 100  # requests for each server, that the steps of a busy schedule must hold on average
_WHOLLY = 0.92  # the pace at the ceiling, from which all of the work contends, as on cores
_BLURRED = 1.015  # the ratio of two large counts that rounded stamps can confuse
_MISTAKEN = 0.8  # of the requests that are taken for slow clients', or are missed
_GUESSED = 0.2  # nats a request that wrong guesses may cost, were every request a guess
_SLOW_CLIENTS = (
    "Requests queue, but some long stays seem to hold no server, as slow clients' do not, and that "
    "hides the count. Log the upstream time."
)
_DEPENDENT = 0.01  # χ² a request, from which responses depend on the crowd
_UNEXPLAINED = (
    "Responses are slower in a crowd, but no single pool explains how. Short or urgent ones may "
    "go first, service itself may slow down, or there are several pools: log the backend's address."
)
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
    if others and (resized := _resized(evidence, most, whole, toll)):
        return resized
    if not paused and slow < DECISIVE and (shared := _contended(evidence, fewest)):
        return shared
    if slow > LEAST_LEAD / 2 and not paused and not _objection(evidence):
        return Pool(None, "unknown", _SLOW_CLIENTS)
    if pool.discipline == "fcfs" and pool.servers < fewest:
        ordered = refined(likelihood, roughly_likeliest(likelihood, "fcfs", fewest))
        if ordered.servers < fewest or not Evidence.of(likelihood, ordered).beats_none():
            return Pool(None, "unknown", _objection(evidence) or _OUT_OF_ORDER)
        evidence, decider = Evidence.of(likelihood, ordered), likelihood
        others = evidence.other_counts()
    if objection := _objection(evidence):
        return Pool(None, "unknown", objection)
    if others and not paused:
        return _changing(min(pool.servers, *others), max(pool.servers, *others))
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
    if high > _WIDEST * low + 1:
        reason = f"Requests queue, but anything from {low:,} to {high:,} servers would fit."
        return Pool(None, "unknown", reason, range=(low, high))
    doubt = max(doubt, round(pool.servers * (_BLURRED - 1)))
    low, high = max(1, min(low, pool.servers - doubt)), max(high, pool.servers + doubt)
    reason = (
        f"{evidence.share(evidence.delayed)} of the requests are delayed just as "
        f"{counted(pool.servers, 'server')} would delay them ({DISCIPLINES[pool.discipline]}); "
        f"{_others_fit(low, high)}."
    )
    return Pool(pool.servers, "inferred", reason, pool.discipline, (low, high), pool.delay / SECOND)


def _others_fit(low: int, high: int) -> str:
    return "no other count fits" if low == high else f"any count from {low:,} to {high:,} fits"


def _changing(low: int, high: int) -> Pool:
    reason = (
        f"The pool seems to change size: parts of the log fit from {low:,} to {high:,} "
        "servers. Choose a steady stretch with --from and --to. Slow clients can look the same: "
        "log the upstream time."
    )
    return Pool(None, "unknown", reason, range=(low, high))


def _resized(fixed: Evidence, most: int, whole: Chunk | None, toll: float) -> Pool | None:
    """With a schedule, if one explains the log as a single count must. It must first gain the
    `toll`, in nats, as slow clients make a steady count seem to vary."""
    sojourns = fixed.likelihood.sojourns
    steps = likeliest_steps(fixed.likelihood, min(sojourns.peak, round(1.5 * most) + 1))
    brief = len(sojourns) < _LASTING * steps.counts.sum()
    if len(steps.counts) == 1 or (brief and len(steps.counts) > 3):
        return None
    likelihood = Likelihood(stepped(sojourns, steps))
    pool = refined(likelihood, CandidatePool("fcfs", int(steps.counts.min())))
    lead = likelihood.lenient_score(pool) - fixed.likelihood.lenient_score(fixed.pool)
    evidence = Evidence.of(likelihood, pool)
    if lead < toll + LEAST_LEAD * len(steps.counts) or _objection(evidence) or evidence.rough:
        return None
    counts = (steps.counts - steps.counts.min() + pool.servers).tolist()
    low, high = min(counts), max(counts)
    if whole is None:
        return _changing(low, high)
    starts = sojourns.departure[sojourns.judged] - likelihood.service(pool)[0]
    changes = np.maximum.accumulate(starts[steps.firsts[1:]]).astype(np.int64)
    times = np.clip(changes + Piece.of(whole).arrival[0], whole.start, whole.end).tolist()
    schedule = tuple(map(ScheduleStep, [whole.start, *times], [*times, whole.end], counts))
    reason = (
        f"The pool changes size {counted(len(times), 'time')}, between {low:,} and {high:,} "
        "servers. A change shows only while requests wait, so its time is approximate."
    )
    allowed = round(low / _BLURRED), round(high * _BLURRED)
    return Pool(None, "inferred", reason, "fcfs", allowed, pool.delay / SECOND, schedule)


def _contended(plain: Evidence, fewest: int) -> Pool | None:
    """Where those in service slow each other down. Without that, the count that fits best is the
    shared thing's, and more requests overtake than it allows."""
    pilot, rival = plain.likelihood.pilot, plain.pool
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
    if _objection(evidence):
        return None
    low, high = contended_counts(pilot, pool)
    hidden = low < fewest - 1 or high > _WIDEST * low + 1 or pilot.score(pool) < pilot.score(rival)
    if hidden and rival.discipline == "ps" and not _objection(plain):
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
        f"there; {_others_fit(low, high)}."
    )
    return replace(
        found,
        count=pool.servers,
        basis="inferred",
        reason=reason,
        discipline="fcfs",
        range=(low, high),
    )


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
        return Pool(None, "unknown", _UNEXPLAINED)
    why = (
        "no two requests overlap"
        if sojourns.peak == 1
        else "no number of servers explains any delay"
    )
    return Pool(None, "unknown", f"No sign of queueing: {why}.", queues=False)


def _objection(evidence: Evidence) -> str | None:
    """Why the likeliest pool is still not to be believed."""
    tick = evidence.likelihood.sojourns.tick
    if evidence.possible and evidence.service < _SERVICE_TICKS * tick:
        return f"Stamps of {human_duration(tick / SECOND)} are too coarse for service this short."
    if not evidence.explains_floor():
        return "Service is so even that many servers cannot be told from one fast one."
    if evidence.possible and evidence.beats_slowness() and evidence.explains_crowding():
        return None
    return _UNEXPLAINED
