"""The number of servers where the log has starts or service times, and how it changes."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view

from opqueue.diagnosis.inference_stays import occupancy
from opqueue.diagnosis.results import Pool, Staffing
from opqueue.diagnosis.sample import has_values
from opqueue.trace.meta import Meta
from opqueue.trace.schema import ABANDONED, NEVER, NULL
from opqueue.trace.trace import Chunk
from opqueue.trace.units import SECOND, human_duration

_EXPLAINED = 0.9  # of the waiting must happen with every server taken
_EXCEEDED = 0.01  # of the starts may find more in service than there are servers
_COVERED = 0.8  # of the window must have a known count, for a schedule
_RUN = 9  # waiting requests over which a level must prevail
_BREAK = 10  # mean service times without work, after which a named server is off duty
_REUSE = 10  # requests per name, below which the names are connections and not servers


def logged_pool(chunks: list[Chunk], meta: Meta) -> Pool:
    """The pool of a station whose starts or service times are logged."""
    if not has_values(chunks, "departure"):
        return _unknown("The log does not say when its requests left.")
    if meta.coarse:
        tick = human_duration(meta.resolution / SECOND)
        return _by_name(_Spells.of(chunks, meta), chunks) or _unknown(
            f"Stamps of {tick} are too coarse to show how many requests are served at once."
        )
    if not has_values(chunks, "start") or _interrupted(chunks, meta.resolution):
        return _by_work(chunks, meta)
    spells = _Spells.of(chunks, meta)
    if not has_values(chunks, "arrival"):
        return _by_name(spells, chunks) or _unknown(
            f"The log shows neither waiting nor a fixed set of servers; up to {spells.peak:,} "
            "requests are served at once."
        )
    if not len(spells.waiters):
        return _unknown(f"No request waits, with up to {spells.peak:,} in service at once.")
    return (
        _fixed(spells)
        or _stepped(spells, chunks)
        or _by_name(spells, chunks)
        or _unknown(
            f"Requests wait with anything from {spells.usual[0]:,} to {spells.usual[1]:,} servers "
            "busy, so no count explains the waiting."
        )
    )


def _unknown(reason: str) -> Pool:
    return Pool(None, "unknown", reason)


@dataclass(frozen=True)
class _Spells:
    """The requests that started within the chunks, and the servers held around them."""

    slack: int  # the error that rounding can put in a difference of stamps
    arrival: np.ndarray
    start: np.ndarray
    end: np.ndarray
    slots: np.ndarray
    server: np.ndarray
    level: np.ndarray  # servers held once the request has started, its own among them
    held: np.ndarray  # servers held halfway through its wait
    needed: np.ndarray  # slots that the oldest waiting request asked for just then

    @classmethod
    def of(cls, chunks: list[Chunk], meta: Meta) -> "_Spells":
        # Plain numbers in a table are exact, however round.
        slack = meta.resolution if meta.zone else 0
        parts = []
        for chunk in chunks:
            rows = chunk.rows.take(chunk.rows["start"] != NULL) if len(chunk.rows) else chunk.rows
            start, slots = rows["start"], rows["slots"].astype(np.int64)
            arrival = np.where(rows["arrival"] == NULL, start, rows["arrival"])
            end = np.maximum(rows.left, start)
            times, levels = occupancy(start, end, slots if "slots" in rows else None)
            middle = arrival + (start - arrival) // 2
            levels = np.append(0, levels)
            level, held = (levels[np.searchsorted(times, t, "right")] for t in (start, middle))
            oldest = np.searchsorted(np.maximum.accumulate(start), middle, "right")
            needed = slots.take(oldest, mode="clip")
            inside = (start >= chunk.start) & (start < chunk.end)
            columns = arrival, start, np.minimum(end, chunk.end), slots, rows["server"]
            parts.append([column[inside] for column in (*columns, level, held, needed)])
        return cls(slack, *map(np.concatenate, zip(*parts, strict=True)))

    @cached_property
    def waiters(self) -> np.ndarray:
        """The requests that waited for longer than rounding explains, in order of start."""
        late = np.flatnonzero(self.start - self.arrival > self.slack)
        return late[np.argsort(self.start[late], kind="stable")]

    @cached_property
    def waits(self) -> np.ndarray:
        return (self.start - self.arrival)[self.waiters].astype(float)

    @property
    def peak(self) -> int:
        return int(self.level.max(initial=0))

    @cached_property
    def usual(self) -> tuple[int, int]:
        """The levels between which nine tenths of the waiting happens."""
        return self.level_of_waiting(0.05), self.level_of_waiting(0.95)

    def level_of_waiting(self, share: float) -> int:
        held = self.held[self.waiters]
        return int(np.quantile(held, share, weights=self.waits, method="inverted_cdf"))

    def explained(self, count: int | np.ndarray) -> float:
        """The share of the waiting during which the next request did not fit in `count`."""
        blocked = (self.held + self.needed > count)[self.waiters]
        return float(self.waits[blocked].sum() / self.waits.sum())

    def exceeded(self, count: int | np.ndarray) -> float:
        return float(np.mean(self.level > count))


def _fixed(spells: _Spells) -> Pool | None:
    single = (spells.slots == 1).all()
    count = spells.level_of_waiting(0.5) if single else spells.peak
    # A hand-over logged out of order puts one too many in service, but only for an instant.
    if not count or spells.explained(count) < _EXPLAINED:
        return None
    if spells.exceeded(count) > _EXCEEDED:
        return None
    room = (spells.held + spells.needed)[spells.waiters]
    high = int(room[room > count].min()) - 1
    reason = f"Requests wait when {count:,} {'are' if count > 1 else 'is'} busy, and not before."
    return Pool(count, "inferred", reason, range=(count, high))


def _stepped(spells: _Spells, chunks: list[Chunk]) -> Pool | None:
    """A count that holds for a while and then changes, as under autoscaling."""
    waiters = spells.waiters
    if len(waiters) < 3 * _RUN or (spells.slots != 1).any():
        return None
    padded = np.pad(spells.level[waiters], _RUN // 2, "reflect")
    levels = np.sort(sliding_window_view(padded, _RUN), axis=1)[:, _RUN // 2]
    firsts = np.flatnonzero(np.diff(levels, prepend=-1))
    if not 1 < len(firsts) <= len(waiters) / (2 * _RUN):
        return None
    counts, begins = levels[firsts], spells.start[waiters[firsts]]
    ends = spells.start[waiters[np.append(firsts[1:], len(waiters)) - 1]]
    # A pool has grown by the first start that the old count has no room for.
    for step in np.flatnonzero(np.diff(counts) > 0):
        over = (spells.level > counts[step]) & (spells.start > ends[step])
        begins[step + 1] = spells.start[over].min(initial=begins[step + 1])
    at = np.maximum(np.searchsorted(begins, spells.start, "right") - 1, 0)
    before = np.maximum(np.searchsorted(begins, spells.arrival, "right") - 1, 0)
    if spells.explained(np.minimum(counts[at], counts[before])) < _EXPLAINED:
        return None
    if spells.exceeded(counts[at]) > _EXCEEDED:
        return None
    low, high = int(counts.min()), int(counts.max())
    reason = f"The level at which requests wait moves between {low:,} and {high:,} servers"
    if len(chunks) > 1 or (ends - begins).sum() < _COVERED * (chunks[0].end - chunks[0].start):
        return Pool(None, "unknown", f"{reason}, at times that are not known.", range=(low, high))
    schedule = _schedule(chunks[0], np.append(chunks[0].start, begins[1:]), counts)
    return Pool(None, "inferred", f"{reason}.", range=(low, high), schedule=schedule)


def _schedule(chunk: Chunk, times: np.ndarray, counts: np.ndarray) -> tuple[Staffing, ...]:
    """From the count after each of `times`, the first of which is the chunk's start."""
    lasting = np.diff(times, append=chunk.end) > 0
    times, counts = times[lasting], counts[lasting]
    changed = np.diff(counts, prepend=-1) != 0
    times, counts = times[changed].tolist(), counts[changed].tolist()
    return tuple(map(Staffing, times, [*times[1:], chunk.end], counts))


