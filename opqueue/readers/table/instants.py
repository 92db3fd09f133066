"""Puts a table's instants on one clock: dates for times of day, UTC for local times."""

from collections.abc import Mapping

import numpy as np

from opqueue.readers.fields.durations import DAY, HOUR
from opqueue.readers.fields.localtime import LocalClock
from opqueue.readers.fields.timestamps import Stamps
from opqueue.readers.table.columns.headers import INSTANTS
from opqueue.readers.table.columns.notation import Notation
from opqueue.trace.schema import NULL
from opqueue.units import SECOND

_SKEW = 60 * SECOND  # by which an instant may wrongly precede the one before it


class Calendar:
    """Takes one file's stretches in order."""

    def __init__(self, notations: Mapping[str, Notation], tz: str | None) -> None:
        self._spellings = {
            role: notations[role] for role in ("time", *INSTANTS) if role in notations
        }
        self.clock = LocalClock(tz)
        self.zoneless = False
        self.doubtful = False  # rows with no date seem to be of several days
        self._midnights = 0
        self._latest: int | None = None
        self._orderly: bool | None = None

    def instants(
        self, times: Mapping[str, Stamps], lag: np.ndarray | None
    ) -> dict[str, np.ndarray]:
        """`lag` is the response time, by which a line may be later than its first stamp."""
        found: dict[str, np.ndarray] = {}
        earlier_wall = earlier = earlier_date = None
        for role, notation in self._spellings.items():
            wall, local = times[role].values, times[role].local
            if notation.style == "time of day":
                own_date = notation.date is not None and notation.date != earlier_date
                wall = self._dated(
                    wall, times.get(f"{role} date"), None if own_date else earlier_wall
                )
                local = (wall != NULL) & (not next(iter(self._spellings.values())).relative)
            self.zoneless |= bool(local.any())
            if earlier is None:
                found[role] = earlier = self.clock.to_utc(wall, local, lag)
            else:
                found[role] = self.clock.following(earlier, wall, local)
                earlier = np.maximum(earlier, found[role])
            earlier_wall = (
                wall if earlier_wall is None else np.where(wall == NULL, earlier_wall, wall)
            )
            earlier_date = notation.date
        return found

    def _dated(
        self, times: np.ndarray, dates: Stamps | None, earlier: np.ndarray | None
    ) -> np.ndarray:
        known = times != NULL
        if dates is not None:
            wall = np.where(known & dates.valid, dates.values // DAY * DAY + times, NULL)
        else:
            wall = self._unwrapped(times, known) if earlier is None else times
        if earlier is None:
            return wall
        # A time of day well before the row's previous instant lies past midnight.
        ahead = times - earlier % DAY
        following = earlier + ahead + DAY * (ahead < -DAY // 2) - DAY * (ahead > DAY - _SKEW)
        return np.where(known & (earlier != NULL) & (times <= DAY), following, wall)

    def _unwrapped(self, times: np.ndarray, known: np.ndarray) -> np.ndarray:
        """Where rows are in order, a step back by over half a day is a step past midnight."""
        values = times[known]
        if not len(values):
            return times
        steps = np.diff(values, prepend=values[0] if self._latest is None else self._latest)
        turns = (steps < -DAY // 2).astype(np.int64) - (steps > DAY // 2) * (steps > DAY - HOUR)
        setbacks = np.count_nonzero(steps + turns * DAY < -3 * HOUR)
        if self._orderly is None:
            self._orderly = bool(np.mean(steps + turns * DAY < -HOUR) < 0.15)
        self.doubtful |= self._orderly and bool(setbacks or turns.any())
        if not self._orderly:
            return times
        days = self._midnights + np.cumsum(turns)
        self._latest, self._midnights = int(values[-1]), int(days[-1])
        unwrapped = times.copy()
        unwrapped[known] = values + days * DAY
        return unwrapped
