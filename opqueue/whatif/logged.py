"""The system as it was traced, and the work of its requests."""

from dataclasses import replace

import numpy as np

from opqueue.diagnosis.prepare import PreparedTrace
from opqueue.diagnosis.results import Report
from opqueue.disciplines import DISCIPLINES
from opqueue.errors import InputError
from opqueue.inference.balancing import find_balancing
from opqueue.inference.counting import occupancy
from opqueue.inference.layout import StationLayout
from opqueue.inference.results import Pool
from opqueue.inference.routing.stays import by_server, inside
from opqueue.inference.service_times import Place, with_inferred_service
from opqueue.inference.work import with_work
from opqueue.measures.sample import even, has_values
from opqueue.models.contention import Contention, SharedResource
from opqueue.simulation.system import AS_LOGGED, SimulatedHost, SimulatedQueue, System
from opqueue.trace.schema import NEVER, NULL
from opqueue.trace.trace import Chunk, Trace
from opqueue.units import SECOND, human_rate
from opqueue.whatif.workload import Workload


def logged_system(prepared: PreparedTrace) -> System:
    """Each station whose service is known. 0 servers stands for unknown."""
    queues = {
        code: _fleet(prepared, code) if layout.hosts else _queue(layout.pool, prepared.trace)
        for code, layout in prepared.layouts.items()
        if has_values(chunks := [inside(c) for c in prepared.samples[code]], "arrival")
        and (has_values(chunks, "service") or any(pool.fewest for pool in layout.pools))
    }
    return System(queues, origin=prepared.window.start)


def logged_work(prepared: PreparedTrace) -> Workload:
    trace, layouts = prepared.trace, prepared.layouts
    hidden = {c: _fitted(own) for c, own in layouts.items() if any(p.fewest for p in own.pools)}
    pools = {code: layout.pool for code, layout in hidden.items()}
    trace = with_inferred_service(trace, pools, {c: own.hosts for c, own in hidden.items()})
    codes = {name: code for code, name in enumerate(trace.labels["server"])}
    curves: dict[Place, Contention | None] = {}
    for station, layout in layouts.items():
        curves[station, None] = layout.pool.contention
        for name, host in layout.hosts.items():
            curves[station, codes[name]] = host.pool.contention
    contending = {place: curve for place, curve in curves.items() if curve}
    return Workload(with_work(trace, contending), prepared.window)


def _fitted(layout: StationLayout) -> StationLayout:
    hosts = {name: replace(host, pool=host.pool.fitted) for name, host in layout.hosts.items()}
    return replace(layout, pool=layout.pool.fitted, hosts=hosts)


def serving_abandoned(system: System, workload: Workload) -> System:
    """Inference takes those who gave up to have held no server, so its replay gives them none."""
    if not workload.totals.abandoned or workload.trace.meta.service_basis == "inferred":
        return system
    return replace(system, serve_abandoned=True, usual_service=round(workload.totals.mean_service))


def _queue(logged: Pool, trace: Trace) -> SimulatedQueue:
    pool = logged.fitted
    discipline = pool.discipline or trace.meta.discipline or "fcfs"
    if discipline not in DISCIPLINES:
        raise InputError(
            f"The trace was served under {discipline!r}, which this version cannot simulate. "
            "Upgrade opqueue."
        )
    # What requests are seen to share is not their workers, and more workers do not add to it.
    shared = pool.discipline == "ps" and pool.basis == "inferred" and pool.count
    queue = SimulatedQueue(
        pool.count or 0,
        discipline,
        delay=round(pool.delay * SECOND),
        contention=SharedResource(shared) if shared else pool.contention,
        counted=not logged.fewest,
    )
    counts = [shift.count for shift in pool.schedule if shift.count]
    if not counts:
        return queue
    # Whoever is left when the schedule ends must still be served.
    closing = (pool.schedule[-1].end, max(counts) if "slots" in trace.counts else counts[-1])
    shifts = (*((shift.start, shift.count) for shift in pool.schedule), closing)
    return replace(queue, servers=max(counts), shifts=shifts)


def _fleet(prepared: PreparedTrace, station: int) -> SimulatedQueue:
    """A host that was never full gets the most servers that it was seen to use."""
    layout, trace, window = prepared.layouts[station], prepared.trace, prepared.window
    chunks = [inside(chunk) for chunk in prepared.samples[station]]
    codes = {name: code for code, name in enumerate(trace.labels["server"])}
    balancing, stays = find_balancing(even(chunks)), by_server(chunks)
    queues = {name: _queue(host.pool, trace) for name, host in layout.hosts.items()}
    hosts, last = [], max(host.end for host in layout.hosts.values())
    for name, host in sorted(layout.hosts.items()):
        own, code = queues[name], codes[name]
        span = (
            host.start if host.start > window.start else NULL,
            host.end if host.end < last else NEVER,
        )
        servers = own.servers or _peak_use(stays.get(code, []))
        weight = balancing.weights.get(code, 1.0)
        assumed = not (own.servers and own.counted)
        hosts.append(
            SimulatedHost(name, servers, own.shifts, own.contention, code, weight, span, assumed)
        )
    adapts = balancing.rule == "jsq" and all(host.span == (NULL, NEVER) for host in hosts)
    return replace(
        max(queues.values(), key=lambda queue: queue.servers).with_hosts(hosts),
        delay=round(np.mean([queue.delay for queue in queues.values()])),
        dispatch="jsq" if adapts and layout.pool.known else AS_LOGGED,
        balancing=balancing.rule,
        counted=not any(host.assumed for host in hosts),
    )


def _peak_use(chunks: list[Chunk]) -> int:
    served = (
        c.rows.take((c.rows["service"] != NULL) & (c.rows["departure"] != NULL)) for c in chunks
    )
    levels = (occupancy(rows.left - rows["service"], rows.left)[1] for rows in served)
    return int(max((level.max(initial=1) for level in levels), default=1))


def replayable(prepared: PreparedTrace, report: Report, system: System) -> tuple[Workload, System]:
    """The trace's requests and its logged `system`, or an error that says what the log must add."""
    workload = logged_work(prepared)
    if system.queues and workload.totals.requests and prepared.trace.meta.paired:
        return workload, serving_abandoned(system, workload)
    if not prepared.trace.meta.paired:
        cause = "the log does not say which events belong to one request. Log an id with each."
    elif not any(len(chunk.arrivals) for chunks in prepared.samples.values() for chunk in chunks):
        cause = "no request arrives in the window. Widen --from and --to."
    elif not prepared.setup.known.stays:
        cause = (
            "the log has one instant per request. Log each request's duration and its wait; "
            "`opqueue formats` shows how."
        )
    else:
        pool = next(iter(prepared.pools.values()))
        remedy = "when service starts, or the wait" + ("" if pool.count else "; or give --servers")
        remedy = "stamps to the millisecond or finer" if prepared.trace.meta.coarse else remedy
        cause = (
            f"this log has only response times. {pool.reason} Log {remedy}. "
            f"`opqueue formats` has the line to add.{_without_service(report)}"
        )
    raise InputError(f"A what-if needs each request's service time, and {cause}")


def _without_service(report: Report) -> str:
    capacity = report.whole.capacity
    if capacity.throughput and capacity.of_these:
        return " As it is, it answers `opqueue replay` with --load or --speed alone."
    if capacity.range:
        return (
            f" As it is, it shows only that capacity is at least {human_rate(capacity.range[0])}."
        )
    return ""
