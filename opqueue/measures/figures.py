"""From totals to the figures that users see, with NaN for what the trace cannot tell."""

import math
from dataclasses import fields

import numpy as np

from opqueue.measures.results import Durations, Level, Measures, Series
from opqueue.measures.setup import Timing
from opqueue.measures.totals import DURATIONS, Totals
from opqueue.measures.visits import Known
from opqueue.trace.schema import OUTCOMES

PERCENTILES = {"p50": 0.5, "p95": 0.95, "p99": 0.99}
# Requests of unknown service may hold this share of the response time before figures are withheld.
_UNKNOWN_SERVICE = 0.05

Figures = dict[str, np.ndarray]  # by the name in `Measures`, as in `response_p99`


def figures(
    totals: Totals,
    length: np.ndarray | float,
    capacity: np.ndarray | float,
    known: Known,
    timing: Timing,
) -> Figures:
    """`length` is each cell's nanoseconds, and `capacity` its server-nanoseconds."""
    stays, service = known.stays, _has_service(totals) & known.service
    waits, placed = stays & service, timing != "unknown"
    work = waits & placed & known.paired

    def per(name: str, base: np.ndarray | float) -> np.ndarray:
        return totals[name] / np.where(base > 0, base, np.nan)

    columns = {
        "arrivals": (known.arrivals, totals["arrivals"]),
        "departures": (known.departures, totals["departures"]),
        "arrival_rate": (known.arrivals, per("arrivals", length) * 1e9),
        "throughput": (known.departures, per("departures", length) * 1e9),
        "offered_load": (service, per("work_arrived", length)),
        "utilization": (service, per("in_service_area", capacity)),
        "busy_fraction": (stays, per("busy_time", length)),
        "in_system_mean": (stays, per("in_system_area", length)),
        "in_system_max": (stays, totals["in_system_max"]),
        "waiting_mean": (waits, per("waiting_area", length)),
        "waiting_max": (waits & placed, totals["waiting_max"]),
        "in_service_mean": (service, per("in_service_area", length)),
        "in_service_max": (service & placed, totals["in_service_max"]),
        "unfinished_work_mean": (work, per("work_area", length) / 1e9),
        "unfinished_work_max": (work, totals["work_max"] / 1e9),
    }
    for name, able in zip(DURATIONS, (stays, waits, service), strict=True):
        able = able & (totals[f"{name}_count"] > 0)
        columns[f"{name}_mean"] = (able, per(f"{name}_sum", totals[f"{name}_count"]) / 1e9)
        longest = totals[f"{name}_max"] / 1e9
        quantiles = np.full((len(PERCENTILES), totals.cells), np.nan)
        if name in totals.sketches:
            order = totals.sketches[name].ranked()
            quantiles = order.quantiles(tuple(PERCENTILES.values()), totals.cells)
        for label, values in zip((*PERCENTILES, "max"), (*quantiles, longest), strict=True):
            columns[f"{name}_{label}"] = (able & known.paired, np.minimum(values, longest))
    found = {name: np.where(able, values, np.nan) for name, (able, values) in columns.items()}
    return found | {name: totals[name] for name in OUTCOMES}


def _has_service(totals: Totals) -> np.ndarray:
    response = totals["response_sum"] - totals["outside_sum"]
    explained = totals["wait_sum"] + totals["service_sum"] >= (1 - _UNKNOWN_SERVICE) * response
    none = totals["response_count"] == totals["outside_count"]
    return none | (explained & (totals["wait_count"] > 0))


def measures(found: Figures, cell: int = 0) -> Measures:
    def value(name: str, kind: type = float) -> float | None:
        number = found[name][cell]
        return None if math.isnan(number) else kind(number)

    def level(name: str, kind: type = int) -> Level:
        return Level(value(f"{name}_mean"), value(f"{name}_max", kind))

    def durations(name: str) -> Durations:
        return Durations(*(value(f"{name}_{field.name}") for field in fields(Durations)))

    return Measures(
        arrivals=value("arrivals", int),  # type: ignore[arg-type]
        departures=value("departures", int),  # type: ignore[arg-type]
        arrival_rate=value("arrival_rate"),
        throughput=value("throughput"),
        offered_load=value("offered_load"),
        utilization=value("utilization"),
        busy_fraction=value("busy_fraction"),
        in_system=level("in_system"),
        waiting=level("waiting"),
        in_service=level("in_service"),
        unfinished_work=level("unfinished_work", float),
        response=durations("response"),
        wait=durations("wait"),
        service=durations("service"),
        outcomes={name: int(found[name][cell]) for name in OUTCOMES if found[name][cell]},
    )


def series(totals: Totals, edges: np.ndarray, known: Known, timing: Timing, initial: int) -> Series:
    found = figures(totals, np.diff(edges).astype(np.float64), np.nan, known, timing)

    def lowest(name: str, highest: str, scale: float = 1) -> np.ndarray:
        return np.minimum(totals[name] / scale, found[highest])

    return Series(
        edges=edges,
        arrivals=found["arrivals"],
        departures=found["departures"],
        in_system_mean=found["in_system_mean"],
        in_system_min=lowest("in_system_min", "in_system_max"),
        in_system_max=found["in_system_max"],
        waiting_mean=found["waiting_mean"],
        waiting_max=found["waiting_max"],
        in_service_mean=found["in_service_mean"],
        in_service_max=found["in_service_max"],
        work_mean=found["unfinished_work_mean"],
        work_min=lowest("work_min", "unfinished_work_max", 1e9),
        work_max=found["unfinished_work_max"],
        busy_fraction=found["busy_fraction"],
        offered_load=found["offered_load"],
        response_mean=found["response_mean"],
        initial=initial,
    )
