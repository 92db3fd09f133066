"""Tells which end of a request a stamp marks, from the fact that lines are written at the end."""

from typing import Literal

import numpy as np

from opqueue.trace.schema import NULL

_TELLING = 3  # so many lines out of order are not an accident of buffering


def marked_end(
    stamps: np.ndarray, durations: np.ndarray, resolution: int
) -> Literal["start", "end"] | None:
    """For nanoseconds in line order. None where the order fits both readings, or neither."""
    known = (stamps != NULL) & (durations >= 0)
    stamps, durations = stamps[known], durations[known]
    if len(stamps) < 2:
        return None
    as_ends = _steps_back(stamps, 1)
    as_starts = _steps_back(stamps + durations, resolution)
    if as_ends and (not as_starts or (as_ends >= _TELLING and as_ends > 4 * as_starts)):
        return "start"
    # Coarse starts hide most disorder, but some would show where requests span a tick.
    expected = max(as_starts, _steps_back(_starts_if(stamps, durations, resolution), 1) // 2)
    return "end" if expected >= _TELLING and expected > 4 * as_ends else None


def _steps_back(times: np.ndarray, by: int) -> int:
    return int(np.count_nonzero(np.diff(times) <= -by))


def _starts_if(stamps: np.ndarray, durations: np.ndarray, resolution: int) -> np.ndarray:
    """The stamps that this traffic would have left in a log of starts."""
    ends = np.sort(stamps)
    first, after = (np.searchsorted(ends, ends, side) for side in ("left", "right"))
    within = (np.arange(len(ends)) - first + 0.5) / (after - first) * resolution
    starts: np.ndarray = (ends + within.astype(np.int64) - durations) // resolution
    return starts
