"""Small traces, and a simulator slow and plain enough to trust: it steps one tick at a time."""

import itertools
from collections import namedtuple
from dataclasses import dataclass

import numpy as np

from opqueue.simulation.simulate import replayed
from opqueue.simulation.system import System
from opqueue.trace.builder import TraceBuilder
from opqueue.trace.meta import Meta
from opqueue.trace.rows import Rows
from opqueue.trace.schema import NULL, OUTCOMES

Fate = namedtuple("Fate", "start departure outcome")


def trace_of(arrival, service, labels=None, **more):
    kinds = {"class": np.int16, "station": np.int16, "outcome": np.int16, "slots": np.int32}
    columns = {"arrival": arrival, "service": service, **more}
    builder = TraceBuilder()
    builder.add(Rows({k: np.array(v, kinds.get(k, np.int64)) for k, v in columns.items()}))
    return builder.finish(Meta(), labels)


def results(trace, queue, batch=10**9, **system):
    """The replayed rows in the trace's order, when it is fed about `batch` rows at a time."""
    rows = Rows.concat(trace.batches())
    rows = rows.replace(position=np.arange(len(rows)))
    cuts = np.unique([*np.searchsorted(rows.entered, rows.entered[::batch]), len(rows)])
    batches = [rows.take(slice(low, high)) for low, high in itertools.pairwise(cuts)]
    done = Rows.concat(replayed(trace, System({-1: queue}, **system), batches))
    return done.take(np.argsort(done["position"]))


def fates(rows):
    columns = (rows[name].tolist() for name in Fate._fields)
    return [
        Fate(None if start == NULL else start, departure, OUTCOMES[outcome])
        for start, departure, outcome in zip(*columns, strict=True)
    ]


@dataclass(eq=False)
class _Job:
    number: int
    ready: int
    remaining: int
    rank: int
    slots: int
    start: int | None = None
    used: int = 0


_KEYS = {
    "fcfs": lambda job: 0,
    "rr": lambda job: 0,
    "lcfs": lambda job: -job.number,
    "lcfs-pr": lambda job: -job.number,
    "sjf": lambda job: job.remaining,
    "srpt": lambda job: job.remaining,
    "priority": lambda job: job.rank,
    "priority-pr": lambda job: job.rank,
}


def by_ticks(arrival, service, queue, ranks, slots):
    """One shared queue. Service times are whole ticks, at least one."""
    columns = enumerate(zip(arrival, service, ranks, slots, strict=True))
    jobs = [_Job(n, a + queue.delay, s, rank, width) for n, (a, s, rank, width) in columns]
    waiting, running, found, now = [], [], {}, 0
    while len(found) < len(jobs):
        found |= {j.number: Fate(j.start, now, "served") for j in running if not j.remaining}
        running = [job for job in running if job.remaining]
        for job in (job for job in jobs if job.ready == now):
            if len(waiting + running) == queue.capacity or job.slots > queue.servers:
                found[job.number] = Fate(None, now, "rejected")
            else:
                waiting.append(job)
        for job in sorted(running, key=lambda job: job.number):
            if queue.discipline == "rr" and job.used == queue.quantum:
                running.remove(job)
                waiting.append(job)
        _start(waiting, running, queue, now)
        for job in sorted(waiting, key=lambda job: job.number):
            if job.start is None and now - job.ready == queue.timeout:
                waiting.remove(job)
                found[job.number] = Fate(None, now, "abandoned")
                _start(waiting, running, queue, now)
        for job in running:
            job.remaining -= 1
            job.used += 1
        now += 1
    return [found[number] for number in range(len(jobs))]


def _start(waiting, running, queue, now):
    key = _KEYS[queue.discipline]
    servers = [queue.servers, *(count for since, count in queue.shifts if since <= now)][-1]
    while waiting:
        if queue.discipline != "rr":
            waiting.sort(key=lambda job: (key(job), job.number))
        if sum(job.slots for job in running) + waiting[0].slots <= servers:
            job = waiting.pop(0)
            job.start, job.used = now if job.start is None else job.start, 0
            running.append(job)
            continue
        worst = max(running, key=lambda job: (key(job), job.number), default=None)
        preemptive = queue.discipline in ("lcfs-pr", "srpt", "priority-pr")
        if not (preemptive and worst and key(waiting[0]) < key(worst)):
            return
        running.remove(worst)
        waiting.append(worst)


def by_fluid(arrival, service, servers):
    """Departures under processor sharing, in floating point."""
    remaining, found, now, coming = {}, {}, 0.0, list(enumerate(arrival))
    while coming or remaining:
        rate = min(1, servers / max(1, len(remaining)))
        step = min(remaining.values(), default=np.inf) / rate
        step = min(step, coming[0][1] - now) if coming else step
        now += step
        remaining = {job: left - step * rate for job, left in remaining.items()}
        found |= {job: now for job, left in remaining.items() if left < 1e-3}
        remaining = {job: left for job, left in remaining.items() if job not in found}
        if coming and coming[0][1] <= now + 1e-3:
            job, _ = coming.pop(0)
            remaining[job] = service[job]
    return [found[job] for job in range(len(arrival))]
