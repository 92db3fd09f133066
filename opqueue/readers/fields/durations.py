"""Columns of numbers and durations, as exact integers. What cannot be read is NULL, never 0."""

import re
from functools import lru_cache, partial

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from opqueue.readers.fields.arrays import codes_of
from opqueue.readers.fields.digit_patterns import (
    Digits,
    Parsed,
    Texts,
    bytes_of,
    parse_shapes,
    spelled,
    whole,
)
from opqueue.trace.rows import to_numpy
from opqueue.trace.schema import NULL
from opqueue.units import LONGEST, SECOND, UNITS

MINUTE, HOUR, DAY = 60 * SECOND, 3600 * SECOND, 86400 * SECOND

UNIT_WORDS = UNITS | {
    word + plural: UNITS[unit]
    for unit, words in {
        "ns": "nsec nano nanosec nanosecond",
        "us": "usec µsec micro microsec microsecond",
        "ms": "msec milli millisec millisecond",
        "s": "sec second",
        "min": "min minute",
        "h": "hr hour",
        "d": "day",
    }.items()
    for word in words.split()
    for plural in ("", "s")
}

_CLOCK = re.compile(
    r"\s*(?P<sign>[-+]?)(?:(?P<d>0{1,5})(?:-|\.(?=0+:0+:)| days?,? ))?"
    r"(?:(?P<h>0{1,6}):)?(?P<m>0{1,6}):(?P<s>00)(?:[.,](?P<f>0+))?\s*"
)


def parse_durations(texts: Texts, unit: int = SECOND, *, decimal: str = ".") -> Parsed:
    """Nanoseconds in `0.25`, `1,250`, `2.5e-1`, `250ms`, `1m30s`, `PT90S`, `[D-]HH:MM:SS`, `MM:SS`.

    A bare number counts in `unit` nanoseconds. `HH:MM` is read where `unit` is an hour or more.
    The sign is kept, so that the caller can tell a timer of -1 from a negative duration.
    """
    return _integers(texts, unit) or parse_shapes(
        texts, partial(_duration, unit=unit, decimal=decimal)
    )


def last_attempts(texts: pa.Array, unit: int, *, decimal: str = ".") -> np.ndarray:
    """The last duration in each of a proxy's lists, such as `0.1, 0.2 : 0.3`. NULL for `-`, -1."""
    codes, lists = codes_of(texts)
    if (bytes_of(lists)[1] == ord(" ")).any():
        lists = pc.replace_substring_regex(lists, "^.*(?:, | : )", "")
    lasts = parse_durations(lists, unit, decimal=decimal).values
    return np.append(np.where(lasts < 0, NULL, lasts), NULL).take(codes)


def parse_numbers(texts: Texts, scale: int = 1, *, decimal: str = ".") -> Parsed:
    """Bare numbers times `scale`, rounded."""
    read = partial(read_number, unit=scale, decimal=decimal)
    return _integers(texts, scale) or parse_shapes(texts, read)


