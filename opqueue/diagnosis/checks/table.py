"""The table of checks. The report, its pages and `--require` all read it."""

from collections.abc import Callable
from typing import NamedTuple

from opqueue.diagnosis.checks.conservation import check_conservation
from opqueue.diagnosis.checks.gauge import check_gauge
from opqueue.diagnosis.checks.little import check_little
from opqueue.diagnosis.checks.stability import check_stability
from opqueue.diagnosis.prepare import PreparedTrace
from opqueue.diagnosis.results import Check
from opqueue.measures.measure import Balance, MeasuredQueue


class Subject(NamedTuple):
    """One station, as a check sees it."""

    prepared: PreparedTrace
    code: int
    measured: MeasuredQueue
    classes: dict[str, Balance]


class CheckKind(NamedTuple):
    title: str
    meaning: str  # one line, for the page's glossary
    urgency: int  # of a violation, among the findings: the highest first, and 0 for none
    run: Callable[[Subject], Check]


def _little(s: Subject) -> Check:
    balance = s.measured.balance if s.prepared.setup.known.stays else None
    return check_little(balance, s.classes, s.prepared.window)


def _gauge(s: Subject) -> Check:
    if s.prepared.partial:
        return Check("untestable", "--where leaves out requests that the gauge counts.")
    samples = s.prepared.gauge if s.prepared.setup.single else None
    return check_gauge(s.prepared.samples[s.code], s.prepared.trace.meta, samples)


def _stability(s: Subject) -> Check:
    # Servers over mean work is the throughput of one queue whose servers do not contend.
    layout = s.prepared.layouts[s.code]
    plain = not (layout.hosts or layout.pool.contention)
    return check_stability(s.measured, layout.pool.count if plain else None)


CHECKS = {
    "little": CheckKind(
        "Little's law", "Mean number in the system = throughput × mean response.", 0, _little
    ),
    "gauge": CheckKind(
        "Gauge", "The logging program's own count of requests inside, set against ours.", 2, _gauge
    ),
    "work_conservation": CheckKind(
        "Work conservation",
        "No server stands idle while a request waits.",
        1,
        lambda s: check_conservation(s.prepared, s.code, s.measured),
    ),
    "stability": CheckKind(
        "Stability",
        "The backlog does not grow through the window.",
        3,
        _stability,
    ),
}
