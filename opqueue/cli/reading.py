"""The options that say how to read a log."""

from typing import Any

import click

from opqueue.errors import UsageError

READING_OPTIONS = {
    "format": click.option("--format", metavar="NAME", help="See `opqueue formats`. [detected]"),
    "log_format": click.option(
        "--log-format", metavar="STRING", help="An nginx log_format or Apache LogFormat, pasted."
    ),
    "columns": click.option(
        "--column",
        "columns",
        multiple=True,
        metavar="ROLE=NAME[:UNIT]",
        help="Which header, JSON path or position from 1 plays a role. Repeatable.",
    ),
    "tz": click.option("--tz", metavar="ZONE", help="Zone of stamps with none, and of the report."),
}


def reading_arguments(given: dict[str, Any]) -> dict[str, Any]:
    """The keyword arguments of `opqueue.read` for the values of READING_OPTIONS."""
    for column in given["columns"]:
        if "=" not in column:
            raise UsageError(f"--column: {column!r} has no role. Write it like arrival=Timestamp.")
    return {**given, "columns": dict(column.split("=", 1) for column in given["columns"])}
