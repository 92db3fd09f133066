"""The time that a request spends at the proxy and not at the pool, as a slow client's does."""

from dataclasses import dataclass, replace

import numpy as np

from opqueue.inference.counting import present_at, split
from opqueue.inference.hidden.search import DECISIVE
from opqueue.inference.routing.stays import marked, queueing_gain, several_servers, trial_stretches
from opqueue.measures.sample import has_values
from opqueue.trace.meta import Meta
from opqueue.trace.rows import Rows
from opqueue.trace.schema import ABANDONED, NULL
from opqueue.trace.trace import Chunk
from opqueue.units import SECOND

_ROUNDING = 3 * SECOND // 1000  # by which a request's and its upstream's time differ anyway
_RARE = 0.15  # the share of requests up to which slow clients are the exception
_FENCES = (2.5, 1.5)  # times a class's upper quartile alone, past which a request is suspect
_FEWEST = 30  # requests of a class, for it to have a fence of its own
_MOST_CLASSES = 4  # that are tried on the other side
_SIDES = ("inbound", "outbound")

Marks = dict[str, np.ndarray]


@dataclass(frozen=True)
class LoggedTransit:
    """What the response has beyond the upstream time, on one `side` of the pool or, for the
    `opposite` classes, on the other."""

    side: str
    rare: bool  # then those that have it are left out of the evidence: their side is a guess
    opposite: tuple[int, ...] = ()

    def marks(self, rows: Rows) -> Marks:
        known = (rows["upstream"] != NULL) & (rows["arrival"] != NULL) & (rows["departure"] != NULL)
        beyond = np.where(known, rows.left - rows.entered - rows["upstream"], 0)
        beyond[beyond <= (_ROUNDING if self.rare else 0)] = 0
        marks = {self.side: beyond}
        if self.opposite:
            flipped = beyond * np.isin(rows["class"], self.opposite)
            marks = dict.fromkeys(_SIDES, flipped) | {self.side: beyond - flipped}
        return marks | ({"doubted": beyond > 0} if self.rare else {})


@dataclass(frozen=True)
class GuessedTransit:
    """Under FCFS a request outlasts a later arrival by less than its own service. One that does so
    by more than its class's `fence` is taken to have joined late, just in time for its turn."""

    fence: tuple[float, ...]  # nanoseconds, by class code; the last is for all other classes
    usual: tuple[float, ...]  # service, likewise
    by_server: bool

    def marks(self, rows: Rows) -> Marks:
        inbound = np.zeros(len(rows), np.int64)
        timed = (rows["arrival"] != NULL) & (rows["departure"] != NULL) & ~rows["outside"]
        timed = np.flatnonzero(timed & (rows["outcome"] < ABANDONED))
        for own in split(rows["server"][timed]).values() if self.by_server else [slice(None)]:
            at = timed[own][np.argsort(rows["arrival"][timed[own]], kind="stable")]
            inbound[at] = self._late(rows["arrival"][at], rows["departure"][at], rows["class"][at])
        return {"inbound": inbound, "guessed": inbound, "doubted": inbound > 0}

    def _late(self, arrival: np.ndarray, departure: np.ndarray, classes: np.ndarray) -> np.ndarray:
        kind = np.minimum(classes, len(self.fence) - 1)
        outlasts = departure - np.minimum.accumulate(departure[::-1])[::-1]
        suspects = np.flatnonzero(outlasts > np.take(self.fence, kind))
        order = np.argsort(departure, kind="stable")
        before = np.searchsorted(departure[order], departure[suspects], "left") - 1
        turn = np.maximum.accumulate(arrival[order])[before]
        start = departure[suspects] - np.take(self.usual, kind[suspects]).astype(np.int64)
        late = np.zeros(len(arrival), np.int64)
        late[suspects] = np.maximum(np.minimum(turn, start) - arrival[suspects], 0)
        return late


Transit = LoggedTransit | GuessedTransit


