"""How many servers a station has and how they serve, or why the log cannot tell."""

from dataclasses import dataclass, replace

import numpy as np

from opqueue.diagnosis.inference_score import Scorer
from opqueue.diagnosis.inference_search import (
    DECISIVE,
    likeliest,
    margin,
    plausible,
    refined,
)
from opqueue.diagnosis.inference_stays import Candidate, Stays
from opqueue.diagnosis.results import Pool
from opqueue.diagnosis.sample import has_values
from opqueue.diagnosis.staffing import logged_pool
from opqueue.trace.meta import Meta
from opqueue.trace.trace import Chunk
from opqueue.trace.units import SECOND, human_duration

_FEWEST = 200  # requests, to infer a count
_FEWEST_DELAYED = 30
_EVIDENCE = 20.0  # nats by which a pool must beat having none
_SERVICE_TICKS = 2.5  # the shortest mean service that rounded stamps can show
_IMPOSSIBLE = 0.02  # of the delayed requests may come out with negative service
# The share of the responses' dependence on the crowd that may remain in the service times. FCFS
# also leaves its mark on the order of departures; sharing has only this to show for itself.
_UNEXPLAINED = {"fcfs": 0.15, "ps": 0.01}
_NAMES = {"fcfs": "first come, first served", "ps": "processor sharing"}


def find_pool(chunks: list[Chunk], meta: Meta, servers: int | None) -> Pool:
    """The pool of one station. A count in `servers` or `meta` is kept. The result has a
    discipline only where service times are not logged and can be inferred."""
    count = servers or meta.servers
    known = Pool(count, "given" if servers else meta.servers_basis if count else "unknown")
    if has_values(chunks, "start") or has_values(chunks, "service"):
        return known if count else logged_pool(chunks, meta)
    if obstacle := _obstacle(chunks, meta):
        return replace(known, reason=obstacle)
    stays = Stays.of(chunks, meta.resolution)
    if not len(stays):
        return replace(known, reason="No request was served from arrival to departure.")
    if count:
        return _with_discipline(known, count, stays)
    if len(stays) < _FEWEST:
        reason = f"Too few requests to infer a pool: {len(stays)}, and it takes {_FEWEST}."
        return replace(known, reason=reason)
    return _inferred(stays)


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


@dataclass(frozen=True)
class _Fit:
    """A candidate, and what speaks for and against it."""

    pool: Candidate
    scorer: Scorer
    delayed: int  # requests that the pool held up
    impossible: int  # requests with negative service
    service: float  # mean, in nanoseconds

    @classmethod
    def of(cls, scorer: Scorer, pool: Candidate) -> "_Fit":
        service = scorer.service(pool)[0]
        lost = scorer.stays.response - pool.delay - service
        delayed = np.count_nonzero(lost > scorer.stays.tick + 1e-6 * np.abs(service))
        impossible = np.count_nonzero(service < -scorer.slack)
        return cls(pool, scorer, int(delayed), int(impossible), float(service.mean()))

    @property
    def possible(self) -> bool:
        return self.impossible <= _IMPOSSIBLE * self.delayed

    @property
    def gain(self) -> float:
        return self.scorer.score(self.pool) - self.scorer.score(None)

    def explains_crowding(self) -> bool:
        """Whether the service times are rid of the responses' dependence on the crowd."""
        before, noise = self.scorer.dependence(None)
        after, _ = self.scorer.dependence(self.pool)
        return after <= _UNEXPLAINED[self.pool.discipline] * max(before, 0) + 4 * noise

    def beats_slowness(self) -> bool:
        return (
            self.scorer.lenient_score(self.pool) > self.scorer.lenient_score(None) + _EVIDENCE / 2
        )

    def share(self, count: int) -> str:
        share = count / len(self.scorer.stays)
        return f"{share:.0%}" if share >= 0.01 else f"{count:,}"