def _by_name(spells: _Spells, chunks: list[Chunk]) -> Pool | None:
    """From the `server` column, where each name serves one request at a time."""
    named = np.flatnonzero(spells.server >= 0)
    if not len(named) or len(named) < 0.9 * len(spells.server) or (spells.slots != 1).any():
        return None
    order = named[np.lexsort((spells.start[named], spells.server[named]))]
    server, start, end = spells.server[order], spells.start[order], spells.end[order]
    same, gaps = server[1:] == server[:-1], start[1:] - end[:-1]
    names = len(order) - np.count_nonzero(same)
    if len(order) < _REUSE * names or np.mean(gaps[same] < -spells.slack) > 0.02:
        return None
    tenures = occupancy(start[np.append(True, ~same)], end[np.append(~same, True)])
    count = int(tenures[1].max())
    together = np.diff(tenures[0])[tenures[1][:-1] == count].sum() / max(1, np.ptp(tenures[0]))
    if count == spells.peak and (together >= _COVERED or count == names):
        reason = f"{count:,} named in the log, each serving one request at a time, and all at once."
        return Pool(count, "inferred", reason, range=(count, count))
    if len(chunks) > 1 or len(spells.waiters) < 0.1 * len(order):
        return None  # with nobody waiting, an idle server cannot be told from an absent one
    pause = _BREAK * float(np.mean(end - start))
    shift = ~same | (gaps > pause)
    times, counts = occupancy(start[np.append(True, shift)], end[np.append(shift, True)])
    schedule = _schedule(chunks[0], np.append(chunks[0].start, times), np.append(0, counts))
    low, high = min(s.count for s in schedule), max(s.count for s in schedule)
    reason = (
        f"{names:,} named servers come and go, up to {high:,} at a time. Each counts as on duty "
        f"until it goes {human_duration(pause / SECOND)} without a request."
    )
    return Pool(None, "inferred", reason, range=(low, high), schedule=schedule)


