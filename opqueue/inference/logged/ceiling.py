"""The count where hand-overs blur it: all requests wait a little, or a limit is briefly passed."""

import numpy as np

from opqueue.inference.counting import occupancy
from opqueue.inference.logged.intervals import ServiceIntervals
from opqueue.inference.results import Pool
from opqueue.units import SECOND, counted, human_duration

_FEWEST = 20  # requests must wait for longer than a hand-over takes
_CROWDED = 0.9  # of them must have found no room on arrival
_BUSY = 0.8  # of the servers must be seen at work meanwhile; the rest are changing hands
_REFILLS = 8, 0.1  # so many of their starts, and such a share, must fill the pool
_OVER = 0.25  # of the time at the limit or above it may be spent above it
_LASTING = 0.01  # and so much in spells that outlast a mean service


def pool_by_ceiling(intervals: ServiceIntervals) -> Pool | None:
    """The level that service keeps returning to, while those who find it reached wait long."""
    waiters = intervals.waiters
    if len(waiters) < _FEWEST or (intervals.slots != 1).any():
        return None
    waits = intervals.start - intervals.arrival
    longest = waiters[np.argsort(waits[waiters])[-max(_FEWEST, len(waiters) // 50) :]]
    floor = int(np.sort(intervals.level[longest])[len(longest) // 4])
    # Behind a queue, the level keeps to the limit or above it if there are overshoots, and to the
    # limit or below it if freed places are slow to fill.
    for count in dict.fromkeys((floor, intervals.peak)):
        roomy = waits[intervals.ahead < count]
        handover = int(np.quantile(roomy, 0.95, method="lower")) if len(roomy) else 0
        patience = 2 * handover + intervals.slack
        if count and _holds_back(intervals, count, waits > patience) and _caps(intervals, count):
            return Pool(
                count, "inferred", _reason(intervals, count, patience), range=(count, count)
            )
    return None


def _holds_back(intervals: ServiceIntervals, count: int, queued: np.ndarray) -> bool:
    """Whether `count` servers account for the long waits."""
    if queued.sum() < _FEWEST or np.mean(intervals.ahead[queued] >= count) < _CROWDED:
        return False
    if np.minimum(intervals.demand[queued] - 1, count).mean() < _BUSY * count:
        return False
    # A batch that starts together is one piece of evidence.
    turns = np.unique(intervals.start[queued], return_index=True)[1]
    full = np.count_nonzero(intervals.level[queued][turns] >= count)
    return bool(full >= max(_REFILLS[0], _REFILLS[1] * len(turns)))


def _caps(intervals: ServiceIntervals, count: int) -> bool:
    """Whether more than `count` are in service only for moments, and not as in a larger pool."""
    times, levels = occupancy(intervals.start, intervals.end)
    full = np.diff(times)[levels[:-1] >= count].sum()
    edges = times[np.diff(levels > count, prepend=False)]
    spells = np.maximum(edges[1::2] - edges[::2] - 2 * intervals.slack, 0)
    lasting = spells[spells > np.mean(intervals.end - intervals.start)]
    return bool(spells.sum() <= _OVER * full and lasting.sum() <= _LASTING * full)


def _reason(intervals: ServiceIntervals, count: int, patience: int) -> str:
    longer = f" of over {human_duration(patience / SECOND)}" if patience > intervals.slack else ""
    reason = f"Waits{longer} come with {counted(count, 'server')} taken"
    if intervals.peak > count:
        return f"{reason}; more are in service only for moments, up to {intervals.peak:,}."
    return f"{reason}, and no more are served at once."
