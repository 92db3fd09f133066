"""Writes a trace that replay or the generator made."""

import os

from opqueue.errors import UsageError
from opqueue.runtime.files import Location, atomic_writer
from opqueue.trace.trace import Trace

TRACE_SUFFIXES = (".parquet", ".csv")


def suffix_of(location: Location, allowed: tuple[str, ...]) -> str:
    suffix = os.path.splitext(location)[1].lower()
    if suffix not in allowed:
        raise UsageError(
            f"-o: cannot tell what to write to {os.fspath(location)!r}. "
            f"End the name in {', '.join(allowed[:-1])} or {allowed[-1]}."
        )
    return suffix


def save_trace(trace: Trace, location: Location) -> None:
    """As a store or as CSV, by the name's ending."""
    if suffix_of(location, TRACE_SUFFIXES) == ".parquet":
        from opqueue.trace.store import write_store

        write_store(trace, location)
        return
    from opqueue.report.render.csv import trace_csv

    with atomic_writer(location) as sink:
        for lines in trace_csv(trace):
            sink.write(lines)