def _interrupted(chunks: list[Chunk], tick: int) -> bool:
    """Whether requests spend a noticeable part of the time after their start without service."""
    held = lost = 0.0
    for rows in (chunk.rows for chunk in chunks):
        whole = (rows["start"] != NULL) & (rows["departure"] != NULL) & (rows["service"] != NULL)
        spans = (rows["departure"] - rows["start"])[whole]
        pauses = spans - rows["service"][whole]
        held, lost = held + spans.sum(dtype=float), lost + pauses[pauses >= tick].sum(dtype=float)
    return lost > 0.001 * held


def _by_work(chunks: list[Chunk], meta: Meta) -> Pool:
    """The c for which the integral of min(N, c) is the work: no server idles while one waits."""
    if not has_values(chunks, "arrival"):
        return _unknown("The log has service times, but not when its requests came.")
    parts = [part for chunk in chunks if (part := _demand(chunk))]
    if not parts:
        return _unknown("No stretch of the log has the service time of all its requests.")
    works, doubts, levels, spans = zip(*parts, strict=True)
    work, level, span = sum(works), np.concatenate(levels), np.concatenate(spans)
    # above[c - 1] is the time with N >= c: the work that the c-th server adds.
    above = np.cumsum(np.bincount(level, span, 2)[::-1])[::-1][1:]
    capacity = np.cumsum(above)
    noise = sum(doubts) + 2 * np.sqrt(len(level)) * (meta.resolution if meta.zone else 0)
    if capacity[-1] - work <= noise + 0.001 * work:
        return _unknown(f"No request waits, with up to {level.max():,} in service at once.")
    count = int(np.abs(capacity - work).argmin()) + 1
    step = above[min(count, len(above) - 1)]
    if count == len(above) or abs(capacity[count - 1] - work) > noise + 0.1 * step:
        return _unknown("No number of servers, busy whenever requests wait, does the logged work.")
    close = np.flatnonzero(np.abs(capacity - work) <= noise + 0.1 * step) + 1
    reason = f"The logged work is what {count:,} would do, never idle while a request waits."
    return Pool(count, "inferred", reason, range=(int(close[0]), int(close[-1])))


def _demand(chunk: Chunk) -> tuple[float, float, np.ndarray, np.ndarray] | None:
    """The work done in a chunk, how far off that may be, and N(t) as levels and their spans."""
    rows = chunk.rows.take(chunk.rows["outcome"] < ABANDONED) if len(chunk.rows) else chunk.rows
    if not len(rows):
        return None
    slots = rows["slots"].astype(np.int64)
    begin, end = (np.clip(t, chunk.start, chunk.end) for t in (rows.entered, rows.left))
    inside = (end - begin).astype(float)
    known = (rows["service"] != NULL) & (rows["arrival"] != NULL) & (rows.left != NEVER)
    service = np.where(known, rows["service"], 0).astype(float)
    outside = np.where(known, rows.left - rows.entered - inside, 0)
    # Of a request that straddles an edge, only bounds on the work inside are known.
    least = np.where(outside > 0, np.maximum(service - outside, 0), service)
    most = np.where(known, np.where(outside > 0, np.minimum(service, inside), service), inside)
    times, levels = occupancy(begin, end, slots if "slots" in rows else None)
    work, doubt = float((least + most) @ slots) / 2, float((most - least) @ slots) / 2
    return work, doubt, np.maximum(levels[:-1], 0), np.diff(times)
