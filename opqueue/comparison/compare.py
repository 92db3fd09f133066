"""Two logs side by side: what changed, whether beyond the noise, and what brought it about."""

import math
from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import cache
from typing import Literal

from opqueue.comparison.attribution import (
    Effects,
    Side,
    attribute,
    effect_of_arrivals,
    server_counts,
)
from opqueue.comparison.significance import (
    FEWEST_REQUESTS,
    Batches,
    Difference,
    Estimate,
    difference,
)
from opqueue.diagnosis.results import Report
from opqueue.trace.meta import Notice
from opqueue.units import human_percent

Cause = Literal["traffic", "service", "servers"]
Verdict = Literal["slower", "faster", "within noise", "new", "gone", "unknown"]

_MOVED = {"slower": 1, "faster": -1}
_SMALLEST_DRIVER = 0.02  # a smaller change in rate or service is not named as a cause


@dataclass(frozen=True)
class Change:
    """Of one class, or of all requests. The verdict is on the mean response."""

    name: str | None
    verdict: Verdict
    cause: Cause | None
    reason: str
    response: Difference
    p95: Difference
    arrival_rate: Difference
    service: Difference
    effects: Effects | None  # where replay can tell

    @property
    def moved(self) -> int:
        return _MOVED.get(self.verdict, 0)


@dataclass(frozen=True)
class Comparison:
    before: Report
    after: Report
    changes: tuple[
        Change, ...
    ]  # all requests, then the classes by how much time they gained or lost
    warnings: tuple[Notice, ...]

    @property
    def overall(self) -> Change:
        return self.changes[0]


def compare(before: Side, after: Side) -> Comparison:
    names = list(dict.fromkeys([*after.report.classes, *before.report.classes]))
    batches = [Batches(side.prepared.trace, side.report) for side in (before, after)]
    estimates = {name: [own.estimates(name) for own in batches] for name in (None, *names)}
    # Among a hundred unchanged classes five would pass a test at 95%, so the classes share it.
    tests = sum(all(_is_tested(side) for side in estimates[name]) for name in names) or 1
    shifts = {
        name: {key: difference(old[key], new[key], 1 if name is None else tests) for key in old}
        for name, (old, new) in estimates.items()
    }
    drivers = _Drivers(
        traffic=_direction(shifts[None]["arrival_rate"]),
        service={_direction(own["service"]) for own in shifts.values()},
        servers=server_counts(before, after),
        pattern=cache(lambda: effect_of_arrivals(before, after)),
        firm=_firm(shifts, server_counts(before, after)),
    )
    moved = drivers.firm or any(own["response"].direction for own in shifts.values())
    effects = attribute(before, after) if moved else {}
    changes = [
        _change(name, own, effects.get(name), drivers, before.report, after.report)
        for name, own in shifts.items()
    ]
    ranked = sorted(changes[1:], key=lambda c: (not c.moved, -_weight(c)))
    warnings = _warnings(before.report, after.report)
    return Comparison(before.report, after.report, (changes[0], *ranked), warnings)


@dataclass(frozen=True)
class _Drivers:
    """What changed beyond the noise: 1 for more, -1 for less."""

    traffic: int
    service: set[int]  # over all classes, since each waits behind the others
    servers: tuple[float, float] | None
    pattern: Callable[[], float]  # the effect of the arrivals alone; it takes two more replays
    firm: set[str]  # those that changed too much for any doubt


def _firm(
    shifts: dict[str | None, dict[str, Difference]], servers: tuple[float, float] | None
) -> set[str]:
    def beyond(moved: Difference, least: float) -> bool:
        return bool(moved.interval and (moved.interval[0] > least or moved.interval[1] < -least))

    changed = {
        "traffic": beyond(shifts[None]["arrival_rate"], 0.05),
        "service": any(beyond(own["service"], 0.03) for own in shifts.values()),
        "servers": bool(servers and abs(servers[1] / servers[0] - 1) > 0.03),
    }
    return {name for name, surely in changed.items() if surely}


def _is_confirmed(response: Difference, effects: Effects | None, drivers: _Drivers) -> bool:
    """Whether replay accounts for most of a change by causes that are not in doubt. It runs the
    same requests both ways, and so sees through noise that hides a change in the means."""
    if not effects or abs(change := math.log1p(response.change or 0)) < 0.1:
        return False
    return sum(effects.logarithms()[name] for name in drivers.firm) / change >= 0.5


def _is_tested(estimates: dict[str, Estimate]) -> bool:
    return estimates["response"].error is not None or estimates["arrival_rate"].error is not None


def _direction(moved: Difference) -> int:
    return moved.direction if abs(moved.change or 0) >= _SMALLEST_DRIVER else 0


def _weight(change: Change) -> float:
    """Response time gained or lost per second."""
    response, rates = change.response, change.arrival_rate
    rate = rates.after or rates.before or 0
    if response.before is None and response.after is None:
        return abs((rates.after or 0) - (rates.before or 0))
    return abs((response.after or 0) - (response.before or 0)) * rate


