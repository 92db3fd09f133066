"""Replays a trace under each scenario, and measures each result like any other trace."""

import math
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace

from opqueue.diagnosis.diagnose import diagnose
from opqueue.diagnosis.prepare import PreparedTrace, describe_queue
from opqueue.diagnosis.results import Report
from opqueue.disciplines import DISCIPLINES
from opqueue.errors import InputError
from opqueue.inference.layout import Layout
from opqueue.inference.results import Pool, ScheduleStep
from opqueue.measures import setup as measuring
from opqueue.measures.results import Durations, Window
from opqueue.measures.sample import has_values, of_station, sample
from opqueue.measures.targets import value_of
from opqueue.simulation.simulate import simulate
from opqueue.simulation.system import SimulatedQueue, System
from opqueue.trace.schema import ABANDONED
from opqueue.trace.trace import Trace
from opqueue.units import SECOND
from opqueue.whatif import warnings as caveats
from opqueue.whatif.band import (
    Band,
    at_end,
    band_of,
    departing,
    measure_departures,
    service_range,
    widened,
)
from opqueue.whatif.bootstrap import Bootstrap, Ratios, bootstrap
from opqueue.whatif.quick_measures import QuickMeasurer, QuickMeasures, part
from opqueue.whatif.results import Prediction, WhatIf
from opqueue.whatif.scenario import Scenario
from opqueue.whatif.workload import Workload


def logged_system(prepared: PreparedTrace) -> System:
    """The system as traced: each station whose service is known. 0 servers stands for unknown."""
    trace = prepared.trace
    queues = {
        code: _logged_queue(pool, trace)
        for code, pool in prepared.pools.items()
        if has_values(prepared.samples[code], "service")
        and has_values(prepared.samples[code], "arrival")
    }
    return System(queues, origin=prepared.window.start)


def serving_abandoned(system: System, workload: Workload) -> System:
    """Inference takes those who gave up to have held no server, so its replay gives them none."""
    if not workload.totals.abandoned or workload.trace.meta.service_basis == "inferred":
        return system
    return replace(system, serve_abandoned=True, usual_service=round(workload.totals.mean_service))


def _logged_queue(pool: Pool, trace: Trace) -> SimulatedQueue:
    discipline = pool.discipline or trace.meta.discipline or "fcfs"
    if discipline not in DISCIPLINES:
        raise InputError(
            f"The trace was served under {discipline!r}, which this version cannot simulate. "
            "Upgrade opqueue."
        )
    queue = SimulatedQueue(pool.count or 0, discipline, delay=round(pool.delay * SECOND))
    counts = [shift.count for shift in pool.schedule if shift.count]
    if not counts:
        return queue
    # Whoever is left when the schedule ends must still be served.
    closing = (pool.schedule[-1].end, max(counts) if "slots" in trace.counts else counts[-1])
    shifts = (*((shift.start, shift.count) for shift in pool.schedule), closing)
    return replace(queue, servers=max(counts), shifts=shifts)


def replayable(prepared: PreparedTrace) -> tuple[Workload, System]:
    """The trace's requests and system, or an error that says what the log must add."""
    workload, system = Workload(prepared.trace, prepared.window), logged_system(prepared)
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
            "`opqueue formats` has the line to add."
        )
    raise InputError(f"A what-if needs each request's service time, and {cause}")


def what_if(prepared: PreparedTrace, scenarios: Sequence[Scenario]) -> tuple[WhatIf, PreparedTrace]:
    """The predictions, and the first one's trace. The others' are not kept."""
    workload, logged = replayable(prepared)
    if not scenarios[0].servers:
        logged = _counted_only(logged, prepared)
    resolved = _distinct([scenario.resolved(logged, workload) for scenario in scenarios])
    systems = [scenario.system(logged, workload) for scenario in resolved]
    before = diagnose(prepared)
    baseline = _Baseline(prepared, before, workload, unchanged_measures(prepared, workload, logged))
    first, after = baseline.predict(resolved[0], systems[0])
    others = (baseline.predict(*pair)[0] for pair in zip(resolved[1:], systems[1:], strict=True))
    unchanged = part(baseline.unchanged)
    warnings = (
        *caveats.of_trace(prepared, before, workload, logged, unchanged),
        *caveats.of_stations(prepared, logged),
    )
    return WhatIf(before, _served(prepared, before), unchanged, (first, *others), warnings), after


def _distinct(scenarios: list[Scenario]) -> list[Scenario]:
    """Several quanta, say, make no difference to a discipline that has none."""
    return [scenario for at, scenario in enumerate(scenarios) if scenario not in scenarios[:at]]


def _counted_only(logged: System, prepared: PreparedTrace) -> System:
    queues = {code: queue for code, queue in logged.queues.items() if queue.servers}
    if not queues:
        reason = prepared.pools[next(iter(logged.queues))].reason
        raise InputError(
            f"The number of servers is unknown. {reason} Give --servers for how many there were, "
            "or --to-servers for how many to try."
        )
    return replace(logged, queues=queues)


def unchanged_measures(
    prepared: PreparedTrace, workload: Workload, logged: System
) -> QuickMeasures | None:
    """The replay of the system as it was, which shows how faithful replay is to it. None where
    that cannot be done, or would prove nothing."""
    if prepared.partial or not all(queue.servers for queue in logged.queues.values()):
        return None
    system = Scenario().resolved(logged, workload).system(logged, workload)
    return measure_departures(replace(_measurer(workload), ranked=("response", "wait")), system)


