"""The intervals of a timeline."""

import numpy as np

from opqueue.errors import UsageError
from opqueue.measures.results import Window
from opqueue.trace.clock import Clock
from opqueue.units import SECOND, human_duration

MOST_INTERVALS = 10_000_000

_ROUND = [
    *(digit * 10**power for power in range(10) for digit in (1, 2, 5)),
    *(seconds * SECOND for seconds in (10, 30, 60, 120, 300, 600, 1800, 3600, 10800, 21600)),
    *(days * 86400 * SECOND for days in (1, 7, 30, 365)),
]


def round_step(window: Window, most: int = 60) -> int:
    """The shortest round length that cuts the window into at most so many intervals."""
    return next((step for step in _ROUND if step * most >= window.end - window.start), _ROUND[-1])


def every(window: Window, step: int, clock: Clock) -> np.ndarray:
    """Edges `step` apart: from the window's start or, where the log set that, on the clock's round
    times. The first and last intervals are cut to the window."""
    if not step or (window.end - window.start) // step > MOST_INTERVALS:
        raise UsageError(
            f"--every: {human_duration(step / SECOND)} cuts {human_duration(window.seconds)} into "
            f"over {MOST_INTERVALS:,} intervals. Give a longer one, or --from and --to."
        )
    first = window.start + step
    if window.closed_start and clock.zone:
        offset = clock.datetime(window.start).utcoffset()
        first -= (window.start + int(offset.total_seconds() if offset else 0) * SECOND) % step
    count = max(0, -((first - window.end) // step))
    return np.concatenate([[window.start], first + np.arange(count) * step, [window.end]])
