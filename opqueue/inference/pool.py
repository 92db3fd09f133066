"""How many servers a station has and how they serve, or why the log cannot tell."""

from dataclasses import replace

import numpy as np

from opqueue.inference.hidden.evidence import LEAST_LEAD, Evidence, side_by_side
from opqueue.inference.hidden.likelihood import Likelihood
from opqueue.inference.hidden.search import DECISIVE, likeliest, margin, plausible, refined
from opqueue.inference.hidden.sojourns import CandidatePool, Sojourns
from opqueue.inference.logged.starts import logged_pool
from opqueue.inference.results import Pool
from opqueue.measures.sample import even, has_values
from opqueue.trace.meta import Meta
from opqueue.trace.trace import Chunk
from opqueue.units import SECOND, counted, human_duration

_FEWEST = 200  # requests, to infer a count
_FEWEST_DELAYED = 30
_SERVICE_TICKS = 2.5  # the shortest mean service that rounded stamps can show
_FAINT = 0.002  # nats a request, a lead that the order of tied arrivals could fake
_WIDEST = 1.4  # the highest plausible count over the lowest, for one of them to be named
_NAMES = {"fcfs": "first come, first served", "ps": "processor sharing"}


def find_pool(chunks: list[Chunk], meta: Meta, servers: int | None) -> Pool:
    """The pool of one station. A count in `servers` or `meta` is kept. The result has a
    discipline only where service times are not logged and can be inferred."""
    pool = _pool(even(chunks), meta, servers)
    if pool.count or pool.range or len(even(chunks)) == len(chunks):
        return pool
    wider = _pool(chunks, meta, servers)  # a pool that is seldom full shows where load peaks
    return wider if wider.count else pool


def _pool(chunks: list[Chunk], meta: Meta, servers: int | None) -> Pool:
    count = servers or meta.servers
    known = Pool(count, "given" if servers else meta.servers_basis if count else "unknown")
    if has_values(chunks, "start") or has_values(chunks, "service"):
        return known if count else logged_pool(chunks, meta)
    if obstacle := _obstacle(chunks, meta):
        return replace(known, reason=obstacle)
    # A short table of plain numbers is a worked example, and exact however round they are.
    exact = meta.zone is None and sum(len(chunk.rows) for chunk in chunks) < _FEWEST
    sojourns = Sojourns.of(chunks, 1, blur=False) if exact else Sojourns.of(chunks, meta.resolution)
    if not len(sojourns):
        return replace(known, reason="No request was served from arrival to departure.")
    likelihood = Likelihood(sojourns)
    if count:
        return _questioned(_with_discipline(known, count, likelihood), likelihood)
    if len(sojourns) < _FEWEST:
        reason = f"Too few requests to infer a pool: {len(sojourns)}, and it takes {_FEWEST}."
        return replace(known, reason=reason)
    return _inferred(likelihood)


def _obstacle(chunks: list[Chunk], meta: Meta) -> str | None:
    if not (has_values(chunks, "arrival") and has_values(chunks, "departure")):
        return "The log does not have both the arrival and the departure of its requests."
    if not meta.paired:
        return "The log does not say which departure belongs to which arrival."
    if meta.coarse:
        tick = human_duration(meta.resolution / SECOND)
        return f"Stamps of {tick} are too coarse to show which request waited for which."
    if any("slots" in chunk.rows and (chunk.rows["slots"] != 1).any() for chunk in chunks):
        return "Requests hold several servers at once, and the log does not say when they start."
    return None


def _inferred(likelihood: Likelihood) -> Pool:
    found = (
        _likeliest(likelihood)
        if likelihood.sojourns.response.std() >= likelihood.sojourns.tick
        else None
    )
    if not found:
        return _no_queue(likelihood.sojourns)
    pool, decider = found
    evidence = Evidence.of(likelihood, pool)
    if rival := side_by_side(evidence):
        evidence, pool, decider = rival, rival.pool, likelihood
    if evidence.delayed < _FEWEST_DELAYED or not evidence.beats_none():
        return _no_queue(likelihood.sojourns)
    if objection := _objection(evidence):
        return Pool(None, "unknown", objection)
    if others := evidence.other_counts():
        low, high = min(pool.servers, *others), max(pool.servers, *others)
        reason = (
            f"The pool seems to change size: parts of the log fit from {low:,} to {high:,} "
            "servers. Choose a steady stretch with --from and --to."
        )
        return Pool(None, "unknown", reason, range=(low, high))
    low, high = plausible(decider, pool)
    if evidence.rough:
        low = max(1, min(low, pool.servers - 1, round(0.9 * pool.servers)))
    if high > _WIDEST * low + 1:
        reason = f"Requests queue, but anything from {low:,} to {high:,} servers would fit."
        return Pool(None, "unknown", reason, range=(low, high))
    rest = "no other count fits" if low == high else f"any count from {low:,} to {high:,} fits"
    reason = (
        f"{evidence.share(evidence.delayed)} of the requests are delayed just as "
        f"{counted(pool.servers, 'server')} would delay them ({_NAMES[pool.discipline]}); {rest}."
    )
    return Pool(pool.servers, "inferred", reason, pool.discipline, (low, high), pool.delay / SECOND)


