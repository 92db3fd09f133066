"""What figures show besides the report: stretches of the trace at a resolution that suits them."""

from dataclasses import dataclass, fields

import numpy as np

from opqueue.measures.results import Latencies, Path, Requests, Series, WaitByService

_SUMMED = ("arrivals", "departures")


@dataclass(frozen=True)
class View:
    """One stretch of time. `path` and `requests` are there where they are few enough to draw."""

    start: int
    end: int
    series: Series  # about an interval a pixel
    rates: Series  # in intervals that hold enough arrivals for a rate
    latencies: Latencies | None
    path: Path | None
    requests: Requests | None


def merged(series: Series, most: int) -> Series:
    """The series in at most `most` intervals, each made of equally many old ones where they
    divide. Means stay weighted, and no minimum or maximum is lost."""
    count = len(series.arrivals)
    if count <= most:
        return series
    firsts = np.arange(most) * count // most
    widths = np.diff(series.edges).astype(float)
    columns = {"edges": np.append(series.edges[firsts], series.edges[-1])}
    for name in (field.name for field in fields(Series) if field.name not in ("edges", "initial")):
        values = getattr(series, name)
        if name in _SUMMED:
            columns[name] = np.add.reduceat(values, firsts)
        elif name.endswith(("_min", "_max")):
            columns[name] = (np.fmin if name.endswith("_min") else np.fmax).reduceat(values, firsts)
        else:
            weights = series.departures if name == "response_mean" else widths
            columns[name] = _means(values, weights, firsts)
    return Series(**columns, initial=series.initial)


def pooled(groups: tuple[WaitByService, ...]) -> list[WaitByService]:
    """Neighbours joined until each holds enough requests for its mean wait to be more than luck."""
    total = sum(group.requests for group in groups)
    enough, joined = min(total // 40, max(300, total // 100)), [groups[0]]
    for group in groups[1:]:
        last = joined[-1]
        if last.requests >= enough and total - sum(g.requests for g in joined) >= enough:
            joined.append(group)
            continue
        count = last.requests + group.requests
        service = (last.service * last.requests + group.service * group.requests) / count
        wait = (last.wait * last.requests + group.wait * group.requests) / count
        joined[-1] = WaitByService(service, wait, count)
    return joined


def _means(values: np.ndarray, weights: np.ndarray, firsts: np.ndarray) -> np.ndarray:
    weights = np.where(np.isnan(values), 0, weights)
    with np.errstate(invalid="ignore"):
        sums = np.add.reduceat(np.nan_to_num(values) * weights, firsts)
        means: np.ndarray = sums / np.add.reduceat(weights, firsts)
    return means
