"""What would meet the targets where contention keeps any number of workers from it."""

import math
import shlex
from collections.abc import Callable, Iterator
from dataclasses import dataclass, replace

import numpy as np

from opqueue.models.contention import SharedResource
from opqueue.models.roots import fewest
from opqueue.simulation.system import System
from opqueue.units import counted
from opqueue.whatif.hosts import usual_host
from opqueue.whatif.sizing.hosts import fewest_hosts
from opqueue.whatif.sizing.search import highest_load
from opqueue.whatif.sizing.servers import Trial
from opqueue.whatif.workload import Workload

_MOST_CORES = 1024
_LIKE_CORES = 0.9  # of its ceiling that a curve reaches with just so many in service
_LEAST_WORK = 0.1  # of a class's, below which asking for less is no advice


@dataclass(frozen=True)
class Alternative:
    change: str  # in words
    options: str  # of the replay that shows it


def remedies(
    trial: Callable[[System], Trial], system: System, workload: Workload
) -> Iterator[Alternative]:
    """Each is one change to today's system."""
    yield from _cores(trial, system)
    if hosts := fewest_hosts(trial, system):
        yield Alternative(f"{counted(hosts, 'host')}, if they share nothing", f"--to-hosts {hosts}")
    yield from _less_work(trial, system, workload)


def _cores(trial: Callable[[System], Trial], system: System) -> Iterator[Alternative]:
    (queue,) = system.queues.values()
    host = usual_host(queue)
    if (
        not (curve := host.contention)
        or curve.speed(round(curve.ceiling)) < _LIKE_CORES * curve.ceiling
    ):
        return

    def holds(cores: int) -> bool:
        larger = system.changed(lambda q: q.with_contention(lambda _: SharedResource(cores)))
        return trial(larger.with_servers(max(host.servers, 2 * cores))).met

    if cores := fewest(holds, math.floor(curve.ceiling) + 1, _MOST_CORES):
        options = f"--cores {cores} --to-servers {max(host.servers, 2 * cores)}"
        yield Alternative(f"{counted(cores, 'core')}, if it is cores that they share", options)


def _less_work(
    trial: Callable[[System], Trial], system: System, workload: Workload
) -> Iterator[Alternative]:
    """In the class that brings the most or, if that cannot do it, in all."""
    names, work = workload.trace.labels["class"], workload.totals.service * system.stretch
    heaviest = int(work.argmax())
    for code in [heaviest, None] if heaviest < len(names) and len(names) > 1 else [None]:
        chosen = np.arange(len(work)) == code if code is not None else True

        def holds(share: float, chosen: np.ndarray | bool = chosen) -> bool:
            stretch = system.stretch * np.where(chosen, share, np.ones(len(work)))
            return trial(replace(system, stretch=stretch)).met

        if holds(_LEAST_WORK) and (share := highest_load(holds, 0.5, 0.02)):
            speed = math.ceil(20 / share) / 20
            name, option = (
                ("every request", "") if code is None else (names[code], f"{names[code]}=")
            )
            change = f"{1 - 1 / speed:.0%} less work in {name}"
            yield Alternative(change, f"--speed {shlex.quote(f'{option}{speed:g}')}")
            return
