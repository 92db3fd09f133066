"""How much of a change in mean response came from traffic, from service and from the servers.

Each log's arrivals are replayed with each log's service times (scaled class by class) on each
log's servers. A factor's effect is its mean over every order of making the three changes, the
Shapley value, taken in logarithms so that the effects multiply to the whole change.
"""

import math
from collections.abc import Iterator
from dataclasses import dataclass, replace
from itertools import permutations, product

import numpy as np

from opqueue.diagnosis.prepare import PreparedTrace
from opqueue.diagnosis.results import Report
from opqueue.inference.results import Pool
from opqueue.simulation.simulate import replayed
from opqueue.simulation.system import Overloaded, SimulatedQueue, System
from opqueue.trace.rows import Rows
from opqueue.trace.schema import NULL

Means = dict[str | None, float]  # of response, by class; None is all requests

_FACTORS = ("traffic", "service", "servers")


@dataclass(frozen=True)
class Side:
    prepared: PreparedTrace
    report: Report

    @property
    def pools(self) -> dict[str | None, Pool]:
        """By name, for the stations that served; a lone one has no name, to match any other."""
        prepared, names = self.prepared, self.prepared.trace.labels["station"]
        codes = [code for code in prepared.pools if prepared.setup.queues[code].serves]
        lone = len(codes) == 1
        return {None if lone or code < 0 else names[code]: prepared.pools[code] for code in codes}


@dataclass(frozen=True)
class Effects:
    """Shares by which each changed the mean response. One plus each multiply to the whole."""

    traffic: float
    service: float
    servers: float
    other: float  # what replay does not reproduce

    def logarithms(self) -> dict[str, float]:
        return {name: math.log1p(effect) for name, effect in vars(self).items()}


def mean_servers(pool: Pool) -> float | None:
    if not pool.schedule:
        return pool.count
    lengths = [step.end - step.start for step in pool.schedule]
    return float(np.average([step.count for step in pool.schedule], weights=lengths))


def server_counts(before: Side, after: Side) -> tuple[float, float] | None:
    """Over all stations and on average over time; None unless all are known."""
    old, new = ([mean_servers(pool) for pool in side.pools.values()] for side in (before, after))
    if not (old and new and all(old) and all(new)):
        return None
    return sum(filter(None, old)), sum(filter(None, new))


def attribute(before: Side, after: Side) -> dict[str | None, Effects]:
    """Empty unless both logs tell their service and servers, hold all that those served, and have
    one pool at each station."""
    sides = (before, after)
    if not server_counts(*sides) or before.pools.keys() != after.pools.keys():
        return {}
    if any(side.prepared.partial or not side.report.overall.service.mean for side in sides):
        return {}
    if any(layout.hosts for side in sides for layout in side.prepared.layouts.values()):
        return {}
    alike = [_staff(pool) for pool in before.pools.values()] == [
        _staff(after.pools[name]) for name in before.pools
    ]
    corners: dict[tuple[int, ...], Means] = {}
    try:
        for corner in product((0, 1), repeat=3):
            traffic, service, servers = (sides[at] for at in corner)
            twin = corners.get((*corner[:2], 0)) if alike else None
            corners[corner] = twin or _replay(traffic, service, servers)
    except Overloaded:
        return {}
    effects = {}
    for name in corners[0, 0, 0]:
        old, new = (_measured(side.report, name) for side in sides)
        if old and new and all(means.get(name) for means in corners.values()):
            pulls = _shapley({corner: math.log(means[name]) for corner, means in corners.items()})
            effects[name] = Effects(*map(math.expm1, [*pulls, math.log(new / old) - sum(pulls)]))
    return effects


def effect_of_arrivals(before: Side, after: Side) -> float:
    """The logarithm of the change that the instants and classes of arrivals make by themselves:
    with the first log's servers, and its mean service for every request of a class."""
    old, new = (_replay(side, before, before, fixed=True)[None] for side in (before, after))
    return math.log(new / old)


def _staff(pool: Pool) -> tuple[float | None, str]:
    return mean_servers(pool), pool.discipline or "fcfs"


def _measured(report: Report, name: str | None) -> float | None:
    measures = report.overall if name is None else report.classes.get(name)
    return measures.response.mean if measures else None


def _shapley(values: dict[tuple[int, ...], float]) -> list[float]:
    orders, pulls = list(permutations(range(len(_FACTORS)))), [0.0] * len(_FACTORS)
    for order in orders:
        corner = [0] * len(_FACTORS)
        for factor in order:
            without = values[tuple(corner)]
            corner[factor] = 1
            pulls[factor] += (values[tuple(corner)] - without) / len(orders)
    return pulls


def _replay(traffic: Side, service: Side, servers: Side, *, fixed: bool = False) -> Means:
    prepared, names = traffic.prepared, traffic.prepared.trace.labels["class"]
    codes = [code for code in prepared.pools if prepared.setup.queues[code].serves]
    queues = {
        code: _queue(own, servers.pools[name], service.pools[name].delay)
        for code, (name, own) in zip(codes, traffic.pools.items(), strict=True)
    }
    sums, counts = np.zeros(len(names) + 1), np.zeros(len(names) + 1)
    for rows in replayed(prepared.trace, System(queues), _requests(traffic, service.report, fixed)):
        done = (rows["arrival"] != NULL) & (rows["departure"] != NULL)
        kinds = rows["class"][done] + 1
        sums += np.bincount(kinds, (rows["departure"] - rows["arrival"])[done] / 1e9, len(sums))
        counts += np.bincount(kinds, minlength=len(sums))
    means: Means = {name: sums[at] / counts[at] for at, name in enumerate(names, 1) if counts[at]}
    return {None: sums.sum() / max(counts.sum(), 1), **means}


def _queue(own: Pool, other: Pool, delay: float) -> SimulatedQueue:
    """The other pool's size and discipline. Shifts keep their own times, scaled to that size."""
    size, discipline = _staff(other)
    queue = SimulatedQueue(max(1, round(size or 1)), discipline, delay=round(delay * 1e9))
    if not own.schedule:
        return queue
    scale = (size or 1) / (mean_servers(own) or 1)
    shifts = tuple((step.start, max(1, round(step.count * scale))) for step in own.schedule)
    return replace(queue, servers=max(count for _, count in shifts), shifts=shifts)


def _requests(side: Side, other: Report, fixed: bool) -> Iterator[Rows]:
    """The window's arrivals, with each class's mean service made the other log's."""
    report, window = side.report, side.report.window
    pairs = [
        (report.classes.get(n), other.classes.get(n)) for n in side.prepared.trace.labels["class"]
    ]
    # The last entry is for requests with no class.
    pairs.append((report.overall, None if report.classes and other.classes else other.overall))
    own, wanted = np.array([[m and m.service.mean for m in pair] for pair in pairs], float).T
    wanted = np.nan_to_num(np.where(np.isnan(wanted), own, wanted))
    factors = np.divide(wanted, own, out=np.ones(len(own)), where=own > 0)
    for rows in side.prepared.trace.batches(window.start, window.end + window.closed_end):
        known, kinds = rows["service"] != NULL, rows["class"]
        service = wanted[kinds] * 1e9 if fixed else rows["service"] * known * factors[kinds]
        yield rows.replace(service=np.where(known, np.rint(service).astype(np.int64), NULL))
