"""Gives columns their roles, by the user's word, by their headers and by what they hold."""

import difflib
import re
from collections.abc import Callable, Mapping
from dataclasses import dataclass, replace
from functools import cache, partial
from typing import Any

from opqueue.errors import InputError, UsageError
from opqueue.readers.fields.durations import UNIT_WORDS
from opqueue.readers.fields.timestamps import epoch_unit
from opqueue.readers.table.cells import Grid, quoted
from opqueue.readers.table.columns.headers import DURATIONS, INSTANTS, ROLES, same_name, understand
from opqueue.readers.table.columns.kinds import Kind, filled, kind_of
from opqueue.readers.table.columns.vocabulary import event_of, outcome_of

_SHOWN_COLUMNS = 30
_KINDS: dict[str, tuple[Kind, ...]] = {
    **dict.fromkeys(INSTANTS, ("stamp", "clock", "number", "span", "date", "empty")),
    **dict.fromkeys(DURATIONS, ("number", "span", "clock", "empty")),
    "date": ("date", "stamp", "number"),
    "slots": ("number",),
    "gauge": ("number",),
    "upstream": ("number", "span"),
}


@dataclass(frozen=True)
class RoleColumn:
    name: str
    unit: int | None = None  # of its bare numbers, in nanoseconds, where that is known
    date: str | None = None  # the column that has the date of its times of day
    given: bool = False  # named by the user or by a format, and so not to be second-guessed


Roles = dict[str, RoleColumn]


def choose_roles(grid: Grid, given: Mapping[str, str]) -> Roles:
    roles = given_roles(grid, given)
    kind = cache(partial(_kind, grid))
    claims = sorted(
        (_strength(role, rank, kind(name)), ROLES.index(role), position, role, name)
        for position, name in enumerate(grid.names if grid.headed else ())
        for role, rank in understand(name).ranks.items()
        if _suits(grid, name, role, rank, kind(name))
    )
    claims = _on_one_clock(grid, claims, kind)
    for *_, role, name in claims:
        if role not in roles and all(column.name != name for column in roles.values()):
            roles[role] = RoleColumn(name, understand(name).unit)
    for *_, role, name in claims:
        if (
            role in INSTANTS
            and role in roles
            and (kind(roles[role].name), kind(name)) == ("clock", "date")
        ):
            roles[role] = replace(roles[role], date=name)
    for role in ("arrival", "start", "departure"):
        if {role, "time"} <= roles.keys() and (
            kind(roles[role].name),
            kind(roles["time"].name),
        ) == ("date", "clock"):
            roles[role] = replace(roles.pop("time"), date=roles[role].name)
    if "date" in roles and not any(kind(roles[r].name) == "clock" for r in INSTANTS if r in roles):
        date = roles.pop("date")
        if kind(date.name) in ("stamp", "date") and not roles.keys() & {*INSTANTS} - {"time"}:
            _date_as_time(roles, date, kind(roles["time"].name) if "time" in roles else "empty")
    if not roles.keys() & {*INSTANTS}:
        raise InputError(_no_times(grid, roles))
    return _without_surplus(grid, roles)


def given_roles(grid: Grid, given: Mapping[str, str]) -> Roles:
    roles = {}
    for role, text in given.items():
        if role not in ROLES:
            raise UsageError(f"--column: {role!r} is not a role. Use one of {', '.join(ROLES)}.")
        name, unit = _find(grid, text), None
        stem, _, suffix = text.rpartition(":")
        if name is None and (name := _find(grid, stem)) is not None:
            unit = UNIT_WORDS.get(suffix.strip().lower())
            if unit is None:
                raise UsageError(
                    f"--column: {suffix!r} is not a unit. Use ns, us, ms, s, min, h or d."
                )
        if name is None:
            close = difflib.get_close_matches(stem or text, grid.names[:500], 1)
            hint = f"Did you mean {quoted(close[0])}? " if close and grid.headed else ""
            raise InputError(
                f"{grid.name}: --column {role} names {quoted(stem or text)}, but there is no such "
                f"column. {hint}{describe_columns(grid)}"
            )
        roles[role] = RoleColumn(name, unit or understand(name).unit, given=True)
    return roles


def wanted_headers(given: Mapping[str, str]) -> tuple[str, ...]:
    return tuple(re.sub(r":[a-zµ]+$", "", text) for text in given.values())


def describe_columns(grid: Grid) -> str:
    names = grid.names[:_SHOWN_COLUMNS]
    more = f" and {len(grid.names) - len(names):,} more" if len(grid.names) > len(names) else ""
    if grid.headed:
        return f"Its columns are {', '.join(quoted(name, 30) for name in names)}{more}."
    firsts = ((grid.sample[name][:1].to_pylist() or [""])[0] for name in names)
    shown = (f"{at}={quoted(value, 20)}" for at, value in enumerate(firsts, 1))
    return f"Its first row has {', '.join(shown)}{more}."


def _find(grid: Grid, text: str) -> str | None:
    if text in grid.names:
        return text
    if re.fullmatch(r"\s*[0-9]{1,6}\s*", text):
        return grid.names[int(text) - 1] if 1 <= int(text) <= len(grid.names) else None
    if re.search(r":[a-zµ]+$", text) and text.rpartition(":")[0] in grid.names:
        return None
    return next((name for name in grid.names if same_name(name, text)), None)


def _kind(grid: Grid, name: str) -> Kind:
    kind = kind_of(grid.sample[name]) if name in grid.sample else "empty"
    if kind == "number" and re.search(r"date|day", name, re.IGNORECASE):
        days = (
            re.fullmatch(r"[2-6]\d{4}(\.0*)?|20\d{6}", v) for v in filled(grid.sample[name], 50)
        )
        return "date" if all(days) else kind
    return kind


