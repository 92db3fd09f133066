"""The fewest hosts that meet targets, and what losing one of today's does."""

from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import cache

from opqueue.models.roots import fewest
from opqueue.simulation.system import MOST_QUEUES, System
from opqueue.whatif.hosts import last_hosts, usual_host, with_host_count, without_largest
from opqueue.whatif.sizing.servers import Trial, lowest_count

_MOST_TIMES = 16  # today's hosts, past which more are not tried


@dataclass(frozen=True)
class HostSizing:
    today: int
    count: int | None  # None: no number of them meets the targets
    servers: int  # of each host that is added
    lost: str  # the largest of today's
    without_it: Trial


def fewest_hosts(trial: Callable[[System], Trial], system: System) -> int | None:
    (queue,) = system.queues.values()
    today = len(last_hosts(queue))

    @cache
    def holds(count: int) -> bool:
        # As in a replay, today's number keeps today's routing.
        return trial(
            system if count == today else system.changed(lambda q: with_host_count(q, count))
        ).met

    enough = fewest(holds, 1, min(_MOST_TIMES * max(today, 4), MOST_QUEUES), today)
    return enough and lowest_count(holds, enough, enough)


def size_hosts(trial: Callable[[System], Trial], system: System) -> HostSizing | None:
    ((code, queue),) = system.queues.items()
    if (today := len(last_hosts(queue))) < 2:
        return None
    lost, rest = without_largest(queue)
    without_it = trial(replace(system, queues={code: rest}))
    return HostSizing(
        today, fewest_hosts(trial, system), usual_host(queue).servers, lost, without_it
    )