def logged_transit(chunks: list[Chunk], meta: Meta) -> LoggedTransit | None:
    """On the side of the pool where it fits: before it if clients send slowly, after it if they
    read slowly, and nowhere if the upstream time stops short of the worker's."""
    if not any("upstream" in c.rows for c in chunks) or not has_values(chunks, "upstream"):
        return None
    beyond = np.concatenate([LoggedTransit("", False).marks(c.rows)[""] for c in chunks])
    slow = int(np.count_nonzero(beyond > _ROUNDING))
    if not slow:
        return None
    rules = [LoggedTransit(side, slow < _RARE * len(beyond)) for side in _SIDES]
    if meta.coarse:
        return rules[0]
    trial = trial_stretches(chunks)
    gains = [_gain(trial, rule, meta) for rule in rules]
    if _gain(trial, rules[0], meta, moved=False) > max(gains) + DECISIVE:
        return None
    side = int(gains[1] > gains[0] + DECISIVE / 8)
    best, gain = rules[side], gains[side]
    # Uploads are slow on the way in, and downloads on the way out.
    classes = np.concatenate([chunk.rows["class"] for chunk in chunks])
    time = np.bincount(classes + 1, beyond)
    for code in np.argsort(-time)[:_MOST_CLASSES] if np.count_nonzero(time) > 1 else ():
        flipped = replace(best, opposite=(*best.opposite, int(code) - 1))
        if (
            time[code] > 0.05 * time.sum()
            and (own := _gain(trial, flipped, meta)) > gain + DECISIVE
        ):
            best, gain = flipped, own
    return best


def guessed_transit(chunks: list[Chunk], meta: Meta) -> GuessedTransit | None:
    """If the other requests fit a pool decisively better once the suspects join late."""
    trial = trial_stretches(chunks)
    quartiles = _quartiles_alone(trial)
    calm = np.concatenate([_found_few(chunk.rows) for chunk in trial])
    best, lead = None, DECISIVE
    for times in _FENCES:
        fence, usual = times * quartiles[1] + 2 * meta.resolution, quartiles[0]
        rule = GuessedTransit(tuple(fence.tolist()), tuple(usual.tolist()), several_servers(chunks))
        suspects = np.concatenate([rule.marks(chunk.rows)["doubted"] for chunk in trial])
        if not 0.001 < suspects.mean() < _RARE:
            continue
        # Clients are slow at any load. Those overtaken only in a backlog are at another host.
        if suspects[calm].mean() < 0.6 * suspects.mean():
            continue
        own = _gain(trial, rule, meta) - _gain(trial, rule, meta, moved=False)
        if own < -DECISIVE:  # they are long requests, and do hold a server
            return None
        if own > lead:
            best, lead = rule, own
    # Requests that slow each other down also overtake, and may explain as much.
    if best and _gain(trial, best, meta) < _gain(trial, best, meta, moved=False, contention=True):
        return None
    return best


def _gain(
    trial: list[Chunk], rule: Transit, meta: Meta, *, moved: bool = True, contention: bool = False
) -> float:
    def read(chunk: Chunk) -> Chunk:
        marks = rule.marks(chunk.rows)
        return marked(chunk, **{k: v for k, v in marks.items() if moved or k == "doubted"})

    return queueing_gain([read(chunk) for chunk in trial], meta.resolution, contention=contention)


def _found_few(rows: Rows) -> np.ndarray:
    found = present_at(rows.entered, np.sort(rows.left), rows.entered)
    return np.asarray(found <= np.median(found))


def _quartiles_alone(trial: list[Chunk]) -> np.ndarray:
    """[median or upper quartile, class] of the responses of those that found few others there."""
    responses, classes = [], []
    for rows in (chunk.rows for chunk in trial):
        quiet = _found_few(rows) & (rows["departure"] != NULL)
        responses.append((rows.left - rows.entered)[quiet])
        classes.append(rows["class"][quiet])
    response, kind = np.concatenate(responses), np.concatenate(classes)
    table = np.full((2, kind.max(initial=-1) + 2), np.inf)
    for code, at in split(kind).items():
        if len(at) >= _FEWEST:
            table[:, code] = np.quantile(response[at], [0.5, 0.75])
    return table
