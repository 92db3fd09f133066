"""The number of servers where the log has starts or service times, and how it changes."""

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view

from opqueue.inference.counting import occupancy, schedule_of
from opqueue.inference.logged.ceiling import pool_by_ceiling
from opqueue.inference.logged.intervals import ServiceIntervals
from opqueue.inference.logged.work import interrupted, pool_by_work
from opqueue.inference.results import Pool
from opqueue.measures.sample import has_values
from opqueue.trace.meta import Meta
from opqueue.trace.schema import MAX_LABELS
from opqueue.trace.trace import Chunk
from opqueue.units import SECOND, counted, human_duration

_EXPLAINED = 0.75  # of the requests that wait must do so with every server taken
_CLEARLY = 0.95  # and so many, for a changing count not to be looked for
_DIP = 0.1  # of the time, up to which fewer servers are a fault of the pool and not a schedule
_EXCEEDED = 0.01  # of the starts may find more in service than there are servers
_COVERED = 0.8  # of the window must have a known count, for a schedule
_RUN = 15  # waiting requests over which a level must prevail
_BREAK = 10  # mean service times without work, after which a named server is off duty
_REUSE = 10  # requests per name, below which the names are connections and not servers


def logged_pool(chunks: list[Chunk], meta: Meta) -> Pool:
    """The pool of a station whose starts or service times are logged."""
    if not has_values(chunks, "departure"):
        return _unknown("The log does not say when its requests left.")
    if meta.coarse:
        tick = human_duration(meta.resolution / SECOND)
        named = has_values(chunks, "start") and _by_full_ticks(ServiceIntervals.of(chunks, meta))
        return named or _unknown(
            f"Stamps of {tick} are too coarse to show how many requests are served at once."
        )
    if not has_values(chunks, "start") or interrupted(chunks, meta.resolution):
        return pool_by_work(chunks, meta)
    intervals = ServiceIntervals.of(chunks, meta)
    peak = intervals.level.max(initial=0)
    if not has_values(chunks, "arrival"):
        return _by_name(intervals, chunks) or _unknown(
            f"The log shows neither waiting nor a fixed set of servers; up to {peak:,} "
            "requests are served at once."
        )
    if not len(intervals.waiters):
        return _unknown(f"No request waits, with up to {peak:,} in service at once.")
    return (
        _fixed(intervals, _CLEARLY)
        or _stepped(intervals, chunks)
        or _fixed(intervals, _EXPLAINED)
        or _by_name(intervals, chunks)
        or pool_by_ceiling(intervals)
        or _unexplained(intervals, max(peak, 1))
    )


def _unexplained(intervals: ServiceIntervals, peak: int) -> Pool:
    if (level := intervals.level_of_waiting) < peak:
        early = f"half of those that wait start with at most {level:,} busy"
    else:
        early = f"{1 - intervals.explained(peak):.0%} of those that wait do so with room to spare"
    return _unknown(
        f"No count explains the waiting: {early}, yet up to {peak:,} are served at once."
    )


def _unknown(reason: str) -> Pool:
    return Pool(None, "unknown", reason)


def _fixed(intervals: ServiceIntervals, explained: float) -> Pool | None:
    single = (intervals.slots == 1).all()
    count = intervals.level_of_waiting if single else intervals.peak
    if not count or intervals.explained(count) < explained:
        return None
    if intervals.exceeded(count) > _EXCEEDED:
        return None
    room = intervals.demand[intervals.waiters]
    high = count if single else int(room[room > count].min()) - 1
    reason = f"Requests wait with {counted(count, 'server')} busy, and not with fewer."
    if (share := intervals.explained(count)) < _CLEARLY:
        reason = (
            f"{share:.0%} of the requests that wait do so with {counted(count, 'server')} busy."
        )
    return Pool(count, "inferred", reason, range=(count, high))


