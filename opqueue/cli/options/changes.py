"""The options that `replay` and `size` share: what to change about the traced system."""

import itertools
from collections.abc import Callable
from typing import Any

import click

from opqueue.disciplines import DISCIPLINES
from opqueue.errors import UsageError
from opqueue.units import either

_OPTIONS = (
    click.option("--load", metavar="X", help="Multiply the arrival rate: 1.3 is 30% more."),
    click.option(
        "--speed",
        multiple=True,
        metavar="[CLASS=]X",
        help="Divide service times, of all or of a class: 2 is twice as fast. Repeatable.",
    ),
    click.option("--discipline", metavar="D", help=f"{either(list(DISCIPLINES))}. [as traced]"),
    click.option(
        "--quantum", metavar="Q", help="The turn of rr. [about a quarter of mean service]"
    ),
    click.option(
        "--priority",
        multiple=True,
        metavar="CLASS",
        help="Classes, the most urgent first; the rest come last. Repeatable. [by name]",
    ),
    click.option(
        "--cost", multiple=True, metavar="CLASS=X", help="Weight of delay, for cmu. Repeatable. [1]"
    ),
    click.option(
        "--capacity", metavar="K", help="Reject arrivals that find K there, waiting or in service."
    ),
    click.option("--timeout", metavar="T", help="Requests give up after waiting this long."),
    click.option(
        "--dispatch",
        metavar="RULE",
        help="A queue per server, chosen by random, round-robin, jsq, jsq2 or jiq. [shared]",
    ),
    click.option("--seed", default=0, metavar="N", help="Of the dispatcher's draws. [0]"),
)


def changes(command: Callable[..., None]) -> Callable[..., None]:
    for option in reversed(_OPTIONS):
        command = option(command)
    return command


def change_arguments(given: dict[str, Any]) -> dict[str, Any]:
    """The keyword arguments of `opqueue.replay` for these options."""
    speeds = {name or "*": text.split(",") for name, text in _by_class(given["speed"], "--speed")}
    costs = dict(_by_class(given["cost"], "--cost"))
    if "" in costs:
        raise UsageError(f"--cost: {costs['']!r} names no class. Write it like 'GET /cart=5'.")
    each = [
        dict(zip(speeds, values, strict=True)) for values in itertools.product(*speeds.values())
    ]
    return {**given, "speed": each, "cost": costs}


def _by_class(texts: tuple[str, ...], option: str) -> list[tuple[str, str]]:
    pairs = [text.rpartition("=")[::2] for text in texts]
    if len({name for name, _ in pairs}) < len(pairs):
        raise UsageError(f"{option} is given twice for the same requests. Give it once.")
    return [(name, value) for name, value in pairs]
