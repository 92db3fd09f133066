"""No command writes over a file that it reads."""

import functools
import glob
import os
from collections.abc import Iterator, Mapping
from typing import Any

import click

from opqueue.errors import OutputError

# The parameters that name files, in any command.
_READ = ("inputs", "before", "after", "gauge", "cycle", "model")
_WRITTEN = ("output", "plot", "rejects")
_NEVER_READ = (".html", ".md", ".png", ".svg", ".pdf")  # so they may lie in a folder of logs


def protecting(command: click.Command) -> click.Command:
    for inner in getattr(command, "commands", {}).values():
        protecting(inner)
    callback = command.callback
    if callback and not hasattr(callback, "protects"):

        @functools.wraps(callback)
        def checked(**given: Any) -> Any:
            # A store may be ingested into itself, and `ingest` guards the logs.
            _check({k: v for k, v in given.items() if (command.name, k) != ("ingest", "output")})
            return callback(**given)

        checked.protects = True  # type: ignore[attr-defined]
        command.callback = checked
    return command


def _check(given: Mapping[str, Any]) -> None:
    for output in filter(os.path.isfile, _names(given, _WRITTEN)):
        for name in _names(given, _READ):
            paths = [name] if os.path.exists(name) else glob.glob(name, recursive=True)
            if any(_holds(path, output) for path in paths):
                raise OutputError(
                    f"{output} is an input, and would be overwritten. Name another file."
                )


def _names(given: Mapping[str, Any], keys: tuple[str, ...]) -> Iterator[str]:
    for value in (given.get(key) or () for key in keys):
        yield from [value] if isinstance(value, str) else value


def _holds(path: str, output: str) -> bool:
    if not os.path.isdir(path):
        return os.path.exists(path) and os.path.samefile(path, output)
    inside = (os.path.join(folder, name) for folder, _, names in os.walk(path) for name in names)
    return not output.lower().endswith(_NEVER_READ) and any(_holds(f, output) for f in inside)
