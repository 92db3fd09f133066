"""Quantities as people type and read them. Time is integer nanoseconds everywhere inside."""

import datetime as dt
import re
from collections.abc import Sequence
from decimal import Decimal

from opqueue.errors import UsageError

SECOND = 10**9
UNITS = {
    "ns": 1,
    "us": 10**3,
    "µs": 10**3,
    "μs": 10**3,
    "ms": 10**6,
    "s": SECOND,
    "sec": SECOND,
    "m": 60 * SECOND,
    "min": 60 * SECOND,
    "h": 3600 * SECOND,
    "d": 86400 * SECOND,
}
LONGEST = 2**62  # 146 years, so that the sum of two times still fits 64 bits

Duration = str | float | dt.timedelta

_TERM = r"((?:\d+\.?\d*|\.\d+)(?:e[-+]?\d{1,3})?)\s*([a-zµμ]*)\s*"


def parse_duration(value: Duration, name: str = "duration") -> int:
    """Nanoseconds in `250ms`, `1h30m`, a timedelta or a number of seconds. Never negative."""
    text = str(value.total_seconds() if isinstance(value, dt.timedelta) else value).strip().lower()
    terms = re.findall(_TERM, text)
    understood = terms and not re.sub(_TERM, "", text)
    if not understood or not all(u in UNITS or (not u and len(terms) == 1) for _, u in terms):
        raise UsageError(
            f"{name}: {value!r} is not a duration. Write it like 250ms, 1.5s, 2m or 1h."
        )
    total = round(sum(Decimal(number) * UNITS[unit or "s"] for number, unit in terms))
    if total >= LONGEST:
        raise UsageError(f"{name}: {value!r} is over 146 years. Give a shorter time.")
    return total


def human_duration(seconds: float) -> str:
    """Three significant digits in the unit that suits: `12.4 ms`, `3 h 10 min`."""
    if seconds < 0:
        return "-" + human_duration(-seconds)
    if seconds == 0:
        return "0 s"
    for unit, size in (("ns", 1e-9), ("µs", 1e-6), ("ms", 1e-3)):
        if seconds < 999.5 * size:
            return f"{seconds / size:.3g} {unit}"
    if seconds < 99.95:
        return f"{seconds:.3g} s"
    for large, small, size, ratio, limit in (("min", "s", 1, 60, 60), ("h", "min", 60, 60, 48)):
        whole, rest = divmod(round(seconds / size), ratio)
        if whole < limit:
            return f"{whole} {large} {rest} {small}" if rest else f"{whole} {large}"
    days, hours = divmod(round(seconds / 3600), 24)
    if days >= 1000:
        return f"{days / 365.25:,.1f} y"
    return f"{days} d {hours} h" if hours and days < 100 else f"{days} d"


def human_number(value: float) -> str:
    """Three significant digits, and every digit before the point."""
    return f"{value:,.0f}" if abs(value) >= 99.95 else f"{value:.3g}"


def human_percent(share: float, *, signed: bool = False) -> str:
    if 0 < share < 0.0005 and not signed:
        return "<0.1%"
    decimals = 1 if 0 < abs(share) < 0.0995 or 0.995 <= share < 1 else 0
    return f"{share:{'+' if signed else ''}z,.{decimals}%}"


def human_rate(per_second: float) -> str:
    for unit, seconds in (("s", 1), ("min", 60), ("h", 3600)):
        if per_second * seconds >= 0.1 or not per_second:
            return f"{human_number(per_second * seconds)}/{unit}"
    return f"{human_number(per_second * 86400)}/d"


def counted(count: int, noun: str) -> str:
    return f"{count:,} {noun}" + ("" if count == 1 else "es" if noun.endswith(("s", "ch")) else "s")


def either(words: Sequence[str]) -> str:
    return f"{', '.join(words[:-1])} or {words[-1]}"


def cut_in_middle(text: str, room: int) -> str:
    """At most `room` characters. Long routes tend to differ at their ends."""
    kept = room - 1
    return text if len(text) <= room else f"{text[: kept - kept // 2]}…{text[-(kept // 2) :]}"