def _change(
    name: str | None,
    shifts: dict[str, Difference],
    effects: Effects | None,
    drivers: _Drivers,
    before: Report,
    after: Report,
) -> Change:
    response = shifts["response"]
    verdict: Verdict
    cause: Cause | None = None
    if name is not None and name not in before.classes:
        verdict, reason = "new", "It is only in the second log."
    elif name is not None and name not in after.classes:
        verdict, reason = "gone", "It is only in the first log."
    elif response.change is None:
        verdict, reason = "unknown", "A log has no response times for it."
    elif response.significant is None:
        verdict = "unknown"
        reason = f"Telling a change from noise takes {FEWEST_REQUESTS} requests across each log."
    elif not response.significant and not _is_confirmed(response, effects, drivers):
        verdict, reason = "within noise", "Each log varies more than the two differ."
    else:
        direction = 1 if response.change > 0 else -1
        verdict = "slower" if direction > 0 else "faster"
        cause, reason = (
            _by_replay(direction, effects, drivers) if effects else _by_evidence(shifts, drivers)
        )
    figures = {key: shifts[key] for key in ("response", "p95", "arrival_rate", "service")}
    return Change(
        name, verdict, cause, reason, **figures, effects=effects if verdict in _MOVED else None
    )


def _by_replay(direction: int, effects: Effects, drivers: _Drivers) -> tuple[Cause | None, str]:
    """The largest effect, once servers that were added for more traffic are set against it."""
    pulls = {key: direction * pull for key, pull in effects.logarithms().items()}
    if pulls["traffic"] * pulls["servers"] < 0:
        net = pulls["traffic"] + pulls["servers"]
        pulls |= {key: net if pulls[key] > 0 else 0 for key in ("traffic", "servers")}
    if direction not in drivers.service:
        pulls["service"] = 0
    largest = max(pulls, key=lambda key: pulls[key])
    if largest == "other" or pulls[largest] <= 0:
        return None, "Replay finds that traffic, service and servers explain little of it."
    if largest == "traffic" and drivers.traffic != direction:
        # A log's arrivals are replayed with its own slow requests, which may be the true cause.
        if direction * drivers.pattern() < pulls["traffic"] / 3:
            return None, "The means are alike; what differs is the spread of the service times."
        kind = "burstier, or its mix heavier" if direction > 0 else "smoother, or its mix lighter"
        return "traffic", f"Traffic was {kind}."
    cause: Cause = largest  # type: ignore[assignment]
    return cause, _CAUSES[cause, direction]


_CAUSES = {
    ("traffic", 1): "More requests arrived.",
    ("traffic", -1): "Fewer requests arrived.",
    ("service", 1): "Service was slower.",
    ("service", -1): "Service was faster.",
    ("servers", 1): "There were fewer servers.",
    ("servers", -1): "There were more servers.",
}


def _by_evidence(shifts: dict[str, Difference], drivers: _Drivers) -> tuple[Cause | None, str]:
    """Without replay. A request that finds the system empty cannot wait, so what it takes is
    service, whatever the traffic and the servers."""
    response, service, alone = shifts["response"], shifts["service"], shifts["alone"]
    direction, own = response.direction, service if service.change is not None else alone

    def share(part: Difference) -> float:
        whole = (response.after or 0) - (response.before or 0)
        return ((part.after or 0) - (part.before or 0)) / whole

    if own.direction == direction and share(own) >= 0.5:
        change = human_percent(own.change or 0, signed=True)
        evidence = f"Even requests that found the system empty took {change}."
        return "service", _CAUSES["service", direction] if own is service else evidence
    old, new = drivers.servers or (0, 0)
    suspects: dict[Cause, bool] = {
        "traffic": drivers.traffic == direction,
        "service": direction in drivers.service or _direction(alone) == direction,
        "servers": (old - new) * direction > 0,
    }
    found = [cause for cause, moved in suspects.items() if moved]
    if len(found) == 1 and own.significant is not None:
        unsure = "" if drivers.servers else " The logs do not show whether the servers changed too."
        return found[0], _CAUSES[found[0], direction] + unsure
    return None, "Telling why takes the servers of both logs: give --servers and --servers-after."


def _warnings(before: Report, after: Report) -> tuple[Notice, ...]:
    """Each log's own, said once where both have it, and what makes the two unlike."""
    found = [notice for notice in before.warnings if notice in after.warnings]
    for side, report in (("Before", before), ("After", after)):
        own = [notice for notice in report.warnings if notice not in found]
        found += [replace(notice, message=f"{side}: {notice.message}") for notice in own]
        if report.whole.checks["stability"].verdict == "violated":
            message = f"{side}: the backlog grows, so response times depend on the log's length."
            found.append(Notice("unstable", message))
    if before.classes and after.classes and not before.classes.keys() & after.classes.keys():
        message = "The logs share no class. Check that they are of one service, or use --group."
        found.append(Notice("no_common_class", message))
    return tuple(found)
