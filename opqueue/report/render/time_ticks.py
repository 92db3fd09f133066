"""Ticks on round times of day, for a matplotlib axis of dates."""

import datetime as dt
from collections.abc import Sequence

import numpy as np
from matplotlib import dates, ticker

from opqueue.report.charts.style import DURATION_STEPS

_DAY = 86400


class RoundTimes(ticker.Locator):
    """At most about `most`. matplotlib's own crowds a narrow panel, and warns of short spans."""

    def __init__(self, zone: dt.tzinfo, most: int) -> None:
        self._zone, self._most = zone, most

    def __call__(self) -> Sequence[float]:
        assert self.axis is not None
        low, high = sorted(self.axis.get_view_interval())
        least = max((high - low) * _DAY / self._most, 1e-5)
        step = next(step for step in DURATION_STEPS if step >= least) / _DAY
        shift = self._offset(low)
        ticks = np.arange(np.ceil((low + shift) / step), (high + shift) / step) * step
        # Past a change of the clocks, a long step still has to land on a round hour.
        return [t - (self._offset(t - shift) if step > 1.5 / 24 else shift) for t in ticks]

    def _offset(self, day: float) -> float:
        offset = dates.num2date(day, self._zone).utcoffset()
        return offset / dt.timedelta(days=1) if offset else 0


class ShortTimes(ticker.Formatter):
    """No more of a time than tells the ticks apart."""

    def __init__(self, zone: dt.tzinfo) -> None:
        self._zone = zone

    def __call__(self, x: float, pos: int | None = None) -> str:
        return self._text(x, 1e-3)

    def format_ticks(self, values: list[float]) -> list[str]:
        step = (values[1] - values[0]) * _DAY if len(values) > 1 else 60
        return [self._text(value, step) for value in values]

    def _text(self, day: float, step: float) -> str:
        decimals = int(np.clip(np.ceil(-np.log10(step) - 0.1), 0, 6))
        moment = dates.num2date(day + 10.0**-decimals / 2 / _DAY, self._zone)
        if step > 45 * _DAY:
            return f"{moment:%Y-%m-%d}"
        if step > 59:
            return (
                f"{moment:%H:%M}" if moment.hour or moment.minute else f"{moment:%b} {moment.day}"
            )
        return f"{moment:%H:%M:%S.%f}"[: 8 + decimals + bool(decimals)]
