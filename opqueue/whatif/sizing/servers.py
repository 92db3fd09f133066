"""The fewest servers that meet targets at one station, and the load at which today's do not."""

import math
from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass, replace
from functools import cache, partial

from opqueue.errors import UsageError
from opqueue.measures.results import Measures
from opqueue.measures.targets import Judgement, Target, matching, value_of
from opqueue.simulation.simulate import replayed
from opqueue.simulation.system import AMPLE, MOST_QUEUES, Overloaded, Plan
from opqueue.trace.rows import Rows
from opqueue.units import SECOND
from opqueue.whatif.band import at_end
from opqueue.whatif.quick_measures import Score, Scorer
from opqueue.whatif.scenario import classes_named
from opqueue.whatif.sizing.erlang import ErlangAnswer, erlang_servers
from opqueue.whatif.sizing.search import fewest_near, highest_load
from opqueue.whatif.workload import Stream

_NEIGHBOURS = 2  # counts shown on either side of the answer


@dataclass(frozen=True)
class Candidate:
    servers: int | None  # None: today's, where their number varies
    measures: Measures | None  # None: overloaded beyond replay
    judgements: tuple[Judgement, ...]

    @property
    def met(self) -> bool:
        return all(judgement.met for judgement in self.judgements)


@dataclass(frozen=True)
class Shift:
    start: int  # on the trace's own clock, whatever the load
    end: int
    arrivals: int
    # Where no count meets the targets, this has the one beyond which more do not help.
    staffed: Candidate
    erlang: int | None


@dataclass(frozen=True)
class Sizing:
    targets: tuple[Target, ...]
    servers: int | None  # None: no count meets the targets
    servers_band: tuple[int | None, int | None]  # with service at either end of its range
    ample: Candidate  # what is left when nobody waits
    candidates: tuple[Candidate, ...]
    logged: Candidate  # the trace itself
    today: Candidate | None  # None: how many there were is unknown
    headroom: float | None  # a multiple of the traced load; see `highest_load`
    headroom_band: tuple[float | None, float | None]
    offered_load: float  # in servers, from the window's start to the last arrival
    erlang: ErlangAnswer


def check_targets(targets: Sequence[Target], stream: Stream) -> None:
    for target in targets:
        kind = target.measure.partition(".")[0]
        if kind not in ("response", "wait", "loss", "utilization") or ">" in target.comparison:
            raise UsageError(
                f"--target: more servers do not bring {target.text!r} nearer. Give an upper limit "
                "on response, wait, loss or utilization, such as 'p99<200ms'."
            )
        if target.of_class:
            classes_named(target.of_class, dict.fromkeys(stream.trace.labels["class"]), "--target")


def scorer_for(targets: Sequence[Target], stream: Stream) -> Scorer:
    names = stream.trace.labels["class"]
    named = (name for t in targets if t.of_class for name in matching(t.of_class, names))

    return Scorer(stream, tuple(dict.fromkeys(named)), ("response", "wait"))


def in_force(targets: Sequence[Target], logged: Score, lossy: bool) -> tuple[Target, ...]:
    """Those that some of these requests fall under. Turning requests away would meet any target
    on time, so unless one says otherwise, no more may be lost than in the log."""
    kept = [t for t in targets if not t.of_class or matching(t.of_class, logged.classes)]
    if lossy and not any(target.measure == "loss" for target in targets):
        share = value_of(logged.overall, "loss") or 0.0
        kept.append(Target(f"loss<={100 * share:.3g}%", "loss", "<=", share, implied=True))
    return tuple(kept)


def can_lose(plan: Plan, stream: Stream) -> bool:
    limited = any(q.capacity is not None or q.timeout is not None for q in plan.queues.values())
    return (
        limited or (plan.second_chance and stream.census.abandoned > 0) or stream.census.widest > 1
    )


def judged(servers: int | None, score: Score | None, targets: Sequence[Target]) -> Candidate:
    if score is None:
        return Candidate(servers, None, tuple(Judgement(target, None) for target in targets))
    judgements = tuple(target.judge(score.overall, score.classes) for target in targets)
    return Candidate(servers, score.overall, judgements)