def scaled(counts: np.ndarray, unit: int) -> np.ndarray:
    """NULL where the product would be out of range."""
    return np.where((counts > -(LONGEST // unit)) & (counts < LONGEST // unit), counts * unit, NULL)


def _integers(texts: Texts, unit: int) -> Parsed | None:
    """The short way, for a long column of nothing but whole numbers."""
    array = whole(texts)
    if array.type != pa.string() or len(array) - array.null_count < 2000:
        return None
    data = bytes_of(array)[1]
    if not len(data) or data.max() > ord("9") or (data[:4096] == ord(".")).any():
        return None
    try:
        return Parsed(scaled(to_numpy(array.cast(pa.int64()), np.int64(NULL)), unit), unit)
    except pa.ArrowInvalid:
        return None


def read_number(digits: Digits, unit: int, decimal: str = ".") -> Parsed | None:
    found = _patterns(decimal)[0].fullmatch(spelled(digits.shape))
    return _signed(_scaled(digits, found, unit), found["sign"]) if found else None


@lru_cache
def _patterns(decimal: str) -> tuple[re.Pattern[str], re.Pattern[str]]:
    """A bare number, and a number with a unit."""
    mark, group = re.escape(decimal), "," if decimal == "." else r"\."
    number = (
        rf"(?={mark}?0)(?P<whole>0{{1,3}}(?:(?:{group}|'+| +)000)+|0*)(?:{mark}(?P<part>0*))?"
        r"(?:e(?P<exponent>[-+]?0{1,3}))?"
    )
    return (
        re.compile(rf"\s*(?P<sign>[-+]?){number}\s*"),
        re.compile(rf"{number}\s*(?P<unit>[a-z]+)\.?(?:,? +|)"),
    )


def _duration(digits: Digits, unit: int, decimal: str) -> Parsed | None:
    shape = spelled(digits.shape)
    if clock := _CLOCK.fullmatch(shape):
        return _signed(_clock(digits, clock, unit), clock["sign"])
    return read_number(digits, unit, decimal) or _terms(digits, shape, decimal)


def _terms(digits: Digits, shape: str, decimal: str) -> Parsed | None:
    """A sum of numbers that each name their unit."""
    opening = re.match(r"\s*(?P<sign>[-+]?)(?P<iso>pt|p(?=0+d))?", shape)
    assert opening is not None
    if opening["iso"]:
        shape = shape.replace("dt", "d ")
    at = opening.end()
    terms: list[Parsed] = []
    while at < len(shape) or not terms:
        term = _patterns(decimal)[1].match(shape, at)
        if term is None or term["unit"] not in UNIT_WORDS:
            return None
        terms.append(_scaled(digits, term, UNIT_WORDS[term["unit"]]))
        at = term.end()
    total = np.zeros(len(digits), np.int64)
    for part in terms:
        fits = (total != NULL) & part.valid & (total + part.values < LONGEST)
        total = np.where(fits, total + part.values, NULL)
    return _signed(Parsed(total, min(part.resolution for part in terms)), opening["sign"])


def _clock(digits: Digits, found: re.Match[str], unit: int) -> Parsed:
    days, hours, minutes, seconds = (digits.number(found.span(name)) for name in "dhms")
    decimals = digits.places(found.span("f"))
    short = not found["h"] and not decimals and (unit >= HOUR or found["d"] is not None)
    tick = MINUTE if short else SECOND
    ticks = (hours * 60 + minutes) * 60 + seconds + days * (DAY // tick)
    valid = (seconds < 60) & ((minutes < 60) | (not found["h"])) & (ticks < LONGEST // tick)
    total = ticks * tick + digits.fraction(decimals, SECOND)
    return Parsed(np.where(valid, total, NULL), max(1, tick // 10 ** len(decimals)))


def _scaled(digits: Digits, found: re.Match[str], unit: int) -> Parsed:
    before, after = digits.places(found.span("whole")), digits.places(found.span("part"))
    if not found["exponent"]:
        parsed = _shifted(digits, before + after, len(before), unit)
        if len(before) < len(found["whole"]):  # 0,250 has no thousands
            parsed.values[digits.at(before[:1]) == 0] = NULL
        return parsed
    exponents = digits.number(found.span("exponent")) * (-1 if "-" in found["exponent"] else 1)
    values, ticks = np.empty(len(digits), np.int64), []
    for exponent in set(exponents.tolist()):
        rows = exponents == exponent
        parsed = _shifted(digits.where(rows), before + after, len(before) + exponent, unit)
        values[rows] = parsed.values
        ticks.append(parsed.resolution)
    return Parsed(values, min(ticks))


def _shifted(digits: Digits, places: list[int], point: int, unit: int) -> Parsed:
    """The digits at `places`, with the decimal point after the first `point` of them."""
    before, after = places[: max(point, 0)], places[max(point, 0) :]
    zeros = min(max(-point, 0), 30)
    step = unit * 10 ** max(point - len(places), 0)
    if step >= LONGEST or len(before) > 19:
        return Parsed(np.full(len(digits), NULL), unit)
    count = digits.at(before).view(np.uint64)  # 19 digits overflow only the sign
    total = count.view(np.int64) * step
    if after:
        total += digits.fraction(after, unit, zeros)
    if 10 ** len(before) * step > LONGEST:
        total[count >= LONGEST // step] = NULL
    return Parsed(total, max(1, step // 10 ** (len(after) + zeros)))


def _signed(parsed: Parsed, sign: str) -> Parsed:
    # NULL is its own negative.
    return Parsed(-parsed.values, parsed.resolution) if sign == "-" else parsed
