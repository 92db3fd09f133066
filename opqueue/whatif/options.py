"""The arguments of `replay` and `size`, checked and spread into scenarios."""

import itertools
import math
from collections.abc import Callable, Iterable, Mapping
from functools import partial
from typing import Any

from opqueue.disciplines import DISCIPLINES
from opqueue.errors import UsageError
from opqueue.measures.targets import Target, parse_target
from opqueue.simulation.system import AMPLE, DISPATCHES, MOST_PER_HOST, MOST_QUEUES
from opqueue.trace.trace import Trace
from opqueue.units import parse_duration
from opqueue.whatif.scenario import EVERY_CLASS, Scenario
from opqueue.whatif.users import OPEN

MOST_SCENARIOS = 100
_ALL = "all"
_USED_BY = {
    option: [name for name, row in DISCIPLINES.items() if row.option == option]
    for option in ("quantum", "priority", "cost")
}


def parse_options(given: Mapping[str, Any]) -> dict[str, list[Any]]:
    """By field of `Scenario`, the values to try. This needs no trace, so a typing error shows
    before a long read."""
    parse_users(given["users"])
    priority = tuple(map(str, _listed(given["priority"])))
    options: dict[str, list[Any]] = {
        "priority": [priority] if priority else [],
        "cost": [_factors(given["cost"], "--cost")] if given["cost"] else [],
        "seed": [_count(given["seed"], "--seed", 0)],
    }
    for name, (option, parse) in _PARSERS.items():
        value = given.get(option[2:].replace("-", "_"))
        values = value.split(",") if isinstance(value, str) else _listed(value)
        options[name] = [parse(item, option) for item in values]
    if _ALL in options["dispatch"]:
        options["dispatch"] = list(DISPATCHES)
    _settle_disciplines(options)
    return {name: values for name, values in options.items() if values}


def parse_sizing(given: Mapping[str, Any]) -> tuple[dict[str, list[Any]], list[Target], int | None]:
    """The options, the targets, and the nanoseconds of a schedule's intervals."""
    options = parse_options(given)
    for name, values in options.items():
        if len(values) > 1 or _ALL in values:
            option = _PARSERS[name][0]
            raise UsageError(f"{option}: size takes one value. Compare several with replay.")
    targets = [parse_target(str(text)) for text in dict.fromkeys(_listed(given["target"]))]
    if not targets:
        raise UsageError("--target: there is none. Give one, such as 'p99<200ms'.")
    every = given["every"]
    return options, targets, None if every is None else parse_duration(every, "--every")


def scenarios(options: Mapping[str, list[Any]], trace: Trace) -> list[Scenario]:
    """One for each combination of the values."""
    options = dict(options)
    if _ALL in options.get("discipline", ()):
        options["discipline"] = _applicable(options, trace)
    if (count := math.prod(map(len, options.values()))) > MOST_SCENARIOS:
        raise UsageError(
            f"These values make {count:,} scenarios, and the limit is {MOST_SCENARIOS}. Give fewer."
        )
    combinations = itertools.product(*options.values())
    return [_scenario(dict(zip(options, values, strict=True))) for values in combinations]


def _scenario(values: dict[str, Any]) -> Scenario:
    pools = dict(values.pop("servers", {}))
    return Scenario(pools.pop("*", None), pools, **values)


def parse_users(value: Any) -> int | None:
    if value is None or str(value).strip().lower() == "open":
        return None if value is None else OPEN
    return _count(value, "--users", most=1_000_000)


def _settle_disciplines(options: dict[str, list[Any]]) -> None:
    """An option that only one discipline has implies it."""
    implied = [users[0] for name, users in _USED_BY.items() if options[name]]
    options["discipline"] = chosen = options["discipline"] or implied
    for name, users in _USED_BY.items():
        if options[name] and not {*users, _ALL} & {*chosen}:
            raise UsageError(f"--{name} has no effect without --discipline {users[0]}. Add that.")


def _applicable(options: Mapping[str, list[Any]], trace: Trace) -> list[str]:
    """What `all` stands for: the disciplines that this trace and these options can tell apart."""
    wide, ranked = "slots" in trace.counts, "priority" in options
    unranked = ("priority", "cost") if len(trace.labels["class"]) < 2 else ("priority",)
    return [
        name
        for name, row in DISCIPLINES.items()
        if name in options["discipline"]
        or not ((wide and row.interrupting) or (not ranked and row.option in unranked))
    ]


def _listed(value: Any) -> list[Any]:
    several = isinstance(value, Iterable) and not isinstance(value, str | Mapping)
    return list(value) if several else [] if value is None else [value]


def _number(value: Any) -> float:
    try:
        return float(value)
    except (TypeError, ValueError):
        return math.nan


def _count(value: Any, option: str, least: int = 1, most: int = AMPLE) -> int:
    number = _number(value)
    if not (least <= number <= most and number.is_integer()):
        raise UsageError(
            f"{option}: {value!r} is not a count. Give a whole number from {least} to {most:,}."
        )
    return int(number)


def _counts(value: Any, option: str) -> dict[str, int]:
    by_pool = value if isinstance(value, Mapping) else {"*": value}
    return {str(name): _count(count, option) for name, count in by_pool.items()}


def _factor(value: Any, option: str) -> float:
    if not 1e-6 <= (number := _number(value)) <= 1e6:
        raise UsageError(
            f"{option}: {value!r} is not a multiple. Give a number above 0: 1.3 is 30% more."
        )
    return number


def _factors(value: Any, option: str) -> dict[str, float]:
    by_class = value if isinstance(value, Mapping) else {EVERY_CLASS: value}
    return {str(name): _factor(factor, option) for name, factor in by_class.items()}


def _quantum(value: Any, option: str) -> int:
    if not (nanoseconds := parse_duration(value, option)):
        raise UsageError(f"{option}: {value!r} is no time. For its limit, use --discipline ps.")
    return nanoseconds


def _one_of(names: tuple[str, ...]) -> Callable[[Any, str], str]:
    def parse(value: Any, option: str) -> str:
        if (name := str(value).strip().lower()) not in (*names, _ALL):
            raise UsageError(f"{option}: {value!r} is not one of {', '.join(names)} or {_ALL}.")
        return name

    return parse


_PARSERS: dict[str, tuple[str, Callable[[Any, str], Any]]] = {
    "load": ("--load", _factor),
    "speed": ("--speed", _factors),
    "servers": ("--to-servers", _counts),
    "hosts": ("--to-hosts", partial(_count, most=MOST_QUEUES)),
    "cores": ("--cores", partial(_count, most=MOST_PER_HOST)),
    "dispatch": ("--dispatch", _one_of(DISPATCHES)),
    "discipline": ("--discipline", _one_of(tuple(DISCIPLINES))),
    "quantum": ("--quantum", _quantum),
    "capacity": ("--capacity", _count),
    "timeout": ("--timeout", parse_duration),
}