def size(stream: Stream, plan: Plan, targets: Sequence[Target]) -> Sizing:
    """`plan` has the one station of `stream`, with today's servers, or 0 if they are unknown."""
    ((_, queue),) = plan.queues.items()
    scorer = scorer_for(targets, stream)
    logged = scorer.score(scorer.add_up(stream.batches(stream.window.start)))
    targets = in_force(targets, logged, can_lose(plan, stream))
    trial = partial(_trial, scorer, targets)
    most = AMPLE if queue.dispatch == "shared" else MOST_QUEUES
    with_servers = cache(lambda servers: trial(plan.with_servers(servers)))
    rate, service = _demand(stream, plan)
    offered = rate * service * stream.census.work / max(1, stream.census.service.sum())

    def fewest_at(end: int, guess: int) -> int | None:
        varied = at_end(plan, end)
        if not trial(varied.with_servers(most)).met:
            return None
        return fewest_near(
            lambda servers: trial(varied.with_servers(servers)).met, guess, most, 0.01
        )

    servers, shown = None, set() if queue.shifts or not queue.servers else {queue.servers}
    if with_servers(most).met:
        servers = fewest_near(lambda count: with_servers(count).met, math.ceil(offered), most)
        assert servers is not None
        # A dispatcher's luck, or a wide job's, can let a count pass below one that fails.
        while servers > _NEIGHBOURS and with_servers(servers - _NEIGHBOURS).met:
            servers = fewest_near(lambda c: with_servers(c).met, servers - _NEIGHBOURS, most)
            assert servers is not None
        shown |= {*range(max(1, servers - _NEIGHBOURS), servers + _NEIGHBOURS + 1)}
    low, high = (fewest_at(end, servers or math.ceil(offered)) for end in (0, 1))
    today = trial(plan) if queue.shifts else with_servers(queue.servers) if queue.servers else None
    headroom, *headroom_band = _headroom(trial, plan) if today and servers else (None,) * 3
    erlang = erlang_servers(targets, rate, service, queue.delay / SECOND)
    return Sizing(
        targets=targets,
        servers=servers,
        servers_band=(
            min(low, servers) if low and servers else low,
            servers and high and max(high, servers),
        ),
        ample=with_servers(most),
        candidates=tuple(with_servers(count) for count in sorted(shown) if count <= most),
        logged=judged(None, logged, targets),
        today=today,
        headroom=headroom,
        headroom_band=(headroom_band[0], headroom_band[1]),
        offered_load=offered,
        erlang=ErlangAnswer(None, "jobs hold several slots")
        if stream.census.widest > 1
        else erlang,
    )


def _trial(scorer: Scorer, targets: Sequence[Target], plan: Plan) -> Candidate:
    """Judges the requests that arrive in the window, however late they leave."""
    stream, ((station, queue),) = scorer.stream, plan.queues.items()
    window, servers = stream.window, None if queue.shifts else queue.servers

    def inside() -> Iterator[Rows]:
        for rows in replayed(stream.trace, plan, stream.batches()):
            yield rows if stream.start == window.start else rows.take(rows.entered >= window.start)

    try:
        totals = scorer.add_up(inside())
        end = plan.moved_instant(window.end)
    except Overloaded:
        return judged(servers, None, targets)
    if window.closed_end:
        end = window.start + int(totals["latest_max"][0])
    stretches = plan.schedule(station, end) or ((window.start, end, queue.servers),)
    capacity = sum(count * max(0, to - max(at, window.start)) for at, to, count in stretches)
    return judged(servers, scorer.score(totals, float(capacity)), targets)


def _headroom(trial: Callable[[Plan], Candidate], plan: Plan) -> list[float | None]:
    """As predicted, then with service at the high end of its range, then at the low end."""

    def holds(end: int | None, load: float) -> bool:
        loaded = replace(plan, load=load)
        return trial(loaded if end is None else at_end(loaded, end)).met

    middle = highest_load(partial(holds, None), 1.0, 0.005)
    low, high = (highest_load(partial(holds, end), middle or 1.0, 0.02) for end in (1, 0))
    if middle is None:
        return [None, low, None]
    return [middle, middle if low is None else min(low, middle), high and max(high, middle)]


def _demand(stream: Stream, plan: Plan) -> tuple[float, float]:
    """Arrivals a second, with those that may be served at a second chance, and their mean
    service in seconds."""
    census, window = stream.census, stream.window
    span = (census.last_arrival if window.closed_end else window.end) - window.start
    # n arrivals have n − 1 gaps between them.
    gaps = census.requests + census.abandoned * plan.second_chance - window.closed_end
    service = float((census.service * plan.stretch).sum()) / census.requests / SECOND
    return (gaps * plan.load * SECOND / span if span else 0.0), service
