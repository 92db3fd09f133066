"""The fewest servers that meet targets at one station, and the load at which today's do not."""

import math
from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass, replace
from functools import cache, partial

from opqueue.errors import UsageError
from opqueue.measures.results import Measures
from opqueue.measures.targets import Judgement, Target, matching, value_of
from opqueue.models.roots import fewest
from opqueue.simulation.simulate import replayed
from opqueue.simulation.system import AMPLE, MOST_QUEUES, Overloaded, System
from opqueue.trace.rows import Rows
from opqueue.units import SECOND
from opqueue.whatif.band import at_end
from opqueue.whatif.quick_measures import QuickMeasurer, QuickMeasures
from opqueue.whatif.scenario import classes_named
from opqueue.whatif.sizing.erlang import ErlangAnswer, erlang_servers
from opqueue.whatif.sizing.search import highest_load
from opqueue.whatif.workload import Workload

_NEIGHBOURS = 2  # counts shown on either side of the answer


@dataclass(frozen=True)
class Trial:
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
    staffed: Trial
    erlang: int | None


@dataclass(frozen=True)
class Sizing:
    targets: tuple[Target, ...]
    servers: int | None  # None: no count meets the targets
    servers_band: tuple[int | None, int | None]  # with service at either end of its range
    ample: Trial  # what is left when nobody waits
    candidates: tuple[Trial, ...]
    logged: Trial  # the trace itself
    today: Trial | None  # None: how many there were is unknown
    headroom: float | None  # a multiple of the traced load; see `highest_load`
    headroom_band: tuple[float | None, float | None]
    offered_load: float  # in servers, from the window's start to the last arrival
    erlang: ErlangAnswer


def check_targets(targets: Sequence[Target], workload: Workload) -> None:
    for target in targets:
        kind = target.measure.partition(".")[0]
        if kind not in ("response", "wait", "loss", "utilization") or ">" in target.comparison:
            raise UsageError(
                f"--target: more servers do not bring {target.text!r} nearer. Give an upper limit "
                "on response, wait, loss or utilization, such as 'p99<200ms'."
            )
        if target.of_class:
            classes_named(
                target.of_class, dict.fromkeys(workload.trace.labels["class"]), "--target"
            )


def measurer_for(targets: Sequence[Target], workload: Workload) -> QuickMeasurer:
    names = workload.trace.labels["class"]
    named = (name for t in targets if t.of_class for name in matching(t.of_class, names))

    return QuickMeasurer(workload, tuple(dict.fromkeys(named)), ("response", "wait"))


def in_force(targets: Sequence[Target], logged: QuickMeasures, lossy: bool) -> tuple[Target, ...]:
    """Those that some of these requests fall under. Turning requests away would meet any target
    on time, so unless one says otherwise, no more may be lost than in the log."""
    kept = [t for t in targets if not t.of_class or matching(t.of_class, logged.classes)]
    if lossy and not any(target.measure == "loss" for target in targets):
        share = value_of(logged.overall, "loss") or 0.0
        kept.append(Target(f"loss<={100 * share:.3g}%", "loss", "<=", share, implied=True))
    return tuple(kept)


def can_lose(system: System, workload: Workload) -> bool:
    limited = any(q.capacity is not None or q.timeout is not None for q in system.queues.values())
    return (
        limited
        or (system.serve_abandoned and workload.totals.abandoned > 0)
        or workload.totals.widest > 1
    )


def judged(servers: int | None, measured: QuickMeasures | None, targets: Sequence[Target]) -> Trial:
    if measured is None:
        return Trial(servers, None, tuple(Judgement(target, None) for target in targets))
    judgements = tuple(target.judge(measured.overall, measured.classes) for target in targets)
    return Trial(servers, measured.overall, judgements)


