"""The formats that the modules of `formats/` declare."""

import difflib
import functools
import importlib
import pkgutil

from opqueue.errors import UsageError
from opqueue.readers import formats
from opqueue.readers.format import Format


@functools.cache
def all_formats() -> tuple[Format, ...]:
    names = sorted(module.name for module in pkgutil.iter_modules(formats.__path__))
    modules = (importlib.import_module(f"{formats.__name__}.{name}") for name in names)
    return tuple(format for module in modules for format in module.FORMATS)


def format_named(name: str) -> Format:
    known = {alias: format for format in all_formats() for alias in (format.name, *format.aliases)}
    if name.lower() in known:
        return known[name.lower()]
    close = difflib.get_close_matches(name.lower(), known, 1)
    hint = f"Did you mean {close[0]}? " if close else ""
    raise UsageError(f"--format: {name!r} is not a format. {hint}`opqueue formats` lists them.")
