"""The options that `replay` and `size` share: what to change about the traced system."""

import itertools
import re
from collections.abc import Callable
from typing import Any

import click

from opqueue.disciplines import DISCIPLINES
from opqueue.errors import UsageError
from opqueue.units import either

_OPTIONS = (
    click.option(
        "--cores", metavar="N", help="Service is computing, on N cores a host that all share."
    ),
    click.option(
        "--load", metavar="X", help="Multiply the arrival rate, or the users: 1.3 is 30% more."
    ),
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
        help="Pick a host, or a server with a queue of its own: random, round-robin, jsq, jsq2 or "
        "jiq; or shared. [as traced]",
    ),
    click.option(
        "--users",
        metavar="N",
        help="How many users waited for each answer in the log, or open for none. [inferred]",
    ),
    click.option("--seed", default=0, metavar="N", help="Of the draws of hosts and pauses. [0]"),
)


def changes(command: Callable[..., None]) -> Callable[..., None]:
    for option in reversed(_OPTIONS):
        command = option(command)
    return command


def change_arguments(given: dict[str, Any]) -> dict[str, Any]:
    """The keyword arguments of `opqueue.replay` for these options."""
    costs = dict(_by_class(given["cost"], "--cost"))
    if "" in costs:
        raise UsageError(f"--cost: {costs['']!r} names no class. Write it like 'GET /cart=5'.")
    arguments = {**given, "speed": _combinations(given["speed"], "--speed"), "cost": costs}
    if "to_servers" in given:
        # A comma before a name begins another pool. Of several plain counts the last holds.
        texts = [part for text in given["to_servers"] for part in re.split(r",(?=[^,]*=)", text)]
        plain, named = ([text for text in texts if ("=" in text) == kind] for kind in (False, True))
        arguments["to_servers"] = _combinations((*plain[-1:], *named), "--to-servers")
    return arguments


def _combinations(texts: tuple[str, ...], option: str) -> list[dict[str, str]]:
    """Of the values, joined by commas, that each name has. No name is `*`."""
    values = {name or "*": text.split(",") for name, text in _by_class(texts, option)}
    return [dict(zip(values, each, strict=True)) for each in itertools.product(*values.values())]


def _by_class(texts: tuple[str, ...], option: str) -> list[tuple[str, str]]:
    pairs = [text.rpartition("=")[::2] for text in texts]
    if len({name for name, _ in pairs}) < len(pairs):
        raise UsageError(f"{option} is given twice for the same requests. Give it once.")
    return [(name, value) for name, value in pairs]
