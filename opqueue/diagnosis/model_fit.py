"""The textbook models, fitted to the measured rate and service, beside what happened."""

from dataclasses import replace
from itertools import pairwise

import numpy as np

from opqueue.diagnosis.assumptions.judge import ASSUMPTIONS
from opqueue.diagnosis.results import Assumption, Curves, ModelFit, SteadyStretch
from opqueue.inference.results import Pool
from opqueue.measures.measure import MeasuredQueue
from opqueue.measures.results import Series
from opqueue.models.catalog import MG, MODELS, Fitted, Load
from opqueue.models.mmc import MMc
from opqueue.units import human_percent

TOLERANCE = 0.15  # of the measured mean response
_WIDEST_TOLERANCE = 0.35  # where the measured mean is itself that uncertain
_MOST_STRETCHES = 6
_STUDENT_T = {20: 2.093, 10: 2.262, 5: 2.776}  # two-sided 95%, by number of batches


def _models(servers: int) -> list[Fitted]:
    rows = [model.fitted for model in MODELS if model.fitted]
    if unknown := {key for row in rows for key in row.assumes} - ASSUMPTIONS.keys():
        raise ValueError(f"A model assumes {unknown}, which the table of assumptions lacks")
    c = "1" if servers == 1 else "c"
    return [replace(r, key=r.key.format(c=c), label=r.label.format(c=servers)) for r in rows]


def load_of(measured: MeasuredQueue, pool: Pool, assumptions: dict[str, Assumption]) -> Load | None:
    """None unless service and the number of servers are known."""
    measures = measured.measures
    if not (pool.count and measures.arrival_rate and measures.service.mean):
        return None
    if measures.response.mean is None or measured.service_cv is None:
        return None
    scv = assumptions["poisson"].details.get("scv") if "poisson" in assumptions else None
    arrival_cv = 1.0 if scv is None else scv**0.5
    return Load(
        measures.arrival_rate, measures.service.mean, pool.count, measured.service_cv, arrival_cv
    )


def implied_assumptions(measured: MeasuredQueue, pool: Pool, shared: bool) -> dict[str, Assumption]:
    """The assumptions that the measures settle by themselves."""
    outcomes, found = measured.measures.outcomes, {}
    lost = (outcomes.get("abandoned", 0) + outcomes.get("rejected", 0)) / (
        measured.measures.departures or 1
    )
    if lost > 0.02:
        reason = f"{human_percent(lost)} of requests leave without service."
        found["patient"] = Assumption("violated", reason, lost / 0.02)
    if pool.discipline not in (None, "fcfs") or shared:
        found["fcfs"] = Assumption("violated", "Requests are not served whole and in order.", 1.0)
    if pool.discipline not in ("ps", "rr") and not (shared and pool.discipline is None):
        found["sharing"] = Assumption("violated", "Requests do not share the servers.", 1.0)
    return found


def fit_models(
    load: Load,
    response: float,
    delay: float,
    assumptions: dict[str, Assumption],
    interval: tuple[float, float] | None,
) -> dict[str, ModelFit]:
    """A model fits if its mean response is near the measured one and none of its assumptions fails.

    `delay` is spent outside the pool, and is added to each prediction.
    """
    noise = (interval[1] - interval[0]) / 2 / response if interval else 0
    tolerance = min(max(TOLERANCE, noise), _WIDEST_TOLERANCE)
    fits = {}
    for model in _models(load.servers):
        predicted = model.predict(load)
        if predicted is None:
            needed = int(load.arrival_rate * load.service) + 1
            reason = f"Unstable: a steady state takes at least {needed} servers."
            fits[model.key] = ModelFit(
                model.label, None, None, None, None, "does not fit", reason, "stable"
            )
            continue
        error = (predicted.response + delay - response) / response
        failing = [
            k for k in model.assumes if k in assumptions and assumptions[k].verdict == "violated"
        ]
        if len(failing) > 1 and "exponential" in failing:
            failing = _by_effect(failing, load, predicted.response, response - delay)
        worst = max(failing, key=lambda key: assumptions[key].severity, default=None)
        close = abs(error) <= tolerance
        if worst:
            reason = assumptions[worst].reason
        elif close:
            reason = f"Within {human_percent(tolerance)} of the measured mean response."
            if abs(error) > TOLERANCE:
                reason += " The measured mean is itself that uncertain."
            if not interval:
                reason += " With so few requests, that may be chance."
        else:
            reason = "Far from the measured mean, though no assumption fails clearly."
        fits[model.key] = ModelFit(
            label=model.label,
            response=predicted.response + delay,
            wait=predicted.wait + delay,
            in_system=predicted.in_system + delay * load.arrival_rate,
            error=error,
            verdict="fits" if close and not worst else "does not fit",
            reason=reason,
            assumption=worst,
        )
    return fits


