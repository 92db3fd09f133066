"""Where a scenario has more in service than the log had, and may contend in ways unseen."""

from collections.abc import Iterator

from opqueue.diagnosis.results import Report, Station
from opqueue.simulation.system import System
from opqueue.trace.meta import Notice
from opqueue.whatif.results import Prediction
from opqueue.whatif.scenario import Scenario
from opqueue.whatif.warnings import named_queues


def of_more_in_service(before: Report, logged: System, prediction: Prediction) -> Iterator[Notice]:
    after = dict(named_queues(prediction.after))
    for name, was in named_queues(before):
        if not (now := after.get(name)):
            continue
        if 0 < _most_in_service(was, logged) < (most := _most_in_service(now)):
            yield from of_extrapolation(name, most, was, logged, prediction.scenario)
            return
        if len(now.pools) > max(1, len(was.pools)):
            yield Notice(
                "beyond_the_log",
                f"{name}The log never had {len(now.pools):,} hosts. They are taken to share "
                "nothing, such as a database.",
            )
            return


def _most_in_service(station: Station, logged: System | None = None) -> int:
    """At one pool. Where the log does not show it, as many as `logged` has servers."""
    parts = [pool.measures for pool in station.pools.values()] or [station.measures]
    fitted = (pool.servers for q in logged.queues.values() for pool in q.pools) if logged else ()
    return round(max(part.in_service.max or 0 for part in parts) or max(fitted, default=0))


def of_extrapolation(
    name: str, most: int, was: Station, logged: System, scenario: Scenario
) -> Iterator[Notice]:
    seen = _most_in_service(was, logged)
    if scenario.cores or not 0 < seen < most:
        return
    contends = any(queue.contends for queue in logged.queues.values())
    doubt = "its contention is extrapolated" if contends else "if they compute, give --cores N"
    yield Notice(
        "beyond_the_log",
        f"{name}{most:,} in service at once, where the log shows {seen:,}: {doubt}.",
    )