def _served(prepared: PreparedTrace, report: Report) -> Durations:
    """The response times of the requests that were not lost."""
    if not value_of(report.overall, "loss"):
        return report.overall.response
    measurer = QuickMeasurer(Workload(prepared.trace, prepared.window))
    kept = (rows.take(rows["outcome"] < ABANDONED) for rows in measurer.workload.batches())
    return measurer.measures(measurer.add_up(departing(kept, prepared.window))).overall.response


def _measurer(workload: Workload) -> QuickMeasurer:
    return QuickMeasurer(workload, tuple(workload.trace.labels["class"]))


@dataclass(frozen=True)
class _Baseline:
    prepared: PreparedTrace
    report: Report
    workload: Workload
    unchanged: QuickMeasures | None

    def predict(self, scenario: Scenario, system: System) -> tuple[Prediction, PreparedTrace]:
        workload, before = self.workload, self.report
        trace = simulate(workload.trace, system, workload.start, workload.end)
        prepared = _prepared_after(self.prepared, system, trace)
        after = diagnose(prepared)
        low, high = (measure_departures(_measurer(workload), at_end(system, end)) for end in (0, 1))
        resampled = _bootstrap(prepared, after)

        def band(name: str | None, ratios: Mapping[str, Ratios]) -> Band:
            predicted, real = (
                part(QuickMeasures(r.overall, r.classes), name) for r in (after, before)
            )
            of_service = band_of(predicted, (part(low, name), part(high, name)))
            return widened(of_service, predicted, ratios, real, part(self.unchanged, name))

        codes = {name: code for code, name in enumerate(trace.labels["class"])}
        class_bands = {
            name: {
                "mean": band(name, {"mean": resampled.class_means.get(codes[name], (1, 1))})["mean"]
            }
            for name in after.classes
        }
        prediction = Prediction(
            scenario,
            after,
            _served(prepared, after),
            band(None, resampled.overall),
            class_bands,
            service_range(system.load),
            service_band=band_of(after.overall, (part(low), part(high))),
            resampled=bool(resampled.overall),
        )
        warnings = (
            *caveats.of_saturation(prediction, resampled),
            *caveats.of_load(system.load, prediction.service_range[1]),
            *caveats.of_losses(before, after, workload, system),
        )
        return replace(prediction, warnings=warnings), prepared


def _bootstrap(prepared: PreparedTrace, after: Report) -> Bootstrap:
    overall, trace = after.overall, prepared.trace
    pool = (
        after.whole.servers.count if prepared.setup.single and "slots" not in trace.counts else None
    )
    in_service = math.ceil((overall.in_system.mean or 0) - (overall.waiting.mean or 0))
    rows = departing(Workload(trace, prepared.window).batches(), prepared.window)
    return bootstrap(rows, after.series, pool or in_service, len(trace.labels["class"]))


def _prepared_after(before: PreparedTrace, system: System, trace: Trace) -> PreparedTrace:
    """Nothing is left to infer: `system` says what served these requests, and how."""
    old = before.window
    end = max(trace.last, old.start) if old.closed_end else system.moved_instant(old.end)
    window = Window(old.start, end, old.closed_start, old.closed_end)
    # A window may have cut off all requests with a station, or all without.
    labelled = trace.counts["station"]
    pools = {
        code: _pool_after(pool, system, code, end) if code in system.queues else pool
        for code, pool in before.pools.items()
        if (labelled if code >= 0 else len(trace) - labelled)
    }
    planned = {code: queue for code, queue in system.queues.items() if code in pools}
    bases = {pools[code].basis for code in planned}
    if trace.meta.servers and len(bases) == 1:
        trace = trace.with_meta(servers_basis=bases.pop())
    chunks = sample(trace, window)
    samples = {code: of_station(chunks, code) for code in pools}
    queues = {
        code: describe_queue(trace, code, samples[code], Layout(pool))
        for code, pool in pools.items()
    }
    for code, queue in planned.items():
        pooled = queue.dispatch == "shared" and not queue.shifts
        interrupted: measuring.Timing = "shared" if pooled else "unknown"
        timing = interrupted if queue.order.interrupting else "whole"
        queues[code] = replace(queues[code], timing=timing)
    measured = measuring.Setup.of(trace, queues, len(pools) == 1, window)
    given = bool(trace.meta.servers) and trace.meta.servers_basis == "given"
    return PreparedTrace(
        measured,
        window,
        {c: Layout(p) for c, p in pools.items()},
        samples,
        len(trace),
        False,
        given,
    )


def _pool_after(pool: Pool, system: System, code: int, end: int) -> Pool:
    queue = system.queues[code]
    if queue.shifts:
        schedule = tuple(ScheduleStep(*shift) for shift in system.schedule(code, end))
        return replace(pool, discipline=queue.discipline, schedule=schedule)
    if queue.servers != pool.count:
        return Pool(queue.servers, "given", "", queue.discipline, delay=pool.delay)
    basis = "simulated" if pool.basis == "assumed" else pool.basis
    return replace(pool, basis=basis, discipline=queue.discipline)