def _by_effect(failing: list[str], load: Load, predicted: float, measured: float) -> list[str]:
    """Blames the shape of service if allowing for it mends half the miss, and else the others."""
    mended = MG.predict(load)
    if mended and abs(mended.response - measured) < abs(predicted - measured) / 2:
        return ["exponential"]
    return [key for key in failing if key != "exponential"]


def curves(load: Load, delay: float) -> Curves:
    utilization = np.linspace(0.01, 0.99, 50)
    response = {}
    drawn = [model for model in _models(load.servers) if "sharing" not in model.assumes]
    for model in drawn if load.servers <= 1000 else ():
        rates = utilization * load.servers / load.service
        points = (model.predict(replace(load, arrival_rate=rate)) for rate in rates.tolist())
        response[model.label] = np.array([p.response + delay if p else np.nan for p in points])
    states = None
    if (offered := load.arrival_rate * load.service) < load.servers:
        shown = min(10_000, int(2 * offered + 10 * load.servers / (load.servers - offered)) + 20)
        states = np.array(MMc(load.arrival_rate, load.service, load.servers).states(shown))
    return Curves(utilization, response, states, f"M/M/{load.servers}")


def response_interval(series: Series) -> tuple[float, float] | None:
    """95% for the mean response, by batch means: batches grow until neighbours look unrelated."""
    counts = np.where(np.isnan(series.response_mean), 0, series.departures)
    sums, total = np.nan_to_num(series.response_mean) * counts, counts.sum()
    if total < 100:
        return None
    for batches, t in _STUDENT_T.items():
        batch = np.minimum((np.cumsum(counts) - counts / 2) * batches // total, batches - 1).astype(
            int
        )
        sizes, mean = np.bincount(batch, counts, batches), sums.sum() / total
        deviations = (np.bincount(batch, sums, batches) - mean * sizes) * batches / total
        spread = float(deviations @ deviations)
        if np.count_nonzero(sizes) < batches:
            continue
        if deviations[1:] @ deviations[:-1] <= 0.2 * spread or batches == min(_STUDENT_T):
            half = t * (spread / (batches - 1) / batches) ** 0.5
            return max(0.0, float(mean - half)), float(mean + half)
    return None


def steady_stretches(
    series: Series, load: Load, delay: float, assumptions: dict[str, Assumption]
) -> tuple[SteadyStretch, ...]:
    """The models fitted anew to each level of a drifting load, with the window's variability."""
    level = {key: a for key, a in assumptions.items() if key != "steady"}
    stretches = []
    for low, high in _levels(series.arrivals):
        part = slice(low, high)
        seconds = float(series.edges[high] - series.edges[low]) / 1e9
        arrivals, departures = series.arrivals[part].sum(), series.departures[part].sum()
        offered = float(np.nanmean(series.offered_load[part])) if arrivals else 0
        if min(arrivals, departures) < 100 or not offered > 0:
            continue
        response = float(
            np.nansum(series.response_mean[part] * series.departures[part]) / departures
        )
        own = replace(load, arrival_rate=arrivals / seconds, service=offered * seconds / arrivals)
        stretches.append(
            SteadyStretch(
                start=int(series.edges[low]),
                end=int(series.edges[high]),
                arrival_rate=float(own.arrival_rate),
                utilization=offered / load.servers,
                response=response,
                models=fit_models(own, response, delay, level, None),
            )
        )
    return tuple(stretches) if len(stretches) > 1 else ()


def _levels(arrivals: np.ndarray) -> list[tuple[int, int]]:
    """Binary segmentation: cut where the rate shifts most, while it shifts by a fifth or more."""
    shortest = max(1, len(arrivals) // 25)

    def best_cut(low: int, high: int) -> tuple[float, int]:
        cuts = np.arange(shortest, high - low - shortest + 1)
        if not len(cuts):
            return 0.0, low
        running = np.cumsum(arrivals[low:high])
        left, right = (
            running[cuts - 1] / cuts,
            (running[-1] - running[cuts - 1]) / (high - low - cuts),
        )
        gain = (left - right) ** 2 * cuts * (high - low - cuts) / (high - low)
        at = int(gain.argmax())
        shifts = abs(left[at] - right[at]) > 0.2 * max(left[at], right[at])
        return (
            float(gain[at]) if shifts and gain[at] > 16 * running[-1] / (high - low) else 0.0
        ), low + int(cuts[at])

    bounds = [0, len(arrivals)]
    while len(bounds) <= _MOST_STRETCHES:
        gain, cut = max(best_cut(low, high) for low, high in pairwise(bounds))
        if not gain:
            break
        bounds = sorted([*bounds, cut])
    return list(pairwise(bounds))
