"""How many servers a station has and how they serve, or why the log cannot tell."""

from dataclasses import replace

import numpy as np

from opqueue.inference.hidden.evidence import EVIDENCE, Fit, side_by_side
from opqueue.inference.hidden.likelihood import Scorer
from opqueue.inference.hidden.search import DECISIVE, likeliest, margin, plausible, refined
from opqueue.inference.hidden.sojourns import Candidate, Stays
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
    stays = Stays.of(chunks, 1, blur=False) if exact else Stays.of(chunks, meta.resolution)
    if not len(stays):
        return replace(known, reason="No request was served from arrival to departure.")
    scorer = Scorer(stays)
    if count:
        return _questioned(_with_discipline(known, count, scorer), scorer)
    if len(stays) < _FEWEST:
        reason = f"Too few requests to infer a pool: {len(stays)}, and it takes {_FEWEST}."
        return replace(known, reason=reason)
    return _inferred(scorer)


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


def _inferred(scorer: Scorer) -> Pool:
    found = _likeliest(scorer) if scorer.stays.response.std() >= scorer.stays.tick else None
    if not found:
        return _no_queue(scorer.stays)
    pool, decider = found
    fit = Fit.of(scorer, pool)
    if rival := side_by_side(fit):
        fit, pool, decider = rival, rival.pool, scorer
    if fit.delayed < _FEWEST_DELAYED or not fit.beats_none():
        return _no_queue(scorer.stays)
    if objection := _objection(fit):
        return Pool(None, "unknown", objection)
    if others := fit.other_counts():
        low, high = min(pool.servers, *others), max(pool.servers, *others)
        reason = (
            f"The pool seems to change size: parts of the log fit from {low:,} to {high:,} "
            "servers. Choose a steady stretch with --from and --to."
        )
        return Pool(None, "unknown", reason, range=(low, high))
    low, high = plausible(decider, pool)
    if fit.rough:
        low = max(1, min(low, pool.servers - 1, round(0.9 * pool.servers)))
    if high > _WIDEST * low + 1:
        reason = f"Requests queue, but anything from {low:,} to {high:,} servers would fit."
        return Pool(None, "unknown", reason, range=(low, high))
    rest = "no other count fits" if low == high else f"any count from {low:,} to {high:,} fits"
    reason = (
        f"{fit.share(fit.delayed)} of the requests are delayed just as "
        f"{counted(pool.servers, 'server')} would delay them ({_NAMES[pool.discipline]}); {rest}."
    )
    return Pool(pool.servers, "inferred", reason, pool.discipline, (low, high), pool.delay / SECOND)


def _likeliest(scorer: Scorer) -> tuple[Candidate, Scorer] | None:
    """The best pool, if any beats having none, and the requests on which that was decided."""
    pilot = scorer.pilot
    pools = [likeliest(pilot, discipline, None) for discipline in _NAMES]
    top = max(map(pilot.score, pools))
    if top < pilot.score(None) + EVIDENCE / 10:
        return None
    close = [pool for pool in pools if pilot.score(pool) > top - DECISIVE]
    if len(close) == 1 and margin(pilot, close[0]) > DECISIVE:
        return close[0], pilot
    pool = max((refined(scorer, pool) for pool in close), key=scorer.score)
    if pool.discipline == "ps" or margin(scorer, pool) > _FAINT * len(scorer.stays):
        return pool, scorer
    # Shuffling blurs service times by a few ticks, which would cost more where they have an edge.
    if np.ptp(np.quantile(scorer.service(pool)[0], [0.005, 0.05])) < 2.5 * scorer.stays.tick:
        return pool, scorer
    stays = scorer.stays.shuffled(pool.servers / 8)
    scorer = scorer if stays is scorer.stays else Scorer(stays)
    return refined(scorer, pool), scorer


def _no_queue(stays: Stays) -> Pool:
    why = (
        "no two requests overlap" if stays.peak == 1 else "no number of servers explains any delay"
    )
    return Pool(None, "unknown", f"No sign of queueing: {why}.")


def _objection(fit: Fit) -> str | None:
    """Why the likeliest pool is still not to be believed."""
    tick = fit.scorer.stays.tick
    if fit.possible and fit.service < _SERVICE_TICKS * tick:
        return f"Stamps of {human_duration(tick / SECOND)} are too coarse for service this short."
    if not fit.explains_floor():
        return "Service is so even that many servers cannot be told from one fast one."
    if fit.possible and fit.beats_slowness() and fit.explains_crowding():
        return None
    return (
        "Responses are slower in a crowd, but no single pool explains how. Service itself may slow "
        "down, turns may not go by arrival, or there are several pools, which --where can part."
    )


def _with_discipline(known: Pool, count: int, scorer: Scorer) -> Pool:
    """A known count, with the discipline and delay under which it fits."""
    stays = scorer.stays
    fcfs, sharing = Candidate("fcfs", count), Candidate("ps", count)
    if len(stays) >= _FEWEST:
        fcfs, sharing = (likeliest(scorer.pilot, discipline, count) for discipline in _NAMES)
    ordered = Fit.of(scorer, fcfs)
    if not ordered.delayed:
        reason = f"No request found more than {counted(count, 'server')} in use, so none waited."
        return replace(known, reason=reason, discipline="fcfs")
    lead = scorer.score(fcfs) - scorer.score(sharing) if len(stays) >= _FEWEST else 0.0
    if not ordered.possible or lead < -EVIDENCE:
        shared = Fit.of(scorer, sharing)
        if len(stays) >= _FEWEST and shared.gain > 0 and shared.explains_crowding():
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
    if lead < EVIDENCE:
        reason = (
            f"Too little queueing to tell the discipline: {_NAMES['fcfs']} is assumed, "
            "which the order of departures allows."
        )
    return replace(known, reason=reason, discipline="fcfs", delay=fcfs.delay / SECOND)


def _questioned(given: Pool, scorer: Scorer) -> Pool:
    """With the range that the departures allow, where the given count lies outside it."""
    if len(scorer.stays) < _FEWEST:
        return given
    own = _inferred(scorer)
    if not (own.count and own.range and given.count) or own.range[0] <= given.count <= own.range[1]:
        return given
    doubt = f"The departures point to {counted(own.count, 'server')}, not {given.count:,}"
    if given.discipline:
        reason = f"{doubt}, so waiting and service are split wrongly. Leave out --servers."
    else:
        reason = f"{doubt}, which cannot have produced them. Leave out --servers."
    return replace(given, reason=reason, range=own.range)
