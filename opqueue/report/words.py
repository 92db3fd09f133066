"""Numbers and log text as a person reads them."""

import re

from opqueue.trace.units import human_duration

UNKNOWN = "–"

# Control characters, and the marks that reverse the direction of text.
_UNPRINTABLE = re.compile(r"[\x00-\x1f\x7f-\x9f\u2028-\u202e\u2066-\u2069\ud800-\udfff]")


def plain(text: str) -> str:
    """Text from a log with whatever would steer a terminal spelled out, as in `\\x1b`."""
    return _UNPRINTABLE.sub(lambda found: ascii(found[0])[1:-1], text)


def duration(seconds: float | None) -> str:
    return UNKNOWN if seconds is None else human_duration(seconds)


def number(value: float | None) -> str:
    """Three significant digits, and every digit before the point."""
    if value is None:
        return UNKNOWN
    return f"{value:,.0f}" if abs(value) >= 99.95 else f"{value:.3g}"


def percent(share: float | None, *, signed: bool = False) -> str:
    if share is None:
        return UNKNOWN
    if 0 < share < 0.0005 and not signed:
        return "<0.1%"
    decimals = 1 if 0 < abs(share) < 0.0995 or 0.995 <= share < 1 else 0
    return f"{share:{'+' if signed else ''},.{decimals}%}"


def rate(per_second: float | None) -> str:
    if per_second is None:
        return UNKNOWN
    for unit, seconds in (("s", 1), ("min", 60), ("h", 3600)):
        if per_second * seconds >= 0.1 or not per_second:
            return f"{number(per_second * seconds)}/{unit}"
    return f"{number(per_second * 86400)}/d"
