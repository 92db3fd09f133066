"""Work conservation: no server idles while a request waits, and none does the work of two."""

from typing import Any

import numpy as np

from opqueue.diagnosis.prepare import PreparedTrace
from opqueue.diagnosis.results import Check
from opqueue.measures.measure import MeasuredQueue
from opqueue.measures.results import Periods
from opqueue.measures.visits import Visits
from opqueue.units import counted, human_duration, human_number, human_percent

# A breach counts if it is one long stretch, or if many short ones add up.
_LONG_IN_TOLERANCES = 3
_SHARE_OF_WAITING = 0.02
_SHARE_OF_WORK = 0.002


def check_conservation(prepared: PreparedTrace, code: int, measured: MeasuredQueue) -> Check:
    if obstacle := _obstacle(prepared, code, measured):
        return Check("untestable", obstacle)
    queue, clock = prepared.setup.queues[code], prepared.trace.meta.clock
    stalled, overfull = measured.periods["stalled"], measured.periods.get("overfull")
    breaches = ({"over_capacity": overfull} if overfull else {}) | {"idle_while_waiting": stalled}
    worst = sorted(
        ((kind, stretch) for kind, found in breaches.items() for stretch in found.top),
        key=lambda pair: -pair[1].weight,
    )
    details: dict[str, Any] = {
        "idle_while_waiting": stalled.seconds,
        "over_capacity": overfull and overfull.seconds,
        "tolerance": queue.tolerance / 1e9,
        "work": _work(prepared, code, measured),
        "busy_periods": _busy_periods(prepared, code) if queue.servers == 1 else None,
        "worst": [
            {"start": s.start, "end": s.end, "kind": kind, "server_seconds": s.weight}
            for kind, s in worst[:5]
        ],
    }
    faults = []
    for kind, found in breaches.items():
        if _matters(found, measured, prepared, code):
            top = found.top[0]
            faults.append(
                f"{_fault(kind, found, prepared, code, measured)}; the worst stretch is "
                f"{human_duration((top.end - top.start) / 1e9)} from {clock.show(top.start)}."
            )
    if faults:
        return Check("violated", " ".join(faults), details)
    if prepared.trace.meta.departure_basis == "simulated":
        return Check(
            "identity", "The departures were simulated with servers that never idle.", details
        )
    if queue.servers is None and measured.balance.wait and _waits(measured, queue.tolerance):
        reason = (
            "Some server was busy whenever requests waited; to test all of them, give --servers."
        )
        return Check("untestable", reason, details)
    share = stalled.seconds / (prepared.window.seconds or 1)
    reason = (
        f"A server idled while requests waited for {human_duration(stalled.seconds)} "
        f"({human_percent(share)} of the window)"
        if stalled.count
        else "No server idled while a request waited"
    )
    if queue.tolerance > 2:
        reason += f", allowing {human_duration(queue.tolerance / 1e9)} for rounding"
    return Check("holds", reason + ".", details)


def _obstacle(prepared: PreparedTrace, code: int, measured: MeasuredQueue) -> str | None:
    meta = prepared.trace.meta
    if meta.service_basis == "inferred":
        return "Inferred service assumes it. It needs logged service."
    if measured.measures.waiting.mean is None or "stalled" not in measured.periods:
        return "It needs each request's arrival and its logged service."
    if meta.coarse:
        return "The stamps are too coarse to tell when a server was idle."
    if prepared.layouts[code].hosts:
        return "Each pool has its own queue. Test one with --where server=NAME."
    if prepared.partial:
        return "--where leaves out requests that use the same servers."
    return None


def _waits(measured: MeasuredQueue, tolerance: int) -> bool:
    return (measured.measures.wait.p99 or measured.measures.wait.mean or 0) * 1e9 > tolerance


def _matters(found: Periods, measured: MeasuredQueue, prepared: PreparedTrace, code: int) -> bool:
    if not found.count:
        return False
    long = _LONG_IN_TOLERANCES * prepared.setup.queues[code].tolerance / 1e9
    if prepared.trace.meta.zone is not None:  # real servers hiccup; a table's numbers do not
        long = max(long, measured.measures.service.mean or 0)
    work = (measured.measures.in_service.mean or 0) * prepared.window.seconds
    much = max(_SHARE_OF_WAITING * (measured.balance.waiting or 0), _SHARE_OF_WORK * work)
    return found.top[0].weight > long or found.weight > much


def _fault(
    kind: str, found: Periods, prepared: PreparedTrace, code: int, measured: MeasuredQueue
) -> str:
    queue = prepared.setup.queues[code]
    share = human_percent(found.seconds / prepared.window.seconds)
    lasting = f"for {human_duration(found.seconds)} ({share} of the window)"
    if queue.timing == "unknown":
        lacking = "less" if kind == "idle_while_waiting" else "more"
        return (
            f"Busy periods got {human_duration(found.weight)} {lacking} work than they had time for"
        )
    if kind == "over_capacity":
        return (
            f"More than the {counted(queue.servers or 0, 'server')} were in use {lasting}, up to "
            f"{human_number(measured.measures.in_service.max or 0)} at once"
        )
    if queue.servers is None:
        return f"Requests waited with none in service {lasting}"
    wide = (
        ", which may be jobs too wide for the free ones" if "slots" in prepared.trace.counts else ""
    )
    return f"A server idled while requests waited {lasting}{wide}"


def _work(prepared: PreparedTrace, code: int, measured: MeasuredQueue) -> dict[str, float] | None:
    """Server-seconds done, and those that min(N, servers) always-busy servers would have done."""
    servers, time_at_n = prepared.setup.queues[code].servers, measured.time_at_n
    if servers is None or "slots" in prepared.trace.counts:
        return None
    return {
        "observed": (measured.measures.in_service.mean or 0) * prepared.window.seconds,
        "dictated": float(np.minimum(np.arange(len(time_at_n)), servers) @ time_at_n),
    }


def _busy_periods(prepared: PreparedTrace, code: int) -> dict[str, float]:
    """With one server, Y(t) alone fixes the busy periods (Lindley). Compared on the sample."""
    totals = dict.fromkeys(("observed", "dictated", "observed_seconds", "dictated_seconds"), 0.0)
    tolerance = prepared.setup.queues[code].tolerance
    for chunk in prepared.samples[code]:
        visits = Visits.of(
            chunk.rows.take(chunk.rows["departure"] >= chunk.start), prepared.setup.known
        )
        if not len(visits) or visits.work is None:
            continue
        enter, leave = visits.enter - chunk.start, visits.leave - chunk.start
        after = np.cumsum(visits.work)
        emptied = after + np.maximum.accumulate(enter - (after - visits.work))
        for name, ends in (("observed", np.maximum.accumulate(leave)), ("dictated", emptied)):
            gaps = enter[1:] - ends[:-1]
            totals[name] += 1 + int(np.count_nonzero(gaps > tolerance))
            totals[f"{name}_seconds"] += float(ends[-1] - enter[0] - gaps[gaps > 0].sum()) / 1e9
    return {name: value if "seconds" in name else int(value) for name, value in totals.items()}