def _likeliest(likelihood: Likelihood) -> tuple[CandidatePool, Likelihood] | None:
    """The best pool, if any beats having none, and the requests on which that was decided."""
    pilot = likelihood.pilot
    pools = [likeliest(pilot, discipline, None) for discipline in _NAMES]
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


def _no_queue(sojourns: Sojourns) -> Pool:
    why = (
        "no two requests overlap"
        if sojourns.peak == 1
        else "no number of servers explains any delay"
    )
    return Pool(None, "unknown", f"No sign of queueing: {why}.")


def _objection(evidence: Evidence) -> str | None:
    """Why the likeliest pool is still not to be believed."""
    tick = evidence.likelihood.sojourns.tick
    if evidence.possible and evidence.service < _SERVICE_TICKS * tick:
        return f"Stamps of {human_duration(tick / SECOND)} are too coarse for service this short."
    if not evidence.explains_floor():
        return "Service is so even that many servers cannot be told from one fast one."
    if evidence.possible and evidence.beats_slowness() and evidence.explains_crowding():
        return None
    return (
        "Responses are slower in a crowd, but no single pool explains how. Service itself may slow "
        "down, turns may not go by arrival, or there are several pools, which --where can part."
    )


def _with_discipline(known: Pool, count: int, likelihood: Likelihood) -> Pool:
    """A known count, with the discipline and delay under which it fits."""
    sojourns = likelihood.sojourns
    fcfs, sharing = CandidatePool("fcfs", count), CandidatePool("ps", count)
    if len(sojourns) >= _FEWEST:
        fcfs, sharing = (likeliest(likelihood.pilot, discipline, count) for discipline in _NAMES)
    ordered = Evidence.of(likelihood, fcfs)
    if not ordered.delayed:
        reason = f"No request found more than {counted(count, 'server')} in use, so none waited."
        return replace(known, reason=reason, discipline="fcfs")
    lead = likelihood.score(fcfs) - likelihood.score(sharing) if len(sojourns) >= _FEWEST else 0.0
    if not ordered.possible or lead < -LEAST_LEAD:
        shared = Evidence.of(likelihood, sharing)
        if len(sojourns) >= _FEWEST and shared.gain > 0 and shared.explains_crowding():
            reason = f"Departures fit {_NAMES['ps']} of {counted(count, 'server')}."
            return replace(known, reason=reason, discipline="ps", delay=sharing.delay / SECOND)
    if not ordered.possible:
        reason = (
            f"With {counted(count, 'server')}, {ordered.share(ordered.impossible)} of the requests "
            "would have left before their turn came, and nothing shows processor sharing. Check "
            "the count, and that all requests use one pool."
        )
        return replace(known, reason=reason)
    reason = f"Departures fit {counted(count, 'server')}, {_NAMES['fcfs']}."
    if lead < LEAST_LEAD:
        reason = (
            f"Too little queueing to tell the discipline: {_NAMES['fcfs']} is assumed, "
            "which the order of departures allows."
        )
    return replace(known, reason=reason, discipline="fcfs", delay=fcfs.delay / SECOND)


def _questioned(given: Pool, likelihood: Likelihood) -> Pool:
    """With the range that the departures allow, where the given count lies outside it."""
    if len(likelihood.sojourns) < _FEWEST:
        return given
    own = _inferred(likelihood)
    if not (own.count and own.range and given.count) or own.range[0] <= given.count <= own.range[1]:
        return given
    doubt = f"The departures point to {counted(own.count, 'server')}, not {given.count:,}"
    if given.discipline:
        reason = f"{doubt}, so waiting and service are split wrongly. Leave out --servers."
    else:
        reason = f"{doubt}, which cannot have produced them. Leave out --servers."
    return replace(given, reason=reason, range=own.range)
