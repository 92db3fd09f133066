"""Operational queueing analysis of request logs. What `__all__` does not list is private."""

import importlib
from typing import TYPE_CHECKING, Any

from opqueue.errors import InputError, OpqueueError, OutputError, UsageError

if TYPE_CHECKING:
    from opqueue import models
    from opqueue.api.analysis import Analysis, analyze
    from opqueue.api.reading import ingest, read
    from opqueue.api.whatif import replay, size
    from opqueue.trace.trace import Trace

__all__ = [
    "Analysis",
    "InputError",
    "OpqueueError",
    "OutputError",
    "Trace",
    "UsageError",
    "analyze",
    "ingest",
    "models",
    "read",
    "replay",
    "size",
]

# Imported on first use, so that `opqueue --help` loads nothing heavy.
_HOMES = {
    "Analysis": "api.analysis",
    "analyze": "api.analysis",
    "ingest": "api.reading",
    "read": "api.reading",
    "replay": "api.whatif",
    "size": "api.whatif",
    "Trace": "trace.trace",
}


def __getattr__(name: str) -> Any:
    if name == "models":
        return importlib.import_module("opqueue.models")
    if name in _HOMES:
        return getattr(importlib.import_module(f"opqueue.{_HOMES[name]}"), name)
    raise AttributeError(f"module 'opqueue' has no attribute {name!r}")


def __dir__() -> list[str]:
    return __all__
