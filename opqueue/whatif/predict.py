"""From a study to its replays, and from each replay to a study that is measured like any other."""

import math
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace

from opqueue.diagnosis.diagnose import diagnose
from opqueue.diagnosis.prepare import Study, describe_queue
from opqueue.diagnosis.results import Report
from opqueue.errors import InputError
from opqueue.inference.results import Pool, Staffing
from opqueue.measures import setup as measuring
from opqueue.measures.results import Durations, Window
from opqueue.measures.sample import has_values, of_station, sample
from opqueue.measures.targets import value_of
from opqueue.simulation.simulate import simulate
from opqueue.simulation.system import DISCIPLINES, INTERRUPTING, Plan, Queue
from opqueue.trace.schema import ABANDONED
from opqueue.trace.trace import Trace
from opqueue.units import SECOND
from opqueue.whatif import warnings as caveats
from opqueue.whatif.band import (
    Band,
    at_end,
    band_of,
    departing,
    score_departures,
    service_range,
    widened,
)
from opqueue.whatif.bootstrap import Chance, Ratios, chance_in
from opqueue.whatif.quick_measures import Score, Scorer, part
from opqueue.whatif.results import Prediction, WhatIf
from opqueue.whatif.scenario import Scenario
from opqueue.whatif.workload import Stream


def logged_plan(study: Study) -> Plan:
    """The system as traced: each station whose service is known. 0 servers stands for unknown."""
    trace = study.trace
    queues = {
        code: _logged_queue(pool, trace)
        for code, pool in study.pools.items()
        if has_values(study.samples[code], "service") and has_values(study.samples[code], "arrival")
    }
    return Plan(queues, origin=study.window.start)


def with_second_chance(plan: Plan, stream: Stream) -> Plan:
    """Inference takes those who gave up to have held no server, so its replay gives them none."""
    if not stream.census.abandoned or stream.trace.meta.service_basis == "inferred":
        return plan
    return replace(plan, second_chance=True, usual_service=round(stream.census.mean_service))


def _logged_queue(pool: Pool, trace: Trace) -> Queue:
    discipline = pool.discipline or trace.meta.discipline
    queue = Queue(
        pool.count or 0,
        discipline if discipline in DISCIPLINES else "fcfs",
        delay=round(pool.delay * SECOND),
    )
    counts = [shift.count for shift in pool.schedule if shift.count]
    if not counts:
        return queue
    # Whoever is left when the schedule ends must still be served.
    closing = (pool.schedule[-1].end, max(counts) if "slots" in trace.counts else counts[-1])
    shifts = (*((shift.start, shift.count) for shift in pool.schedule), closing)
    return replace(queue, servers=max(counts), shifts=shifts)


def replayable(study: Study) -> tuple[Stream, Plan]:
    """The study's requests and system, or an error that says what the log must add."""
    stream, plan = Stream(study.trace, study.window), logged_plan(study)
    if plan.queues and stream.census.requests and study.trace.meta.paired:
        return stream, with_second_chance(plan, stream)
    if not study.trace.meta.paired:
        cause = "the log does not say which events belong to one request. Log an id with each."
    elif not any(len(chunk.arrivals) for chunks in study.samples.values() for chunk in chunks):
        cause = "no request arrives in the window. Widen --from and --to."
    elif not study.plan.known.stays:
        cause = (
            "the log has one instant per request. Log each request's duration and its wait; "
            "`opqueue formats` shows how."
        )
    else:
        pool = next(iter(study.pools.values()))
        remedy = "when service starts, or the wait" + ("" if pool.count else "; or give --servers")
        remedy = "stamps to the millisecond or finer" if study.trace.meta.coarse else remedy
        cause = (
            f"this log has only response times. {pool.reason} Log {remedy}. "
            "`opqueue formats` has the line to add."
        )
    raise InputError(f"A what-if needs each request's service time, and {cause}")


def what_if(study: Study, scenarios: Sequence[Scenario]) -> tuple[WhatIf, Study]:
    """The predictions, and the study of the first one's trace. The others' are not kept."""
    stream, logged = replayable(study)
    if not scenarios[0].servers:
        logged = _counted_only(logged, study)
    resolved = _distinct([scenario.resolved(logged, stream) for scenario in scenarios])
    plans = [scenario.plan(logged, stream) for scenario in resolved]
    before = diagnose(study)
    baseline = _Baseline(study, before, stream, unchanged_score(study, stream, logged))
    first, after = baseline.predict(resolved[0], plans[0])
    others = (baseline.predict(*pair)[0] for pair in zip(resolved[1:], plans[1:], strict=True))
    unchanged = part(baseline.unchanged)
    warnings = (
        *caveats.of_trace(study, before, stream, logged, unchanged),
        *caveats.of_stations(study, logged),
    )
    return WhatIf(before, _served(study, before), unchanged, (first, *others), warnings), after


def _distinct(scenarios: list[Scenario]) -> list[Scenario]:
    """Several quanta, say, make no difference to a discipline that has none."""
    return [scenario for at, scenario in enumerate(scenarios) if scenario not in scenarios[:at]]


def _counted_only(logged: Plan, study: Study) -> Plan:
    queues = {code: queue for code, queue in logged.queues.items() if queue.servers}
    if not queues:
        reason = study.pools[next(iter(logged.queues))].reason
        raise InputError(
            f"The number of servers is unknown. {reason} Give --servers for how many there were, "
            "or --to-servers for how many to try."
        )
    return replace(logged, queues=queues)


