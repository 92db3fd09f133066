"""Congestion episodes, and whether more requests, heavier requests or a stall began each."""

from dataclasses import dataclass

import numpy as np

from opqueue.diagnosis.prepare import PreparedTrace
from opqueue.diagnosis.results import Episode
from opqueue.diagnosis.runs import find_runs
from opqueue.measures.measure import MeasuredQueue
from opqueue.measures.results import Period
from opqueue.measures.sweep import Steps
from opqueue.measures.visits import Visits
from opqueue.trace.schema import NULL
from opqueue.units import counted, human_duration, human_number

MOST_EPISODES = 5
_LOOK_ROWS = 1 << 16  # of a longer episode, only so many requests are examined
_FEWEST_REQUESTS = 30  # in the window, to know what is usual


@dataclass(frozen=True)
class _Usual:
    """The station's normal state. `cost` is service or, where that is unknown, response."""

    arrival_rate: float
    cost: float
    class_costs: np.ndarray  # the median for each class code, and last for none; NaN if unseen
    has_service: bool


def congestion(prepared: PreparedTrace, code: int, measured: MeasuredQueue) -> list[Period]:
    """The station's stretches of congestion that stand out from its ordinary ups and downs."""
    level, found = prepared.setup.queues[code].congested_above, measured.periods.get("congested")
    if level is None or found is None or (measured.measures.arrivals or 0) < _FEWEST_REQUESTS:
        return []
    margin = 3 if prepared.pools[code].count else 3 + 3 * level**0.5
    return [stretch for stretch in found.top if stretch.peak >= level + margin]


def explain(
    prepared: PreparedTrace, code: int, measured: MeasuredQueue, stretches: list[Period]
) -> list[Episode]:
    usual = _usual(prepared, code, measured)
    return [_episode(prepared, code, stretch, usual) for stretch in stretches]


def _costs(visits: Visits, has_service: bool) -> np.ndarray:
    """Seconds of work for each request; NaN where unknown."""
    if has_service and visits.work is not None:
        return np.where(visits.service == NULL, np.nan, visits.work / 1e9)
    return np.where(visits.departed & visits.arrived, (visits.leave - visits.enter) / 1e9, np.nan)


