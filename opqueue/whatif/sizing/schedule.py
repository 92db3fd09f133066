"""A schedule: the fewest servers for each interval in turn, given the queue left by the last."""

from collections.abc import Callable, Sequence
from dataclasses import replace
from functools import cache

import numpy as np

from opqueue.errors import UsageError
from opqueue.measures import grid
from opqueue.measures.targets import Judgement, Target
from opqueue.measures.totals import Totals
from opqueue.models.roots import fewest
from opqueue.simulation.events import EventPool
from opqueue.simulation.simulate import through
from opqueue.simulation.system import AMPLE, Overloaded, System
from opqueue.units import SECOND, human_duration
from opqueue.whatif.sizing.erlang import erlang_servers
from opqueue.whatif.sizing.servers import Shift, Trial, can_lose, in_force, judged, measurer_for
from opqueue.whatif.workload import Workload

_MOST_INTERVALS = 5000

Ledger = dict[int, Totals]  # of the requests that have left, by interval of arrival


def intervals(workload: Workload, system: System, every: int) -> list[int]:
    """The edges of the schedule, up to the interval of the last arrival."""
    apart = any(q.dispatch != "shared" or q.contends for q in system.queues.values())
    if workload.totals.widest > 1 or apart:
        raise UsageError(
            "--every needs one shared queue, of requests that hold one server each and do not "
            "slow each other down. "
            "Size each stretch by itself, with --from and --to."
        )
    edges = grid.every(workload.window, every, workload.trace.meta.clock)
    edges[-1] = max(edges[-1], workload.totals.last_arrival + 1)
    edges = edges[: np.searchsorted(edges, workload.totals.last_arrival, "right") + 1]
    if len(edges) - 1 > _MOST_INTERVALS:
        raise UsageError(
            f"--every: {human_duration(every / SECOND)} makes {len(edges) - 1:,} intervals, and "
            f"the limit is {_MOST_INTERVALS:,}. Give a longer time, or --from and --to."
        )
    return list(edges.tolist())


def schedule(
    workload: Workload, system: System, targets: Sequence[Target], edges: list[int]
) -> tuple[Shift, ...]:
    """Each interval's own arrivals meet the targets, in one replay that runs through them all.
    A server that goes off duty first finishes its request."""
    planner = _Planner(workload, system.with_servers(AMPLE), targets, edges)
    for number in range(len(edges) - 1):
        planner.staff(number)
    return tuple(planner.shifts)


class _Planner:
    def __init__(
        self, workload: Workload, system: System, targets: Sequence[Target], edges: list[int]
    ) -> None:
        self.shifts: list[Shift] = []
        self._workload, self._system, self._given, self._edges = workload, system, targets, edges
        ((self._station, self._queue),) = system.queues.items()
        self._moved = system.moved(np.array(edges))
        self._measurer = measurer_for(targets, workload)
        self._pool = EventPool(self._queue, system)
        self._open: Ledger = {}  # the intervals that still have requests in the pool
        self._targets: list[tuple[Target, ...]] = []

    def staff(self, number: int) -> None:
        start, end = self._edges[number : number + 2]
        logged = self._measurer.measures(self._measurer.add_up(self._workload.batches(start, end)))
        arrivals, lossy = logged.overall.arrivals or 0, can_lose(self._system, self._workload)
        self._targets.append(in_force(self._given, logged, lossy) if arrivals else ())
        self.shifts.append(Shift(start, end, arrivals, Trial(0, None, ()), 0))
        ledger_with = cache(lambda servers: self._run(number, servers)[1])
        servers = self._fewest(number, ledger_with)
        if arrivals:
            erlang = self._erlang(number, ledger_with(AMPLE)[number])
            self.shifts[number] = replace(self.shifts[number], erlang=erlang)
        for at, candidate in self._judged(ledger_with(servers), servers).items():
            self.shifts[at] = replace(self.shifts[at], staffed=candidate)
        self._pool, ledger = self._run(number, servers, drain=False)
        self._open = self._unfinished(ledger)

    def _unfinished(self, ledger: Ledger) -> Ledger:
        return {at: t for at, t in ledger.items() if t["arrivals"].sum() < self.shifts[at].arrivals}

    def _fewest(self, number: int, ledger_with: Callable[[int], Ledger]) -> int:
        """Those who came earlier and are still there depend on this interval's servers too."""
        best = self._judged(ledger_with(AMPLE), AMPLE)

        def holds(servers: int) -> bool:
            try:
                found = self._judged(ledger_with(servers), servers)
            except Overloaded:
                return False
            pairs = (zip(found[at].judgements, best[at].judgements, strict=True) for at in best)
            return all(_good_enough(*pair) for judgements in pairs for pair in judgements)

        if not self.shifts[number].arrivals and not self._unfinished(ledger_with(0)) and holds(0):
            return 0
        guess = self.shifts[number - 1].staffed.servers
        return fewest(holds, 1, AMPLE, guess or 1) or AMPLE

    def _run(self, number: int, servers: int, drain: bool = True) -> tuple[EventPool, Ledger]:
        """One interval on a copy of the pool. With `drain`, its servers stay until all left."""
        start, end = self._edges[number : number + 2]
        start = start if number else self._workload.start
        pool = self._pool.restaffed(self._system.moved_instant(start) + self._queue.delay, servers)
        ledger = {**self._open, number: self._measurer.add_up(())}
        batches = self._workload.batches(start, end)
        for rows in through({self._station: pool}, self._system, batches, drain):
            interval = np.searchsorted(self._moved[: number + 1], rows.entered, "right") - 1
            for at in ledger.keys() & np.unique(interval).tolist():
                ledger[at] += self._measurer.totals(rows.take(interval == at))
        return pool, ledger

    def _judged(self, ledger: Ledger, servers: int) -> dict[int, Trial]:
        """`servers` are those of the newest interval."""
        found = {}
        for at, totals in ledger.items():
            count = servers if at == max(ledger) else self.shifts[at].staffed.servers or 0
            capacity = count * float(self._moved[at + 1] - self._moved[at])
            found[at] = judged(count, self._measurer.measures(totals, capacity), self._targets[at])
        return found

    def _erlang(self, number: int, totals: Totals) -> int | None:
        served = float((totals["served"] + totals["failed"]).sum())
        seconds = max(1, int(self._moved[number + 1] - self._moved[number])) / SECOND
        service = float(totals["work"].sum()) / max(1, served) / SECOND
        delay = self._queue.delay / SECOND
        return erlang_servers(self._given, served / seconds, service, delay).servers


def _good_enough(found: Judgement, best: Judgement) -> bool:
    """Whether it meets its target or, where no count does, is as near as any gets."""
    if found.met or best.met:
        return found.met
    return best.value is None or found.value is None or found.value <= best.value * (1 + 1e-9)
