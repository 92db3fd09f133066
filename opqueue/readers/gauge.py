"""A file of sampled concurrency: on each line an instant, then the requests in the system."""

import os
import re

import numpy as np

from opqueue.errors import InputError
from opqueue.readers.fields.arrays import strings
from opqueue.readers.fields.durations import parse_durations, parse_numbers
from opqueue.readers.fields.localtime import LocalClock
from opqueue.readers.fields.timestamps import parse_stamps
from opqueue.readers.io.file import Input
from opqueue.readers.io.text import quoted
from opqueue.runtime.files import Location
from opqueue.trace.schema import NULL

_SCALE = 1000  # an average over a scrape interval has decimals
_NO_READING = ("", "-", "nan", "null")


def read_gauge(location: Location, zone: str | None) -> tuple[np.ndarray, np.ndarray]:
    """Instants in nanoseconds, ascending, and the count at each.

    `zone` is that of the trace, which stamps without one share; None is a relative clock. A
    header, comments and lines without a reading are passed over.
    """
    source = Input(os.fspath(location))
    text = source.content().decode(errors="replace")
    lines = [(number, line.strip(" \r")) for number, line in enumerate(text.split("\n"), 1)]
    lines = [(number, line) for number, line in lines if line and not line.startswith("#")]
    if lines and not re.match(r'"?[-+]?\d|.*\d:\d\d', lines[0][1]):
        del lines[0]
    separator = next((s for s in "\t;|," if lines and s in lines[0][1]), " ")
    fields = []
    for number, line in lines:
        stamp, _, count = (part.strip(' "') for part in line.rpartition(separator))
        if count.lower() not in _NO_READING:
            fields.append((number, line, stamp, count))
    if not fields:
        raise InputError(f"{source.name}: no readings. {_remedy(zone)}")
    numbers, texts, stamps, counts = zip(*fields, strict=True)
    decimal = "," if separator != "," and re.search(r"\d,\d", text) else "."
    times = _instants(stamps, zone, decimal)
    if separator == ",":  # a third column must not pass for digits of the time
        times = np.where([bool(re.search(r",[\d.]+$", stamp)) for stamp in stamps], NULL, times)
    values = parse_numbers(strings(counts), _SCALE, decimal=decimal).values
    if len(unread := np.flatnonzero((times == NULL) | (values < 0))):
        at = unread[0]
        raise InputError(
            f"{source.name}, line {numbers[at]}: {quoted(texts[at])} is not a reading. "
            + _remedy(zone)
        )
    order = np.argsort(times, kind="stable")
    return times[order], values[order] / _SCALE


def _instants(stamps: tuple[str, ...], zone: str | None, decimal: str) -> np.ndarray:
    if zone is None:
        return parse_durations(strings(stamps), decimal=decimal).values
    parsed = parse_stamps(strings(stamps), decimal=decimal)
    return LocalClock(zone).to_utc(parsed.values, parsed.local)


def _remedy(zone: str | None) -> str:
    example = "12.5" if zone is None else "2025-03-04T10:00:05Z"
    return f"A gauge file has two columns, the time on the log's clock and a count: {example},7"
