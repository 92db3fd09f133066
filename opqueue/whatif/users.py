"""Clients that wait for their answers, as those of most load tests do."""

from dataclasses import replace

from opqueue.diagnosis.prepare import PreparedTrace
from opqueue.diagnosis.results import Report
from opqueue.errors import UsageError
from opqueue.simulation.system import System, Users
from opqueue.units import SECOND, human_number
from opqueue.whatif.workload import Workload

OPEN = 0  # users, for arrivals that stay as they were logged

_REPLAYED = 0.98  # of the requests must have a service time, as the others drop out of the loop


def with_users(
    prepared: PreparedTrace, report: Report, workload: Workload, system: System, given: int | None
) -> tuple[Workload, System]:
    """As a closed loop of the `given` users, or of those that the log shows."""
    totals, overall = workload.totals, report.overall
    whole = totals.requests >= _REPLAYED * (overall.arrivals or 0)
    if not (prepared.setup.single and whole and overall.throughput and overall.response.mean):
        if given:
            raise UsageError(
                "--users: a closed loop needs one station that serves nearly every request. "
                "Choose those requests with --where, or leave out --users."
            )
        return workload, system
    count = shown_users(report) if given is None else given
    if not count:
        return workload, system
    # The interactive response time law: each user's cycle takes N ÷ X.
    think = count / overall.throughput - overall.response.mean
    if given and think < -0.02 * overall.response.mean:
        raise UsageError(
            f"--users: {given:,} cannot have made this log, which has "
            f"{human_number(overall.in_system.mean or 0)} requests in the system on average. Give "
            "how many there were, and try another number with --load."
        )
    found = report.whole.assumptions["open"].details if shown_users(report) == count else {}
    fixed = bool(found.get("fixed_pause"))
    users = Users(count, max(0.0, found["think_time"] if fixed else think) * SECOND, fixed)
    window = replace(workload.window, closed_start=True, closed_end=True)
    return (
        replace(workload, window=window, warm=False),
        replace(system, users=users, serve_abandoned=False),
    )


def shown_users(report: Report) -> int | None:
    clients = report.whole.assumptions.get("open")
    if not clients or clients.verdict != "violated" or clients.details["think_time"] is None:
        return None
    return int(clients.details["clients"])
