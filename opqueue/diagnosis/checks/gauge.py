"""Little's law with teeth: N from the trace against a count that something else kept."""

from collections.abc import Iterator
from dataclasses import dataclass
from functools import cached_property
from typing import Literal

import numpy as np

from opqueue.diagnosis.results import Check
from opqueue.measures.sample import even, has_values
from opqueue.trace.meta import Meta
from opqueue.trace.schema import NULL
from opqueue.trace.trace import Chunk
from opqueue.units import LONGEST, human_number, human_percent

Samples = tuple[np.ndarray, np.ndarray]  # instants in nanoseconds, and the concurrency at each

_FEWEST = 10  # readings
_MOST = 8000  # readings that are compared, spread over all there are
_LEVEL = 0.05  # by which share the two means may differ
_SCATTER = 0.25  # by which share of the mean a reading may miss, on average
_UNITS = (1e3, 1e-3, 1e6, 1e-6, 60.0, 1 / 60)


def check_gauge(chunks: list[Chunk], meta: Meta, samples: Samples | None = None) -> Check:
    """For one station, against `samples` if given and otherwise its `gauge` column."""
    name = "the gauge file" if samples is not None else meta.gauge or "the gauge column"
    if samples is None and not any("gauge" in chunk.rows for chunk in chunks):
        return Check(
            "untestable",
            "The log has no count of its own to compare N with. Log HAProxy's %bc or nginx's "
            "$connections_writing, or pass --gauge FILE.",
        )
    if not (has_values(chunks, "arrival") and has_values(chunks, "departure")):
        return Check("untestable", f"Without durations there is no N to compare with {name}.")
    chunks = even(chunks)
    stretches = [_Stretch.of(chunk, samples, _MOST // len(chunks)) for chunk in chunks]
    stretches = [stretch for stretch in stretches if len(stretch.gauge)]
    readings = sum(len(stretch.gauge) for stretch in stretches)
    if readings < _FEWEST:
        reason = (
            f"Only {readings} of the readings of {name} fall within the log; it takes {_FEWEST}."
        )
        return Check(
            "untestable", reason + (" Check its clock and zone." if samples is not None else "")
        )
    return _judged(stretches, meta.resolution, name, sampled=samples is not None)


def _judged(stretches: list["_Stretch"], tick: int, name: str, *, sampled: bool) -> Check:
    match = _Match.of(stretches, tick)
    if not match.gauge.any() and match.agrees:
        return Check("untestable", f"No requests overlap, by the trace or by {name}.")
    what = "in the system at the readings" if sampled else "others at a departure"
    figures = (
        f"On average the trace has {human_number(match.traced)} {what}, and {name} has "
        f"{human_number(match.counted)}"
    )
    details = {
        "source": name,
        "readings": len(match.gauge),
        "trace_mean": match.traced,
        "gauge_mean": match.counted,
        "missing_share": match.missing if match.level else None,
        "cause": None,
    }
    if match.agrees and not match.level:
        return Check("untestable", f"{figures}, but stamps this coarse allow either.", details)
    if match.agrees:
        share = human_percent(float(np.mean(match.misses == 0)))
        reason = f"{figures}; {share} of {len(match.gauge):,} readings agree to within rounding."
        return Check("holds", reason, details)
    cause, advice = _cause(stretches, match, tick)
    if sampled and not cause:  # a sampler's clock is seldom good to a fraction of a response
        return Check("holds", f"{figures}, though single readings differ.", details)
    missing = match.missing if cause == "missing_lines" else None
    return Check(
        "violated", f"{figures}: {advice}", details | {"missing_share": missing, "cause": cause}
    )


@dataclass(frozen=True)
class _Stretch:
    """A chunk's stays and readings, in float nanoseconds from its start."""

    arrival: np.ndarray
    departure: np.ndarray
    gauge: np.ndarray
    rows: np.ndarray | None  # the requests at whose departure the gauge was read
    instants: np.ndarray  # or else when it was sampled

    @classmethod
    def of(cls, chunk: Chunk, samples: Samples | None, most: int) -> "_Stretch":
        rows = chunk.rows
        arrival = (rows.entered - chunk.start).astype(float)
        departure = (np.minimum(rows.left, LONGEST) - chunk.start).astype(float)
        if samples is None:
            read = (rows["gauge"] >= 0) & (rows["departure"] != NULL) & (rows.left <= chunk.end)
            at = np.flatnonzero(read)
            at = at[:: len(at) // most + 1]
            return cls(arrival, departure, rows["gauge"][at].astype(float), at, np.empty(0))
        times, values = samples
        at = np.flatnonzero((times >= chunk.start) & (times < chunk.end))
        at = at[:: len(at) // most + 1]
        instants = (times[at] - chunk.start).astype(float)
        return cls(arrival, departure, values[at].astype(float), None, instants)

    def counts(self, tick: int, before: float, after: float) -> np.ndarray:
        """The least, likeliest and most N at each reading that stamps rounded to `tick` allow, if
        each stay began `before` times its length earlier and ended `after` times it later."""
        lengths = self.departure - self.arrival
        came, left = self.arrival - before * lengths, self.departure + after * lengths
        at = self.instants if self.rows is None else left[self.rows]
        ins, outs = np.sort(came) if before else came, np.sort(left)
        early, late = at - tick, at + tick
        least = np.searchsorted(ins, early, "left") - np.searchsorted(outs, late, "right")
        most = np.searchsorted(ins, late, "right") - np.searchsorted(outs, early, "left")
        # Of the events with the reading's own stamp, half came before it.
        sides = (np.searchsorted(ins, at, s) - np.searchsorted(outs, at, s) for s in _SIDES)
        likeliest = sum(sides) / 2
        if self.rows is not None:
            likeliest, most = likeliest - (came[self.rows] < at) / 2, most - 1
        return np.maximum(np.array([least, likeliest, most]), 0)


_SIDES: tuple[Literal["left"], Literal["right"]] = ("left", "right")


@dataclass(frozen=True)
class _Match:
    gauge: np.ndarray
    least: np.ndarray
    likeliest: np.ndarray
    most: np.ndarray

    @classmethod
    def of(
        cls, stretches: list[_Stretch], tick: int, before: float = 0, after: float = 0
    ) -> "_Match":
        counts = np.hstack([stretch.counts(tick, before, after) for stretch in stretches])
        return cls(np.concatenate([stretch.gauge for stretch in stretches]), *counts)

    @cached_property
    def counted(self) -> float:
        return float(self.gauge.mean())

    @cached_property
    def traced(self) -> float:
        return float(self.likeliest.mean())

    @cached_property
    def misses(self) -> np.ndarray:
        """How far each reading lies above (or below) all that rounding allows."""
        return self.gauge - np.clip(self.gauge, self.least, self.most)

    @property
    def missing(self) -> float:
        return max(0.0, 1 - self.traced / self.counted) if self.counted else 0.0

    @property
    def scatter(self) -> float:
        return float(np.abs(self.misses).mean() / max(self.counted, self.traced, 1e-9))

    @property
    def level(self) -> bool:
        """Whether the means agree, as nearly as so few readings can tell."""
        differences = self.gauge - self.likeliest
        noise = 3 * differences.std() / np.sqrt(len(differences))
        return bool(abs(differences.mean()) <= _LEVEL * max(self.counted, self.traced) + noise)

    @property
    def agrees(self) -> bool:
        """Whether nothing is amiss that rounding could not explain."""
        rounding = abs(self.misses.mean()) <= _LEVEL / 5 * max(self.counted, self.traced)
        few = np.count_nonzero(self.misses) <= 2
        return bool((self.level or rounding) and (self.scatter <= _SCATTER or few))


def _cause(stretches: list[_Stretch], match: _Match, tick: int) -> tuple[str | None, str]:
    """The likeliest fault, and a sentence on it."""
    for cause, advice, before, after in _faults(match):
        mended = _Match.of(stretches, tick, before, after)
        if mended.agrees and mended.scatter < match.scatter / 2:
            return cause, advice
    offsets = match.gauge - match.likeliest
    offset = round(float(np.median(offsets)))
    if offset and np.mean(np.abs(offsets - offset) <= 0.5) > 0.8:
        return "offset", (
            f"the gauge is nearly always {abs(offset)} {'higher' if offset > 0 else 'lower'}. It "
            "may count the departing request, or connections that the log does not show."
        )
    ratio = match.traced / match.counted if match.counted else np.inf
    if match.traced and match.counted and not 1 / 30 < ratio < 30:
        return "wrong_unit", "durations may be read in the wrong unit; --column can name theirs."
    if ratio < 1 and not match.level:
        return "missing_lines", (
            f"about {match.missing:.0%} of the requests are missing from the log. It may be "
            "sampled or filtered, or the gauge may count other traffic too."
        )
    if ratio > 1 and not match.level:
        return "extra_lines", (
            "the log holds more than the gauge counts. Look for repeated lines, several processes "
            "with a gauge each, or time that requests spend outside what it counts."
        )
    return None, "they do not rise and fall together, so their clocks or their scopes differ."


def _faults(match: _Match) -> Iterator[tuple[str, str, float, float]]:
    """Misreadings that would explain a mismatch, each with how to move the stays to undo it."""
    swapped = "they agree if each stamp marks the {} of its request, so stamps are misread."
    yield "start_taken_for_end", swapped.format("start"), -1, 1
    yield "end_taken_for_start", swapped.format("end"), 1, -1
    for factor in _UNITS:
        if not match.level and (factor > 1) == (match.counted > match.traced):
            size = f"{max(factor, 1 / factor):,.0f} times {'longer' if factor > 1 else 'shorter'}"
            advice = f"they agree if durations are {size}, so their unit is read wrongly."
            yield "wrong_unit", advice, factor - 1, 0
            yield "wrong_unit", advice, 0, factor - 1
