"""A replayed trace made ready for diagnosis. Nothing is left to infer: its system is known."""

from dataclasses import replace

from opqueue.diagnosis.prepare import PreparedTrace, describe_queue
from opqueue.inference import fleet
from opqueue.inference.fleet import Host
from opqueue.inference.layout import StationLayout
from opqueue.inference.results import Pool, ScheduleStep
from opqueue.measures.results import Window
from opqueue.measures.sample import of_station, sample
from opqueue.measures.setup import Setup, Timing
from opqueue.simulation.system import SimulatedHost, SimulatedQueue, System
from opqueue.trace.meta import Basis
from opqueue.trace.trace import Trace


def prepared_after(
    before: PreparedTrace, old: Window, system: System, trace: Trace
) -> PreparedTrace:
    """`old` is the window whose requests were replayed."""
    end = max(trace.last, old.start) if old.closed_end else system.moved_instant(old.end)
    window = replace(old, end=end)
    # A window may have cut off all requests with a station, or all without.
    labelled = trace.counts["station"]
    layouts = {
        code: _layout(layout, system, code, window)
        if code in system.queues
        else replace(layout, hosts={})
        for code, layout in before.layouts.items()
        if (labelled if code >= 0 else len(trace) - labelled)
    }
    planned = {code: queue for code, queue in system.queues.items() if code in layouts}
    bases = {layouts[code].pool.basis for code in planned}
    if trace.meta.servers and len(bases) == 1:
        trace = trace.with_meta(servers_basis=bases.pop())
    chunks = sample(trace, window)
    samples = {code: of_station(chunks, code) for code in layouts}
    queues = {c: describe_queue(trace, c, samples[c], layout) for c, layout in layouts.items()}
    for code, queue in planned.items():
        queues[code] = replace(queues[code], timing=_timing(queue, layouts[code]))
    setup = Setup.of(trace, queues, len(layouts) == 1, window)
    given = bool(trace.meta.servers) and trace.meta.servers_basis == "given"
    return PreparedTrace(setup, window, layouts, samples, len(trace), False, given)


def _timing(queue: SimulatedQueue, layout: StationLayout) -> Timing:
    if not queue.order.interrupting:
        return "whole"
    pooled = queue.dispatch == "shared" and not (queue.shifts or layout.route)
    return "shared" if pooled and queue.speed == queue.servers else "unknown"


def _layout(logged: StationLayout, system: System, code: int, window: Window) -> StationLayout:
    queue = system.queues[code]

    def pool(was: Pool, now: SimulatedHost) -> Pool:
        slowed = now.contention and now.contention.pace(now.servers) < 1
        # Under sharing, service is the work itself.
        curve = now.contention if slowed and queue.discipline != "ps" else None
        was = replace(was, discipline=queue.discipline, contention=curve)
        if now.shifts:
            steps = system.schedule(now.shifts, window.end)
            return replace(was, schedule=tuple(ScheduleStep(*step) for step in steps))
        if not (queue.counted or queue.hosts):
            return replace(was, fewest=now.servers)
        if now.servers != was.count:
            basis: Basis = "assumed" if now.assumed else "given"
            return Pool(now.servers, basis, "", queue.discipline, delay=was.delay, contention=curve)
        return replace(was, basis="simulated" if was.basis == "assumed" else was.basis)

    if not queue.hosts:
        return StationLayout(pool(logged.pool, queue.as_host), route=logged.route)
    new = Pool(None, "unknown", delay=logged.pool.delay)
    hosts = {
        host.name: Host(
            pool(logged.hosts[host.name].pool if host.name in logged.hosts else new, host),
            *system.span(host, window.start, window.end),
        )
        for host in queue.hosts
    }
    total = fleet.total(hosts, window)
    given = any(host.pool.basis == "given" for host in hosts.values())
    return StationLayout(replace(total, basis="given") if given else total, hosts, logged.route)