def size(workload: Workload, system: System, targets: Sequence[Target]) -> Sizing:
    """`system` has the one station of `workload`, with today's servers, or 0 if unknown."""
    ((_, queue),) = system.queues.items()
    measurer = measurer_for(targets, workload)
    logged = measurer.measures(measurer.add_up(workload.batches(workload.window.start)))
    targets = in_force(targets, logged, can_lose(system, workload))
    trial = partial(_trial, measurer, targets)
    most = AMPLE if queue.dispatch == "shared" else MOST_QUEUES
    with_servers = cache(lambda servers: trial(system.with_servers(servers)))
    rate, service = _demand(workload, system)
    offered = rate * service * workload.totals.work / max(1, workload.totals.service.sum())

    def fewest_at(end: int, guess: int) -> int | None:
        varied = at_end(system, end)
        if not trial(varied.with_servers(most)).met:
            return None
        return fewest(lambda count: trial(varied.with_servers(count)).met, 1, most, guess, 0.01)

    servers, shown = None, set() if queue.shifts or not queue.servers else {queue.servers}
    if with_servers(most).met:
        servers = fewest(lambda count: with_servers(count).met, 1, most, math.ceil(offered))
        assert servers is not None
        # A dispatcher's luck, or a wide job's, can let a count pass below one that fails.
        while servers > _NEIGHBOURS and with_servers(servers - _NEIGHBOURS).met:
            servers = fewest(lambda c: with_servers(c).met, 1, most, servers - _NEIGHBOURS)
            assert servers is not None
        shown |= {*range(max(1, servers - _NEIGHBOURS), servers + _NEIGHBOURS + 1)}
    low, high = (fewest_at(end, servers or math.ceil(offered)) for end in (0, 1))
    today = (
        trial(system) if queue.shifts else with_servers(queue.servers) if queue.servers else None
    )
    headroom, *headroom_band = _headroom(trial, system) if today and servers else (None,) * 3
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
        if workload.totals.widest > 1
        else erlang,
    )


def _trial(measurer: QuickMeasurer, targets: Sequence[Target], system: System) -> Trial:
    """Judges the requests that arrive in the window, however late they leave."""
    workload, ((station, queue),) = measurer.workload, system.queues.items()
    window, servers = workload.window, None if queue.shifts else queue.servers

    def inside() -> Iterator[Rows]:
        for rows in replayed(workload.trace, system, workload.batches()):
            yield (
                rows if workload.start == window.start else rows.take(rows.entered >= window.start)
            )

    try:
        totals = measurer.add_up(inside())
        end = system.moved_instant(window.end)
    except Overloaded:
        return judged(servers, None, targets)
    if window.closed_end:
        end = window.start + int(totals["latest_max"][0])
    stretches = system.schedule(station, end) or ((window.start, end, queue.servers),)
    capacity = sum(count * max(0, to - max(at, window.start)) for at, to, count in stretches)
    return judged(servers, measurer.measures(totals, float(capacity)), targets)


def _headroom(trial: Callable[[System], Trial], system: System) -> list[float | None]:
    """As predicted, then with service at the high end of its range, then at the low end."""

    def holds(end: int | None, load: float) -> bool:
        loaded = replace(system, load=load)
        return trial(loaded if end is None else at_end(loaded, end)).met

    middle = highest_load(partial(holds, None), 1.0, 0.005)
    low, high = (highest_load(partial(holds, end), middle or 1.0, 0.02) for end in (1, 0))
    if middle is None:
        return [None, low, None]
    return [middle, middle if low is None else min(low, middle), high and max(high, middle)]


def _demand(workload: Workload, system: System) -> tuple[float, float]:
    """Arrivals a second, with the abandoned ones that may be served, and their mean
    service in seconds."""
    totals, window = workload.totals, workload.window
    span = (totals.last_arrival if window.closed_end else window.end) - window.start
    # n arrivals have n − 1 gaps between them.
    gaps = totals.requests + totals.abandoned * system.serve_abandoned - window.closed_end
    service = float((totals.service * system.stretch).sum()) / totals.requests / SECOND
    return (gaps * system.load * SECOND / span if span else 0.0), service
