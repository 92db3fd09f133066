"""Whether requests come as a Poisson stream, and at a steady rate."""

import numpy as np

from opqueue.diagnosis.assumptions_effects import (
    FEWEST,
    judged,
    severity,
    untestable,
    variability_severity,
)
from opqueue.diagnosis.assumptions_stream import Scale, Stream
from opqueue.diagnosis.results import Assumption
from opqueue.trace.units import SECOND, human_duration

_PARTS = 10  # of the window, whose rates are compared
_SLICES = 4  # of each part, whose differences show what bursts alone would do
_DRIFT = 0.15  # the CV of the rate from part to part at which it matters
_CHANCE = 4.5  # times the variance that bursts explain, which chance still reaches
_REACH = 128  # requests a bin, up to which bursts count when nothing says what the queue feels


def _too_few(stream: Stream) -> Assumption | None:
    if len(stream) < FEWEST:
        return untestable(f"Too few requests to tell: {len(stream)}, and it takes {FEWEST}.")
    return None if stream.span else untestable("All requests have the same stamp.")


def judge_poisson(
    stream: Stream, capacity: float | None, service_scv: float, steady: bool
) -> Assumption:
    """`capacity` is the most requests a nanosecond that the pool can serve, where known."""
    if too_few := _too_few(stream):
        return too_few
    cv = _interarrival_cv(stream)
    if not stream.scales:
        return untestable("The log spans too few steps of its stamps to show bursts.", cv=cv)
    felt = _felt_scale(stream, capacity, service_scv)
    reach = max(4 * felt.width, 0 if capacity else _REACH * stream.usual_gap)
    scales = [scale for scale in stream.scales if scale.width <= reach]
    worst = max(scales, key=lambda scale: variability_severity(scale.local, scale.noise))
    size = variability_severity(worst.local, worst.noise)
    seen, average = _seen_and_average(stream)
    details = {
        "cv": cv,
        "scv": felt.dispersion if steady else felt.local,
        "time_scale": felt.width / SECOND,
        "dispersion": [{"seconds": s.width / SECOND, "index": s.local} for s in stream.scales],
        "seen_on_arrival": seen,
        "time_average": average,
    }
    noun, gaps = stream.noun.capitalize(), "" if cv is None else f", and gaps have CV {cv:.2f}"
    shown = worst if size > 1 else felt
    figures = (
        f"counts per {human_duration(shown.width / SECOND)} have {_times(shown.local)} times the "
        f"variance of a Poisson stream{gaps}."
    )
    if size > 1:
        how = "bursty" if worst.local > 1 else "more regular than Poisson"
        return judged(size, f"{noun} are {how}: {figures}", **details)
    # Drift alone makes arrivals see more than the average, and is judged by itself.
    if steady and seen is not None and average is not None:
        bias = severity((1 + seen) / (1 + average), 2 / np.sqrt(len(stream)))
        if bias > 1:
            reason = (
                f"Arrivals find {seen:.3g} in the system, but its time average is {average:.3g}."
            )
            return judged(bias, reason, **details)
    return judged(size, f"{noun} look Poisson: {figures}", **details)


def _times(ratio: float) -> str:
    return f"{ratio:,.0f}" if ratio >= 10 else f"{ratio:.2g}" if ratio >= 0.01 else "0"


def _interarrival_cv(stream: Stream) -> float | None:
    """None where most gaps are shorter than the step of the stamps."""
    mean = stream.gaps.mean()
    if stream.usual_gap < (2 if stream.coarse else 1) * stream.tick:
        return None
    return float(np.sqrt(max(0, stream.gaps.var() - stream.tick**2 / 6)) / mean)


def _felt_scale(stream: Stream, capacity: float | None, service_scv: float) -> Scale:
    """The time scale at which variation builds the longest queue.

    Over a time t the backlog can reach sqrt(2 λt (I(t) + cs²)) − (capacity − λ) t requests. For a
    constant index of dispersion I, its maximum is Kingman's mean queue.
    """
    if capacity is None:
        width = max(stream.response or 0, 8 * stream.usual_gap)
        return min(stream.scales, key=lambda scale: abs(np.log(scale.width / width)))
    rate = len(stream) / stream.span
    # The widest bins are too few for their variance to be trusted.
    scales = [scale for scale in stream.scales if scale.noise < 0.15] or stream.scales[:1]

    def backlog(scale: Scale) -> float:
        swing = np.sqrt(2 * rate * scale.width * (scale.local + service_scv))
        return float(swing - (capacity - rate) * scale.width)

    return max(scales, key=backlog)


def _seen_and_average(stream: Stream) -> tuple[float | None, float | None]:
    """The mean N that arrivals find, and its mean over time: equal for Poisson arrivals."""
    if stream.found is None or stream.coarse or (stream.response or 0) < 5 * stream.tick:
        return None, None
    area = 0.0
    for run in stream.runs:
        if run.exits is not None:
            area += np.clip(run.exits, 0, run.times[-1]).sum() - run.times.sum()
    return float(stream.found.mean()), float(area / stream.span)


def judge_steady(stream: Stream) -> Assumption:
    """Drift is a change of rate between long parts beyond what the changes within them predict."""
    if too_few := _too_few(stream):
        return too_few
    runs = [run for run in stream.runs if run.times[-1] > 0]
    slices = _SLICES * -(-_PARTS // len(runs))
    sliced = []
    for run in runs:
        width = run.times[-1] / slices // stream.tick * stream.tick
        if not width:
            return untestable("The log spans too few steps of its stamps to show drift.")
        sliced.append(np.diff(np.searchsorted(run.times, width * np.arange(slices + 1))) / width)
    rates = np.concatenate(sliced).reshape(-1, _SLICES) * SECOND
    parts = rates.mean(axis=1)
    between = parts.var(ddof=1)
    bursts = np.square(np.diff(rates)).mean() / (2 * _SLICES)
    drift = float(np.sqrt(max(0, between - bursts)) / parts.mean())
    size = float(np.sqrt(max(0, between - _CHANCE * bursts)) / parts.mean()) / _DRIFT
    low, high = float(parts.min()), float(parts.max())
    figures = f"from {_rate(low, high)} over {len(parts)} parts of the window"
    if size > 1:
        reason = f"The rate of {stream.noun} drifts: it runs {figures}."
    elif np.sqrt(between) > _DRIFT * parts.mean():
        reason = f"The rate of {stream.noun} runs {figures}, which bursts and chance can explain."
    else:
        reason = f"The rate of {stream.noun} is level: it runs {figures}."
    return judged(size, reason, drift=drift, lowest_rate=low, highest_rate=high)


def _rate(low: float, high: float) -> str:
    units = (("second", 1), ("minute", 60), ("hour", 3600), ("day", 86400))
    unit, seconds = next((u for u in units if high * u[1] >= 1), units[-1])
    low, high = low * seconds, high * seconds
    figures = (f"{value:,.0f}" if value >= 100 else f"{value:.3g}" for value in (low, high))
    return f"{' to '.join(figures)} {'an' if unit == 'hour' else 'a'} {unit}"
