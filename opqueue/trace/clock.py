"""Instants as people type and read them, on an absolute or a relative clock."""

import datetime as dt
import re
from dataclasses import dataclass
from zoneinfo import ZoneInfo, ZoneInfoNotFoundError

from opqueue.errors import UsageError
from opqueue.units import LONGEST, SECOND, parse_duration

Instant = str | float | dt.datetime

_EPOCH = dt.datetime(1970, 1, 1, tzinfo=dt.UTC)


def time_zone(name: str) -> dt.tzinfo:
    """The zone for an IANA name or an offset such as `+09:00`."""
    if name.upper() in ("UTC", "Z"):
        return dt.UTC
    if offset := re.fullmatch(r"([-+])([01]\d|2[0-3]):?([0-5]\d)", name):
        shift = dt.timedelta(hours=int(offset[2]), minutes=int(offset[3]))
        return dt.timezone(-shift if offset[1] == "-" else shift)
    try:
        return ZoneInfo(name)
    except (ZoneInfoNotFoundError, ValueError, OSError):
        raise UsageError(
            f"--tz: {name!r} is not a time zone. Give a name such as Europe/Berlin, or +01:00."
        ) from None


@dataclass(frozen=True)
class Clock:
    """Absolute, shown in `zone`; or relative (no zone), shown as plain seconds."""

    zone: str | None = None

    def datetime(self, instant: int) -> dt.datetime:
        moment = _EPOCH + dt.timedelta(microseconds=int(instant) // 1000)
        return moment.astimezone(time_zone(self.zone or "UTC"))

    def to_json(self, instant: int) -> str | float:
        """ISO 8601 with as many decimals as the instant has, or seconds on a relative clock."""
        if self.zone is None:
            return int(instant) / SECOND
        text = self.datetime(instant).isoformat(timespec="seconds")
        decimals = re.sub(r"(000)+$", "", f"{int(instant) % SECOND:09d}")
        return f"{text[:19]}.{decimals}{text[19:]}" if decimals else text

    def show(self, instant: int, *, date: bool = True, decimals: int = 0) -> str:
        """For a sentence or a table. `parse` reads it back."""
        if self.zone is None:
            return f"{int(instant) / SECOND:.3f}".rstrip("0").rstrip(".") + " s"
        text = self.datetime(instant).strftime("%Y-%m-%d %H:%M:%S" if date else "%H:%M:%S")
        return f"{text}.{int(instant) % SECOND:09d}"[: len(text) + decimals + bool(decimals)]

    def parse(self, value: Instant, first: int, name: str) -> int:
        """ISO 8601, seconds, `+5m` after the `first` event, or a time of day on its date."""
        text = value.isoformat() if isinstance(value, dt.datetime) else str(value).strip()
        if text.startswith("+"):
            return first + parse_duration(text[1:], name)
        if self.zone is None and ":" not in text:
            sign = -1 if text.startswith("-") else 1
            return sign * parse_duration(text.removeprefix("-"), name)
        if re.fullmatch(r"\d{9,10}(\.\d*)?", text):
            return parse_duration(text, name)
        if re.match(r"\d\d?:\d\d", text):
            hour, rest = text.split(":", 1)
            text = f"{self.datetime(first).date()}T{hour:0>2}:{rest}"
        try:
            moment = dt.datetime.fromisoformat(text)
        except ValueError:
            raise UsageError(
                f"{name}: {value!r} is not an instant. Write it like "
                f"{self.datetime(first):%Y-%m-%dT%H:%M:%S}, 14:30, or +5m for 5 minutes in."
            ) from None
        if moment.tzinfo is None:
            moment = moment.replace(tzinfo=time_zone(self.zone or "UTC"))
        decimals = re.search(r"[.,](\d{1,9})", text)
        whole = (moment.replace(microsecond=0) - _EPOCH) // dt.timedelta(seconds=1)
        if abs(whole * SECOND) >= LONGEST:
            raise UsageError(f"{name}: {value!r} is out of range. Give a year from 1824 to 2115.")
        return whole * SECOND + (int(decimals[1].ljust(9, "0")) if decimals else 0)