def _stepped(intervals: ServiceIntervals, chunks: list[Chunk]) -> Pool | None:
    """A count that holds for a while and then changes, as under autoscaling."""
    waiters = intervals.waiters
    if len(waiters) < 3 * _RUN or (intervals.slots != 1).any():
        return None
    logged, surely = (
        sliding_window_view(np.pad(level[waiters], _RUN // 2, "reflect"), _RUN)
        for level in (intervals.level, intervals.surely)
    )
    levels = np.minimum(np.sort(logged, axis=1)[:, _RUN // 2], surely.max(axis=1))
    firsts = np.flatnonzero(np.diff(levels, prepend=-1))
    if not 1 < len(firsts) <= len(waiters) / (2 * _RUN):
        return None
    counts, begins = levels[firsts], intervals.start[waiters[firsts]]
    ends = intervals.start[waiters[np.append(firsts[1:], len(waiters)) - 1]]
    # A pool has grown by the first start that the old count has no room for.
    for step in np.flatnonzero(np.diff(counts) > 0):
        over = (intervals.surely > counts[step]) & (intervals.start > ends[step])
        begins[step + 1] = intervals.start[over].min(initial=begins[step + 1])
    at = np.maximum(np.searchsorted(begins, intervals.start, "right") - 1, 0)
    before = np.maximum(np.searchsorted(begins, intervals.arrival, "right") - 1, 0)
    if intervals.explained(np.minimum(counts[at], counts[before])) < _EXPLAINED:
        return None
    if intervals.exceeded(counts[at]) > _EXCEEDED:
        return None
    low, high = int(counts.min()), int(counts.max())
    # If even those who find room wait, the lower steps may only follow the load.
    roomy = intervals.ahead < low
    if 2 * roomy[waiters].sum() > roomy.sum() and (capped := pool_by_ceiling(intervals)):
        return capped
    lengths = np.diff([intervals.start.min(), *begins[1:], intervals.start.max()])
    if lengths[counts < high].sum() <= _DIP * np.ptp(intervals.start):
        reason = f"Requests wait with {counted(high, 'server')} busy, and briefly with {low:,}."
        return Pool(high, "inferred", reason, range=(high, high))
    reason = f"The level at which requests wait moves between {low:,} and {high:,} servers"
    if len(chunks) > 1 or (ends - begins).sum() < _COVERED * (chunks[0].end - chunks[0].start):
        return Pool(None, "unknown", f"{reason}, at times that are not known.", range=(low, high))
    schedule = schedule_of(np.append(chunks[0].start, begins[1:]), counts, chunks[0].end)
    return Pool(None, "inferred", f"{reason}.", range=(low, high), schedule=schedule)


def _by_name(intervals: ServiceIntervals, chunks: list[Chunk]) -> Pool | None:
    """From the `server` column, where each name serves one request at a time."""
    named = np.flatnonzero(intervals.server >= 0)
    if not len(named) or len(named) < 0.9 * len(intervals.server) or (intervals.slots != 1).any():
        return None
    order = named[np.lexsort((intervals.start[named], intervals.server[named]))]
    server, start, end = intervals.server[order], intervals.start[order], intervals.end[order]
    same, gaps = server[1:] == server[:-1], start[1:] - end[:-1]
    names = len(order) - np.count_nonzero(same)
    if len(order) < _REUSE * names or np.mean(gaps[same] < -intervals.slack) > 0.02:
        return None
    tenures = occupancy(start[np.append(True, ~same)], end[np.append(~same, True)])
    count = int(tenures[1].max())
    together = np.diff(tenures[0])[tenures[1][:-1] == count].sum() / max(1, np.ptp(tenures[0]))
    if intervals.peak <= count <= intervals.level.max() and (
        together >= _COVERED or count == names
    ):
        reason = f"The log names {counted(count, 'server')} in use at once, with one request each."
        return Pool(count, "inferred", reason, range=(count, count))
    if len(chunks) > 1 or len(intervals.waiters) < 0.1 * len(order):
        return None  # with nobody waiting, an idle server cannot be told from an absent one
    pause = _BREAK * float(np.mean(end - start))
    shift = ~same | (gaps > pause)
    times, counts = occupancy(start[np.append(True, shift)], end[np.append(shift, True)])
    schedule = schedule_of(np.append(chunks[0].start, times), np.append(0, counts), chunks[0].end)
    low, high = min(s.count for s in schedule), max(s.count for s in schedule)
    reason = (
        f"{names:,} named servers come and go, up to {high:,} at a time. Each counts as on duty "
        f"until it goes {human_duration(pause / SECOND)} without a request."
    )
    return Pool(None, "inferred", reason, range=(low, high), schedule=schedule)


def _by_full_ticks(intervals: ServiceIntervals) -> Pool | None:
    """With coarse stamps: the named servers, if each can be seen to fill a tick and never more."""
    if (
        not (len(intervals.server) and intervals.slack)
        or (intervals.server < 0).any()
        or intervals.waiters.size
    ):
        return None
    ticks = intervals.end // intervals.slack
    cells, cell = np.unique(
        (ticks - ticks.min()) * MAX_LABELS + intervals.server, return_inverse=True
    )
    lengths = (intervals.end - intervals.start) / intervals.slack
    work, longest = np.bincount(cell, lengths), np.zeros(cell.max() + 1)
    np.maximum.at(longest, cell, lengths)  # the first to end in a tick may have begun before it
    full = (work >= 0.85) & (longest < 0.5)
    if full.sum() < max(5, 0.05 * len(work)) or np.mean(work - longest > 1.02) > 0.002:
        return None
    count = len(np.unique(intervals.server))
    if np.unique(cells // MAX_LABELS, return_counts=True)[1].max() < count:
        return None  # never all in one tick, so some replace others
    reason = f"The log names {counted(count, 'server')}, and none does the work of more than one."
    return Pool(count, "inferred", reason, range=(count, count))
