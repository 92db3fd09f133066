"""More or fewer hosts than a log had."""

from collections import Counter
from dataclasses import replace
from itertools import count as counting
from itertools import islice

from opqueue.simulation.system import AS_LOGGED, SimulatedHost, SimulatedQueue
from opqueue.trace.schema import NEVER, NULL


def last_hosts(queue: SimulatedQueue) -> list[SimulatedHost]:
    """Those at the end of the log, as they were then. A single pool is one host."""
    hosts = queue.hosts or (replace(queue.as_host, name="1"),)
    return [
        replace(
            host,
            servers=host.shifts[-1][1] if host.shifts else host.servers,
            shifts=(),
            span=(NULL, NEVER),
        )
        for host in hosts
        if host.span[1] == NEVER
    ]


def usual_host(queue: SimulatedQueue) -> SimulatedHost:
    """One of the commonest size, and of several such sizes the middle one."""
    hosts = last_hosts(queue)
    sizes = Counter(host.servers for host in hosts)
    commonest = sorted(size for size, times in sizes.items() if times == max(sizes.values()))
    return next(host for host in hosts if host.servers == commonest[(len(commonest) - 1) // 2])


def with_host_count(queue: SimulatedQueue, count: int) -> SimulatedQueue:
    """New hosts are like the usual one, and the smallest are the first to go."""
    hosts, usual = last_hosts(queue), usual_host(queue)
    kept = {host.name for host in sorted(hosts, key=lambda host: -host.servers)[:count]}
    numbers = counting(1 if queue.hosts else 2)
    names = (name for n in numbers if (name := f"{'new-' if queue.hosts else ''}{n}") not in kept)
    added = [replace(usual, name=name, code=-1) for name in islice(names, count - len(kept))]
    return _balanced(queue, [host for host in hosts if host.name in kept] + added)


def without_largest(queue: SimulatedQueue) -> tuple[str, SimulatedQueue]:
    hosts = last_hosts(queue)
    lost = max(hosts, key=lambda host: host.servers)
    return lost.name, _balanced(queue, [host for host in hosts if host is not lost])


def _balanced(queue: SimulatedQueue, hosts: list[SimulatedHost]) -> SimulatedQueue:
    rule = queue.balancing if queue.dispatch in (AS_LOGGED, "shared") else queue.dispatch
    return replace(queue.with_hosts(hosts), dispatch=rule)