def _inferred(stays: Stays) -> Pool:
    if stays.response.std() < 2 * stays.tick:
        return _no_queue(stays)
    pilot = Scorer(stays.pilot())
    pools = [likeliest(pilot, discipline, None) for discipline in _NAMES]
    top = max(map(pilot.score, pools))
    if top < pilot.score(None) + _EVIDENCE / 10:
        return _no_queue(stays)
    scorer = pilot if pilot.stays is stays else Scorer(stays)
    close = [pool for pool in pools if pilot.score(pool) > top - DECISIVE]
    settled = len(close) == 1 and margin(pilot, close[0]) > DECISIVE
    pool = close[0] if settled else max((refined(scorer, p) for p in close), key=scorer.score)
    fit = _Fit.of(scorer, pool)
    if fit.gain < _EVIDENCE or fit.delayed < _FEWEST_DELAYED:
        return _no_queue(stays)
    if objection := _objection(fit):
        return Pool(None, "unknown", objection)
    low, high = plausible(pilot if settled else scorer, pool)
    reason = (
        f"{fit.share(fit.delayed)} of the requests are held up as by {_servers(pool.servers)}, "
        f"{_NAMES[pool.discipline]}; "
        + ("no other count fits as well." if low == high else f"{low} to {high} would fit too.")
    )
    return Pool(pool.servers, "inferred", reason, pool.discipline, (low, high), pool.delay / SECOND)


def _no_queue(stays: Stays) -> Pool:
    peak = int(stays.found.max()) + 1
    if peak == 1:
        return Pool(None, "unknown", "No sign of queueing: no two requests overlap.")
    reason = f"No sign of queueing: with up to {peak:,} at once, no pool size explains any delay."
    return Pool(None, "unknown", reason)


def _objection(fit: _Fit) -> str | None:
    """Why the likeliest pool is still not to be believed."""
    tick = fit.scorer.stays.tick
    if fit.possible and fit.service < _SERVICE_TICKS * tick:
        return f"Stamps of {human_duration(tick / SECOND)} are too coarse for service this short."
    if fit.possible and fit.beats_slowness() and fit.explains_crowding():
        return None
    return (
        "Responses are slower in a crowd, but no single pool of servers explains how. There may "
        "be several pools, a pool that changes size, or service that itself slows down."
    )


def _with_discipline(known: Pool, count: int, stays: Stays) -> Pool:
    """A known count, with the discipline and delay under which it fits."""
    scorer = Scorer(stays)
    fcfs, sharing = Candidate("fcfs", count), Candidate("ps", count)
    if len(stays) >= _FEWEST:
        pilot = Scorer(stays.pilot())
        fcfs, sharing = (likeliest(pilot, discipline, count) for discipline in _NAMES)
    ordered = _Fit.of(scorer, fcfs)
    if not ordered.delayed:
        reason = f"No request found more than {_servers(count)} in use, so none waited."
        return replace(known, reason=reason, discipline="fcfs")
    lead = scorer.score(fcfs) - scorer.score(sharing) if len(stays) >= _FEWEST else 0.0
    if not ordered.possible or lead < -_EVIDENCE:
        shared = _Fit.of(scorer, sharing)
        if len(stays) >= _FEWEST and shared.gain > 0 and shared.explains_crowding():
            reason = f"Departures fit {_NAMES['ps']} of {_servers(count)}."
            return replace(known, reason=reason, discipline="ps", delay=sharing.delay / SECOND)
    if not ordered.possible:
        reason = (
            f"With {_servers(count)}, {ordered.share(ordered.impossible)} of the requests would "
            "have left before their turn came, and nothing shows processor sharing. Check the "
            "count, and that all requests use one pool."
        )
        return replace(known, reason=reason)
    reason = f"Departures fit {_servers(count)}, {_NAMES['fcfs']}."
    if lead < _EVIDENCE:
        reason = (
            f"Too little queueing to tell the discipline: {_NAMES['fcfs']} is assumed, "
            "which the order of departures allows."
        )
    return replace(known, reason=reason, discipline="fcfs", delay=fcfs.delay / SECOND)


def _servers(count: int) -> str:
    return f"{count:,} server{'s' * (count != 1)}"