def _usual(prepared: PreparedTrace, code: int, measured: MeasuredQueue) -> _Usual:
    runs = find_runs(measured.series)
    rate = sum(run.requests for run in runs) / sum(run.end - run.start for run in runs) * 1e9
    has_service = measured.measures.service.mean is not None
    samples = [Visits.of(chunk.arrivals, prepared.setup.known) for chunk in prepared.samples[code]]
    costs = np.concatenate([np.zeros(0), *(_costs(v, has_service) for v in samples if len(v))])
    classes = np.concatenate([np.zeros(0, np.int16), *(v.cls for v in samples if len(v))])
    thinned = np.flatnonzero(~np.isnan(costs))[:: 1 + len(costs) // 20_000]
    costs, classes = costs[thinned], classes[thinned]
    order = np.lexsort((costs, classes))
    codes, firsts, sizes = np.unique(classes[order], return_index=True, return_counts=True)
    medians = np.full(len(prepared.trace.labels["class"]) + 1, np.nan)
    medians[codes] = costs[order][firsts + sizes // 2]
    return _Usual(rate, float(costs.mean()) if len(costs) else np.nan, medians, has_service)


def _episode(prepared: PreparedTrace, code: int, stretch: Period, usual: _Usual) -> Episode:
    setup = prepared.setup
    end = prepared.trace.cuts(stretch.start, stretch.end, _LOOK_ROWS)[1]
    visits = setup.of_station(setup.visits(stretch.start, end), code)
    steps = setup.steps(visits, np.array([stretch.start, end]), code)
    # The cause lies in the build-up; a long plateau after it would only blur that.
    peak = int(steps.time[np.argmax(steps.in_system >= 0.9 * steps.in_system.max())])
    peak = peak if peak > stretch.start else end
    visits = visits.take(np.flatnonzero(visits.enter <= peak))
    costs = _costs(visits, usual.has_service)
    cause, reason = _stall(prepared, code, visits, steps, peak, usual) or _load(
        visits, costs, stretch.start, peak, usual
    )
    names = prepared.trace.labels["class"]
    work = np.bincount(visits.cls + 1, np.nan_to_num(costs), len(names) + 1)
    largest = [int(c) for c in np.argsort(-work[1:], kind="stable")[:3] if work[c + 1] > 0]
    return Episode(
        start=stretch.start,
        end=stretch.end,
        peak=stretch.peak,
        cause=cause,  # type: ignore[arg-type]
        reason=reason,
        waiting=stretch.weight,
        classes={names[c]: float(work[c + 1] / work.sum()) for c in largest},
        station=prepared.trace.labels["station"][code] if code >= 0 else None,
    )


def _stall(
    prepared: PreparedTrace, code: int, visits: Visits, steps: Steps, peak: int, usual: _Usual
) -> tuple[str, str] | None:
    """A silence in the departures that explains most of the rise, and that no slow class does."""
    served = visits.departed if visits.unserved is None else visits.departed & ~visits.unserved
    start = int(steps.time[0])
    moments = np.sort(visits.leave[served & (visits.leave > start)])
    moments = np.concatenate([[start], moments[: np.searchsorted(moments, peak) + 1]])
    if len(moments) < 2 or moments[-1] < peak:
        moments = np.append(moments, steps.time[-1] + int(steps.length[-1]))
    at = int(np.diff(moments).argmax())
    low, high = int(moments[at]), int(moments[at + 1])
    silence = (high - low) / 1e9
    piled = np.count_nonzero((visits.enter >= low) & (visits.enter < high))
    rise = steps.in_system.max() - steps.in_system[0]
    if (
        piled < rise / 2
        or silence * usual.arrival_rate < 5
        or silence < 2 * prepared.trace.meta.resolution / 1e9
    ):
        return None
    # Those at the head of the queue hold the servers. Their class may always take this long.
    head = np.flatnonzero((visits.enter <= low) & (visits.leave >= high))
    head = head[: prepared.pools[code].count or len(head)]
    expected = usual.class_costs[visits.cls[head]]
    idle = (
        steps.busy is not None
        and not steps.busy[np.searchsorted(steps.time, (low + high) // 2) - 1]
    )
    if not idle and len(head) and np.median(np.nan_to_num(expected, nan=usual.cost)) > silence / 5:
        return None
    return (
        "stall",
        (
            f"nothing departed for {human_duration(silence)} while "
            f"{counted(int(piled), 'request')} arrived"
        ),
    )


def _load(
    visits: Visits, costs: np.ndarray, start: int, peak: int, usual: _Usual
) -> tuple[str, str]:
    """Whichever rose more: the rate of arrivals, or the work that each request brought."""
    came = np.count_nonzero(visits.enter > start)
    more = came / ((peak - start) / 1e9) / usual.arrival_rate
    known = costs[~np.isnan(costs)]
    heavier = float(known.mean()) / usual.cost if len(known) and usual.cost else 1.0
    if max(more, heavier) < 1.1:
        return "burst", "requests kept arriving faster than they left, at about the usual rate"
    # Without service, a burst lengthens responses too, so a clear rise in arrivals decides.
    if more >= (heavier if usual.has_service else min(heavier, 1.5)):
        span = human_duration((peak - start) / 1e9)
        return (
            "burst",
            (
                f"{counted(int(came), 'request')} arrived in {span}, "
                f"{human_number(round(more, 1))} times the usual rate"
            ),
        )
    times = f"{human_number(round(heavier, 1))} times"
    if usual.has_service:
        return "heavy", f"each brought {times} the usual work"
    return "heavy", f"each request took {times} as long as usual, with no great rise in arrivals"
