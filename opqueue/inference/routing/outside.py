"""The requests that hold no server: static files, cache hits, redirects, long polls."""

from dataclasses import dataclass, replace
from functools import reduce

import numpy as np

from opqueue.inference.counting import present_at, split
from opqueue.inference.hidden.evidence import LEAST_LEAD
from opqueue.inference.routing.stays import inside, marked, queueing_gain, trial_stretches
from opqueue.trace.meta import Meta
from opqueue.trace.rows import Rows
from opqueue.trace.schema import ABANDONED, MISSING, NULL
from opqueue.trace.trace import Chunk
from opqueue.units import SECOND, human_duration

LONG = 20  # a class's median response over the others', from which it may be a session

_INSTANT = 0.08  # of the median response
_MILLISECOND = SECOND // 1000
_FEWEST = 8  # requests of a class in a backlog, and as many in quiet times
_MOST_TRIALS = 6
_ROWS = 60_000


@dataclass(frozen=True)
class OutsideRule:
    """A request is outside if any of these says so."""

    empty: str | None = None  # the column that has no value where the proxy itself answered
    classes: tuple[int, ...] = ()
    servers: tuple[int, ...] = ()
    within: int | None = None  # nanoseconds of response

    def __bool__(self) -> bool:
        return self != OutsideRule()

    def __or__(self, other: "OutsideRule") -> "OutsideRule":
        return OutsideRule(
            self.empty or other.empty,
            self.classes + other.classes,
            self.servers + other.servers,
            other.within if self.within is None else self.within,
        )

    def mask(self, rows: Rows) -> np.ndarray:
        found = rows["outside"].copy()
        if self.empty:
            # A backend that timed out is named, but has no time.
            unnamed = (rows[self.empty] == MISSING[self.empty]) & (rows["server"] < 0)
            found |= unnamed & (rows["departure"] != NULL)
        for column, codes in ("class", self.classes), ("server", self.servers):
            if codes:
                found |= np.isin(rows[column], codes)
        if self.within is not None:
            found |= (rows.left - rows.entered <= self.within) & (rows["arrival"] != NULL)
        return np.asarray(found & (rows["outcome"] < ABANDONED))

    @property
    def reason(self) -> str:
        parts = {
            "the log names no backend for them": self.empty,
            "their class is not held up by a backlog and holds up no other": self.classes,
            "they go to a backend of their own, which shows no queue": self.servers,
        }
        told = [text for text, applies in parts.items() if applies]
        if self.within is not None:
            told.append(f"they take up to {human_duration(self.within / SECOND)} even in a backlog")
        return f"They hold no server: {', or '.join(told)}." if told else ""


def by_fields(chunks: list[Chunk], meta: Meta) -> OutsideRule:
    """Where most lines name a backend or its time, those that do not were answered without one.
    Unless they only come from a file in another format, and then they look like the others."""
    for column in ("upstream", "server"):
        if not any(column in chunk.rows for chunk in chunks):
            continue
        if column == "upstream" and meta.version < 2:
            continue
        rows = _timed(chunks)
        empty = rows[column] == MISSING[column]
        if not empty.any() or empty.all():
            continue
        response = rows.left - rows.entered
        apart = np.isin(rows["class"][empty], rows["class"][~empty]).mean() < 0.5
        if apart or np.median(response[empty]) <= 0.3 * np.median(response[~empty]):
            return OutsideRule(empty=column)
    return OutsideRule()


def by_behaviour(chunks: list[Chunk], meta: Meta) -> OutsideRule:
    """Those whose response does not depend on the backlog. With fine stamps, each kind counts only
    if the other requests fit a pool better without it."""
    chunks = [inside(chunk) for chunk in chunks]
    instant, others = _candidates(_timed(chunks))
    if meta.coarse:
        return instant
    kept = [rule for rule in (replace(instant, within=None), *others[:_MOST_TRIALS]) if rule]
    kept += [] if instant.within is None else [OutsideRule(within=instant.within)]
    if not kept:
        return OutsideRule()
    doubted = _joined(kept)
    trial = [
        marked(chunk, doubted=doubted.mask(chunk.rows) | chunk.rows["doubted"])
        for chunk in trial_stretches(chunks)
    ]

    def gain(rules: list[OutsideRule]) -> float:
        without = [marked(chunk, outside=_joined(rules).mask(chunk.rows)) for chunk in trial]
        return queueing_gain(without, meta.resolution)

    best = gain(kept)
    for rule in kept[::-1]:
        rest = [other for other in kept if other is not rule]
        if (score := gain(rest)) > best - LEAST_LEAD / 2:
            kept, best = rest, score
    return _joined(kept)


def _joined(rules: list[OutsideRule]) -> OutsideRule:
    return reduce(OutsideRule.__or__, rules, OutsideRule())


def _timed(chunks: list[Chunk]) -> Rows:
    """A bounded number of requests that were served from arrival to departure."""
    share = _ROWS // max(1, len(chunks))
    rows = Rows.concat(chunk.arrivals.take(slice(share)) for chunk in chunks)
    return rows.take(
        (rows["arrival"] != NULL) & (rows["departure"] != NULL) & (rows["outcome"] < ABANDONED)
    )


def _candidates(rows: Rows) -> tuple[OutsideRule, list[OutsideRule]]:
    """What is answered at once even in a backlog; and, by their share of the time, the other
    classes that are not seen to wait."""
    response = rows["departure"] - rows["arrival"]
    lasting = response > 2 * _MILLISECOND
    if np.count_nonzero(lasting) < 10 * _FEWEST:
        return OutsideRule(), []
    usual = float(np.median(response[lasting]))
    within = int(max(_INSTANT * usual, min(_MILLISECOND, usual / 4)))
    classes = split(rows["class"])
    medians = {code: np.median(response[at]) for code, at in classes.items()}
    # A backlog lifts the median response, and the lower quartile much less.
    least = LONG * min(usual, np.quantile(response[lasting], 0.25))
    long = [code for code, median in medians.items() if median > least]
    brief = ~np.isin(rows["class"], long)
    arrival = rows["arrival"]
    found = present_at(np.sort(arrival[brief]), np.sort(rows["departure"][brief]), arrival)
    low, high = np.quantile(found, [0.4, 0.92])
    quiet, crowded = found <= low, (found >= high) & (found > low)

    def slowing(at: np.ndarray) -> float:
        sides = [response[at[side[at]]] for side in (crowded, quiet)]
        if min(map(len, sides)) < _FEWEST:
            return np.nan
        return float((np.median(sides[0]) + within) / (np.median(sides[1]) + within))

    backlog = slowing(np.flatnonzero(response > within)) > 1.15
    unmoved = [code for code, at in classes.items() if backlog and slowing(at) < 1.12]
    quick = [c for c, at in classes.items() if backlog and np.mean(response[at] <= within) >= 0.9]
    quick = [code for code in quick if not slowing(classes[code]) > 1.5]
    at_once = (response <= within) & ~np.isin(rows["class"], quick)
    steady = (
        backlog
        and np.count_nonzero(at_once[crowded]) >= _FEWEST
        and at_once[crowded].mean() > 0.75 * at_once[quiet].mean()
    )
    others = sorted({*long, *unmoved} - {*quick}, key=lambda code: -response[classes[code]].sum())
    return (
        OutsideRule(classes=tuple(quick), within=within if steady else None),
        [OutsideRule(classes=(code,)) for code in others if len(classes) > 1],
    )