def _on_one_clock(grid: Grid, claims: list[Any], kind: Callable[[str], Kind]) -> list[Any]:
    """Beside stamps, small numbers under `time` or `received` are some other measure."""
    instants = {(role, name) for *_, role, name in claims if role in INSTANTS}
    dated = {name for _, name in instants if kind(name) == "stamp" or _are_epochs(grid, name)}
    odd = {
        (role, name)
        for role, name in instants
        if dated and name not in dated and kind(name) in ("number", "span")
        if role == "time" or understand(name).ranks[role] > 0
    }
    return [claim for claim in claims if claim[-2:] not in odd]


def _strength(role: str, rank: int, kind: Kind) -> tuple[bool, bool, int]:
    """Less is stronger. `response_time` is a departure only if it cannot be a duration."""
    return kind == "date" and role != "date", kind == "empty" and rank > 0, rank


def _suits(grid: Grid, name: str, role: str, rank: int, kind: Kind) -> bool:
    ranks = understand(name).ranks
    if role in INSTANTS and kind not in ("stamp", "date") and ranks.keys() & {*DURATIONS}:
        return kind == "number" and _are_epochs(grid, name)
    if role in INSTANTS and kind == "number" and understand(name).unit is None and _is_count(name):
        return _are_epochs(grid, name)
    if role in DURATIONS and kind == "number" and ranks.keys() & {*INSTANTS}:
        return not _are_epochs(grid, name)
    if role in _KINDS:
        return kind in _KINDS[role] or (
            same_name(name, role) and role not in ("service", "upstream") and kind == "text"
        )
    values = filled(grid.sample[name]) if name in grid.sample else []
    if role == "event" and rank > 2:
        events = [event_of(value) for value in values]
        return _mostly(events) and len({event[0] for event in events if event}) > 1
    if role == "outcome" and rank > 0:
        return _mostly([outcome_of(value, name) for value in values])
    return role != "station" or rank == 0 or kind == "text" or not same_name(name, "service")


def _is_count(name: str) -> bool:
    """Whether numbers under this header are more likely how many than when."""
    words = "in|out|completed?|done|left|requested|closed|answered|sent|received|recv|entry"
    return bool(re.fullmatch(words, name, re.IGNORECASE))


def _mostly(meanings: list) -> bool:
    return sum(meaning is not None for meaning in meanings) > 0.7 * len(meanings)


def _are_epochs(grid: Grid, name: str) -> bool:
    values = filled(grid.sample[name], 50) if name in grid.sample else []
    wholes = [re.split(r"[.,]", value)[0] for value in values]
    recent = [
        whole[:1] == "1" and len(whole) % 3 == 1 and epoch_unit(len(whole)) for whole in wholes
    ]
    return bool(values) and all(recent) and len({whole[:2] for whole in wholes}) <= 2


def _date_as_time(roles: Roles, date: RoleColumn, time: Kind) -> None:
    if time != "stamp" and not ("time" in roles and roles["time"].given):
        roles["time"] = date


def _without_surplus(grid: Grid, roles: Roles) -> Roles:
    """Without the columns whose headers only seemed to name a role, given the others."""
    lasting = roles.keys() & {*DURATIONS} or len(roles.keys() & {*INSTANTS} - {"time"}) > 1
    if "event" in roles and lasting and not roles["event"].given:
        event = roles.pop("event")
        if "outcome" in understand(event.name).ranks:
            roles.setdefault("outcome", event)
    if "event" in roles:
        stamp = next(roles[role] for role in reversed(INSTANTS) if role in roles)
        timed = (*INSTANTS, *DURATIONS, "upstream")
        return {r: c for r, c in roles.items() if r not in timed} | {"time": stamp}
    if "time" in roles and ("arrival" in roles or {"start", "departure"} <= roles.keys()):
        del roles["time"]
    vague = (
        "response" in roles and not roles["response"].given and _is_vague(roles["response"].name)
    )
    if (
        vague
        and {"arrival", "departure"} <= roles.keys()
        and roles.keys() & {"start", "wait", "service"}
    ):
        del roles["response"]
    elif (
        vague
        and roles.keys() & {"start", "wait"}
        and roles.keys() & {"arrival", "time"}
        and not roles.keys() & {"service", "departure"}
    ):
        name = roles["response"].name
        raise InputError(
            f"{grid.name}: {quoted(name)} may or may not include the wait. If it does, pass "
            f"--column response={flag_name(name)}; if not, --column service={flag_name(name)}."
        )
    return roles


def flag_name(name: str) -> str:
    """A column's name as it is typed in a shell."""
    return name if re.fullmatch(r"[\w.@/-]{1,80}", name) else quoted(name, 80)


def _is_vague(name: str) -> bool:
    return bool(re.match(r"dur|elapsed", name, re.IGNORECASE))


def _no_times(grid: Grid, roles: Roles) -> str:
    likely = [
        name
        for name in grid.names[:200]
        if name in grid.sample
        and (kind_of(grid.sample[name]) in ("stamp", "date") or _are_epochs(grid, name))
    ]
    if len(likely) > 1:
        example = (
            f"--column arrival={flag_name(likely[0])} --column departure={flag_name(likely[-1])}"
        )
    else:
        spare = "NAME" if grid.headed else "POSITION"
        example = f"--column arrival={flag_name(likely[0]) if likely else spare}"
        example += "" if roles.keys() & {*DURATIONS} else f" --column response={spare}:ms"
    cause = "no header says when requests arrived" if grid.headed else "the table has no header"
    return f"{grid.name}: {cause}. {describe_columns(grid)} Say which is which, as in {example}."
