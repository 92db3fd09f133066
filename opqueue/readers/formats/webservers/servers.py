"""What nginx, Apache, Tomcat and gunicorn mean by their fields, however the line is laid out."""

from dataclasses import replace

import numpy as np
import pyarrow.compute as pc

from opqueue.readers.fields.arrays import coded, codes_of
from opqueue.readers.fields.durations import parse_durations
from opqueue.readers.fields.stamp_end import marked_end
from opqueue.readers.fields.timestamps import parse_stamps
from opqueue.readers.format import Options
from opqueue.readers.io.text import Head, Text
from opqueue.readers.lines.layout import MICROSECOND, MILLISECOND, Layout, ParsedLines
from opqueue.trace.meta import Notice
from opqueue.trace.rows import to_numpy
from opqueue.trace.schema import NULL
from opqueue.units import SECOND, UNITS, human_duration


def nginx_backends(requests: ParsedLines) -> None:
    """Takes server and upstream time from the requests that no backend answered."""
    fields, columns = requests.fields, requests.columns
    if "server" not in fields:
        return
    # With no live backend, nginx at once answers 502, and logs the group's name for an address.
    refused = columns.get("upstream", NULL) == 0
    if "status" in fields:
        refused |= requests.matching("status", "^502$")
    unanswered = refused & requests.matching("server", r"(?:^| )[^ :]*[A-Za-z_][^ :]*$")
    if "upstream" in fields:
        columns["upstream"][unanswered] = NULL
        unanswered |= requests.matching("upstream", "(?:^| )-?$")
    if unanswered.any():
        codes, names = codes_of(columns["server"])
        columns["server"] = coded(np.where(unanswered, -1, codes), names)


def upstream_only(layout: Layout) -> Layout:
    """For a log with `$upstream_response_time` as its `duration`, and no `$request_time`."""
    message = (
        "The log has only the upstream's time, which leaves out slow clients and what nginx "
        "answered itself. Add $request_time to the log_format."
    )
    return replace(layout, duration_of=_all_attempts, warnings=(Notice("upstream_time", message),))


def _all_attempts(requests: ParsedLines) -> np.ndarray:
    requests.fields["upstream"] = requests.fields["duration"]  # one field with two meanings
    codes, texts = codes_of(requests.fields["duration"])
    lists = pc.split_pattern_regex(texts, " *[,:] *")
    attempts = parse_durations(lists.values, requests.layout.unit).values
    firsts = to_numpy(lists.offsets, np.int32(0))[:-1]
    totals = np.add.reduceat(np.append(np.maximum(attempts, 0), 0), firsts)
    reached = np.maximum.reduceat(np.append(attempts, NULL), firsts) >= 0
    sums: np.ndarray = np.append(np.where(reached, totals, NULL), NULL)
    return sums[codes]


def service_only(layout: Layout) -> Layout:
    """gunicorn's timer starts once a worker has the request, so the arrival is unknown."""
    if not layout.duration:
        return layout
    return replace(layout, duration=f"{layout.duration} is service time", refine=_arrival_is_start)


def _arrival_is_start(requests: ParsedLines) -> None:
    requests.columns["start"] = requests.columns.pop("arrival")


def _timing(layout: Layout, head: Head) -> tuple[np.ndarray, np.ndarray, int]:
    """Stamps, durations and resolution of all the head's lines that have both."""
    split = layout.splitter.split(Text.of(head.text.split("\n")))
    stamps = parse_stamps(split.fields["time"])
    durations = parse_durations(split.fields["duration"], layout.unit).values
    known = stamps.valid & (durations >= 0)
    return stamps.values[known], durations[known], stamps.resolution or 1


def tested(layout: Layout, head: Head, options: Options) -> Layout:
    """Where the writer is a guess: with the other end stamped, if the order of lines says so."""
    if (
        options.stamp
        or "duration" not in layout.splitter.names
        or "fraction" in layout.splitter.names
    ):
        return layout
    trial = replace(layout, unit=UNITS[options.unit]) if options.unit else layout
    found = marked_end(*_timing(trial, head))
    if found is None or found == layout.stamp_end:
        return layout
    return replace(layout, stamp_end=found, basis="by the order of lines")


def with_likely_unit(layout: Layout, head: Head, options: Options) -> Layout:
    """`%D` counts microseconds, except in Tomcat before 10, and no line says which."""
    if options.unit:
        return layout
    counts = _timing(replace(layout, unit=1), head)[1]
    if not len(counts):
        return layout
    # No server answers a tenth of its requests within 20 µs.
    unit, other = ("ms", "us") if np.sort(counts)[len(counts) // 10] < 20 else ("us", "ms")
    median = float(np.median(counts))
    if unit == "us" and median >= 1000:
        return layout
    message = (
        f"The lines do not show the unit of their durations. It was taken to be {unit}, which "
        f"makes the median {human_duration(median * UNITS[unit] / SECOND)}. If that is wrong, "
        f"give --unit {other}, or paste the format with --log-format."
    )
    size = MILLISECOND if unit == "ms" else MICROSECOND
    return replace(layout, unit=size, warnings=(*layout.warnings, Notice("assumed_unit", message)))


def apache_or_tomcat(layout: Layout, head: Head, options: Options) -> tuple[str, Layout]:
    """Both write `%t` and `%D`. Apache stamps the start, Tomcat the end."""
    layout = with_likely_unit(layout, head, options)
    if options.format:
        return options.format, layout
    if layout.unit == MILLISECOND:
        layout = replace(layout, stamp_end="end")
    layout = tested(layout, head, options)
    return "apache" if layout.stamp_end == "start" else "tomcat", layout
