"""Wall-clock times to UTC, also on the night when an hour happens twice."""

import datetime as dt

import numpy as np

from opqueue.readers.fields.durations import DAY, MINUTE
from opqueue.trace.clock import time_zone
from opqueue.trace.schema import NULL
from opqueue.units import SECOND

_DISORDER = 5 * MINUTE  # a line may be this much older than the one before it


class LocalClock:
    """Converts one file's stamps, which must be given in line order."""

    def __init__(self, zone: str | None) -> None:
        self._zone = time_zone(zone or "UTC")
        self._previous = NULL
        self.settled = 0  # how many stamps fell in a repeated hour

    def to_utc(
        self, values: np.ndarray, local: np.ndarray | None = None, lag: np.ndarray | None = None
    ) -> np.ndarray:
        """Converts the values that are `local` (by default all), and keeps the rest and NULLs.

        In a repeated hour a stamp is the first of its two instants that keeps the lines in order.
        `lag` is how long after its stamp each line was written: the duration, for a start stamp.
        """
        early, late = self.candidates(values, local)
        known = np.flatnonzero(early != NULL)
        if not len(known):
            return early
        lag = np.zeros(len(values), np.int64) if lag is None else np.maximum(lag, 0)
        if late is not early:
            steps = np.diff(early[known] + lag[known])
            newest_first = (steps < 0).sum() > 4 * (steps > 0).sum() + 2
            self._settle(early, late, lag, known[::-1] if newest_first else known)
        self._previous = int(early[known[-1]] + lag[known[-1]])
        return early

    def following(
        self, earlier: np.ndarray, values: np.ndarray, local: np.ndarray | None = None
    ) -> np.ndarray:
        """Like `to_utc`, for stamps that cannot precede `earlier`, such as departures."""
        early, late = self.candidates(values, local)
        return early if late is early else np.where(early < earlier, late, early)

    def candidates(
        self, values: np.ndarray, local: np.ndarray | None = None
    ) -> tuple[np.ndarray, np.ndarray]:
        """Each stamp's first and second instant: the same array, if no hour repeats."""
        local = values != NULL if local is None else local & (values != NULL)
        if self._zone is dt.UTC or not local.any():
            return values, values
        wall = values[local]
        first, last = int(wall.min() // DAY), int(wall.max() // DAY)
        offsets = np.array([self._offset(day * DAY, 0) for day in range(first - 1, last + 3)])
        day = wall // DAY - first
        early = values.copy()
        early[local] = wall - offsets[day + 1]
        changing = np.flatnonzero(local)[(offsets[:-3] != offsets[3:])[day]]
        if not len(changing):
            return early, early
        minutes, index = np.unique(values[changing] // MINUTE * MINUTE, return_inverse=True)
        folds = np.array([[self._offset(at, fold) for at in minutes.tolist()] for fold in (0, 1)])
        early[changing] = values[changing] - folds[0][index]
        late = early.copy()
        late[changing] += np.maximum(folds[0] - folds[1], 0)[index]
        return early, late

    def _settle(
        self, early: np.ndarray, late: np.ndarray, lag: np.ndarray, rows: np.ndarray
    ) -> None:
        for at in np.flatnonzero(early[rows] != late[rows]).tolist():
            row, before = rows[at], rows[at - 1]
            previous = early[before] + lag[before] if at else self._previous
            if early[row] + lag[row] + _DISORDER < previous:
                early[row] = late[row]
            self.settled += 1

    def _offset(self, wall: int, fold: int) -> int:
        moment = dt.datetime(1970, 1, 1) + dt.timedelta(seconds=wall // SECOND)
        offset = moment.replace(tzinfo=self._zone, fold=fold).utcoffset() or dt.timedelta()
        return int(offset.total_seconds()) * SECOND