def unchanged_score(study: Study, stream: Stream, logged: Plan) -> Score | None:
    """The replay of the system as it was, which shows how faithful replay is to it. None where
    that cannot be done, or would prove nothing."""
    if study.partial or not all(queue.servers for queue in logged.queues.values()):
        return None
    plan = Scenario().resolved(logged, stream).plan(logged, stream)
    return score_departures(replace(_scorer(stream), ranked=("response", "wait")), plan)


def _served(study: Study, report: Report) -> Durations:
    """The response times of the requests that were not lost."""
    if not value_of(report.overall, "loss"):
        return report.overall.response
    scorer = Scorer(Stream(study.trace, study.window))
    kept = (rows.take(rows["outcome"] < ABANDONED) for rows in scorer.stream.batches())
    return scorer.score(scorer.add_up(departing(kept, study.window))).overall.response


def _scorer(stream: Stream) -> Scorer:
    return Scorer(stream, tuple(stream.trace.labels["class"]))


@dataclass(frozen=True)
class _Baseline:
    study: Study
    report: Report
    stream: Stream
    unchanged: Score | None

    def predict(self, scenario: Scenario, plan: Plan) -> tuple[Prediction, Study]:
        stream, before = self.stream, self.report
        trace = simulate(stream.trace, plan, stream.start, stream.end)
        study = _study_after(self.study, plan, trace)
        after = diagnose(study)
        low, high = (score_departures(_scorer(stream), at_end(plan, end)) for end in (0, 1))
        chance = _chance(study, after)

        def band(name: str | None, ratios: Mapping[str, Ratios]) -> Band:
            predicted, real = (part(Score(r.overall, r.classes), name) for r in (after, before))
            of_service = band_of(predicted, (part(low, name), part(high, name)))
            return widened(of_service, predicted, ratios, real, part(self.unchanged, name))

        codes = {name: code for code, name in enumerate(trace.labels["class"])}
        class_bands = {
            name: {
                "mean": band(name, {"mean": chance.class_means.get(codes[name], (1, 1))})["mean"]
            }
            for name in after.classes
        }
        prediction = Prediction(
            scenario,
            after,
            _served(study, after),
            band(None, chance.overall),
            class_bands,
            service_range(plan.load),
            service_band=band_of(after.overall, (part(low), part(high))),
            resampled=bool(chance.overall),
        )
        warnings = (
            *caveats.of_saturation(prediction, chance),
            *caveats.of_load(plan.load, prediction.service_range[1]),
            *caveats.of_losses(before, after, stream, plan),
        )
        return replace(prediction, warnings=warnings), study


def _chance(study: Study, after: Report) -> Chance:
    overall, trace = after.overall, study.trace
    pool = after.whole.servers.count if study.plan.single and "slots" not in trace.counts else None
    in_service = math.ceil((overall.in_system.mean or 0) - (overall.waiting.mean or 0))
    rows = departing(Stream(trace, study.window).batches(), study.window)
    return chance_in(rows, after.series, pool or in_service, len(trace.labels["class"]))


def _study_after(before: Study, plan: Plan, trace: Trace) -> Study:
    """Nothing is left to infer: the plan says what served these requests, and how."""
    old = before.window
    end = max(trace.last, old.start) if old.closed_end else plan.moved_instant(old.end)
    window = Window(old.start, end, old.closed_start, old.closed_end)
    # A window may have cut off all requests with a station, or all without.
    labelled = trace.counts["station"]
    pools = {
        code: _pool_after(pool, plan, code, end) if code in plan.queues else pool
        for code, pool in before.pools.items()
        if (labelled if code >= 0 else len(trace) - labelled)
    }
    planned = {code: queue for code, queue in plan.queues.items() if code in pools}
    bases = {pools[code].basis for code in planned}
    if trace.meta.servers and len(bases) == 1:
        trace = trace.with_meta(servers_basis=bases.pop())
    chunks = sample(trace, window)
    samples = {code: of_station(chunks, code) for code in pools}
    queues = {
        code: describe_queue(trace, code, samples[code], pool) for code, pool in pools.items()
    }
    for code, queue in planned.items():
        pooled = queue.dispatch == "shared" and not queue.shifts
        interrupted: measuring.Timing = "shared" if pooled else "unknown"
        timing = interrupted if queue.discipline in INTERRUPTING else "whole"
        queues[code] = replace(queues[code], timing=timing)
    measured = measuring.Plan.of(trace, queues, len(pools) == 1, window)
    given = bool(trace.meta.servers) and trace.meta.servers_basis == "given"
    return Study(measured, window, pools, samples, len(trace), False, given)


def _pool_after(pool: Pool, plan: Plan, code: int, end: int) -> Pool:
    queue = plan.queues[code]
    if queue.shifts:
        schedule = tuple(Staffing(*shift) for shift in plan.schedule(code, end))
        return replace(pool, discipline=queue.discipline, schedule=schedule)
    if queue.servers != pool.count:
        return Pool(queue.servers, "given", "", queue.discipline, delay=pool.delay)
    basis = "simulated" if pool.basis == "assumed" else pool.basis
    return replace(pool, basis=basis, discipline=queue.discipline)
