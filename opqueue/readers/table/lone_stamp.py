"""Decides what a table's one instant marks, where its header does not say."""

from typing import Literal

import numpy as np

from opqueue.readers.fields.stamp_end import marked_end
from opqueue.readers.format import Options
from opqueue.readers.table.cells import quoted
from opqueue.readers.table.columns.headers import DURATIONS, TIMED
from opqueue.readers.table.columns.roles import Roles
from opqueue.readers.table.columns.vocabulary import ARRIVE, DEPART, event_in_name
from opqueue.readers.table.values import Values
from opqueue.trace.meta import Notice
from opqueue.trace.schema import NULL

_MARKS = {"start": "arrival", "end": "departure"}


def place_lone_stamp(
    source: str, roles: Roles, first: Values, options: Options, usual: str | None
) -> tuple[dict[str, str], list[Notice]]:
    """The role that each timed column is to play, and what is doubtful about it."""
    meaning = {role: role for role in TIMED if role in roles}
    if "event" in roles:
        return meaning, []
    if "time" not in roles:
        if meaning.keys() - {"start"} and "start" in roles and not _has_arrival(meaning):
            meaning["start"] = "arrival"
            if "service" in roles and not roles.keys() & {"departure", "response"}:
                meaning["service"] = "response"
        return meaning, []
    if meaning.keys() & {"start", "departure"}:
        return meaning | {"time": "arrival"}, []
    if options.stamp:
        return meaning | {"time": _MARKS[options.stamp]}, []
    if len(meaning) == 1:
        kind = event_in_name(source)
        return {
            "time": "arrival"
            if kind in (None, ARRIVE)
            else "departure"
            if kind == DEPART
            else "time"
        }, []
    if meaning.keys() == {"time", "service"}:
        return meaning | {"time": "arrival"}, []
    if usual:
        stamps, lasted = first.times["time"], first.times["response"]
        mark = marked_end(stamps.values, lasted.values, stamps.resolution)
        return meaning | {"time": _MARKS[mark or usual]}, []
    if mark := _mark_by_order(first):
        return meaning | {"time": _MARKS[mark]}, []
    name = roles["time"].name
    message = (
        f"Nothing in {source} tells whether {quoted(name)} marks a request's start or its end. It "
        "is taken as the start. Response times hold either way, but peaks and their times do not: "
        "pass --stamp start or --stamp end."
    )
    return meaning | {"time": "arrival"}, [Notice("ambiguous_stamp", message)]


def _has_arrival(meaning: dict[str, str]) -> bool:
    """Whether the arrival is logged, or follows from the other columns."""
    return bool(meaning.keys() & {"arrival", "wait"} or {"departure", "response"} <= meaning.keys())


def _mark_by_order(first: Values) -> Literal["start", "end"] | None:
    """Stamps in order could be a log of ends, or a sorted table of starts. But stamps that come
    into order once the duration is added are starts, and if it is taken off, ends."""
    parts = (
        ["response"] if "response" in first.times else [r for r in DURATIONS if r in first.times]
    )
    known = np.logical_and.reduce([first.times[role].values != NULL for role in ("time", *parts)])
    stamps = first.times["time"].values[known]
    stay = sum(first.times[role].values[known] for role in parts)
    tick = max(first.times[role].resolution for role in ("time", *parts))
    disorder = np.count_nonzero(np.diff(stamps) < 0)
    as_starts, as_ends = (np.count_nonzero(np.diff(stamps + s * stay) <= -tick) for s in (1, -1))
    if disorder >= 3 and min(as_starts, as_ends) * 4 < min(disorder, max(as_starts, as_ends)):
        return "start" if as_starts < as_ends else "end"
    return None
