"""One station of a network under open load, and a stand-in for closed networks too large to
convolve. `load` is the open classes' work in seconds per second."""

import math

import numpy as np

from opqueue.models.chains import MOST_STATES, Occupancy, weights
from opqueue.models.product_form.convolution import Closed, log_factorials
from opqueue.models.product_form.stations import StationModel


def open_occupancy(station: StationModel, load: float) -> Occupancy | None:
    """None for a delay with too many states to list."""
    if station.speeds is not None:
        return Occupancy.of(weights(load / station.speeds), load / station.last_speed)
    top = int(load + 10 * math.sqrt(load) + 40)
    return Occupancy.of(weights(load / station.speeds_to(top))) if top <= MOST_STATES else None


def open_stretch(station: StationModel, load: float) -> float:
    """Mean response over service, with open classes alone."""
    if station.speeds is None:
        return 1.0
    occupancy = open_occupancy(station, load)
    assert occupancy
    return occupancy.moments()[0] / load if load else 1 / float(station.speeds[0])


def speeds_left(station: StationModel, load: float, present: int) -> np.ndarray:
    """The speeds with 1 to `present` closed requests here, once the open classes are summed out.

    They are g(m − 1) ÷ g(m), where g(m) = Σⱼ C(m + j, j) loadʲ ÷ Π speeds(1 … m + j).
    """
    if station.speeds is None or not load:
        return station.speeds_to(present)
    steps, last = len(station.speeds), station.last_speed
    factorials, busy = log_factorials(steps), load / last
    slowness = np.append(0.0, np.cumsum(np.log(station.speeds)))
    n = np.arange(steps + 1)
    # Past the list of speeds the sum is a negative binomial's tail, so a binomial's head.
    binomial = factorials[-1] - factorials - factorials[::-1]
    head = np.logaddexp.accumulate(binomial + n * math.log1p(-busy) + n[::-1] * math.log(busy))
    logs = head + n[::-1] * math.log(last) - slowness[-1] - (n + 1) * math.log1p(-busy)
    of_total, of_open = factorials - slowness, n * math.log(load) - factorials
    for m in range(min(steps, present + 1)):
        terms = of_total[m:-1] + of_open[: steps - m] - factorials[m]
        top = max(terms.max(), logs[m])
        logs[m] = top + math.log(np.exp(terms - top).sum() + math.exp(logs[m] - top))
    early = np.exp(-np.diff(logs[: present + 1]))
    return np.append(early, np.full(present - len(early), last - load))


def approximate(
    stations: list[StationModel], loads: np.ndarray, demands: np.ndarray, populations: list[int]
) -> tuple[Closed, np.ndarray]:
    """Bard and Schweitzer's fixed point, and each station's stretch for the open classes.

    An arrival sees the others' mean queue lengths, and its service stretches as in the open
    station that has that mean. For one server this is the usual 1 + N.
    """
    curves = [_Slowdown(station, load) for station, load in zip(stations, loads, strict=True)]
    sizes = np.array(populations, float)
    present = demands / demands.sum(axis=0) * sizes
    for _ in range(20_000):
        seen = present.sum(axis=1, keepdims=True) - present / sizes
        times = demands * np.array([curve(row) for curve, row in zip(curves, seen, strict=True)])
        throughputs = sizes / times.sum(axis=0)
        previous, present = present, times * throughputs
        if np.abs(present / sizes - previous / sizes).max() < 1e-10:
            break
    stretches = [curve(row.sum()) for curve, row in zip(curves, present, strict=True)]
    return Closed(throughputs, present), np.array(stretches)


class _Slowdown:
    """Response over service at a station, by the mean number of closed requests there."""

    def __init__(self, station: StationModel, load: float) -> None:
        spare = station.last_speed - load
        self._slope = 1 / spare
        added = [0.0] if station.speeds is None else spare * (1 - np.linspace(1, 0.005, 300) ** 2)
        stretches = np.array([open_stretch(station, load + more) for more in added])
        self._present = stretches * added
        self._rest = stretches - self._present * self._slope

    def __call__(self, present: np.ndarray) -> np.ndarray:
        return np.interp(present, self._present, self._rest) + present * self._slope
