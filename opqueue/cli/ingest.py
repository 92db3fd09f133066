from collections.abc import Callable
from typing import Any

import click

import opqueue
from opqueue.cli.options.reading import READING_OPTIONS, reading_arguments
from opqueue.cli.options.selection import SELECTION_OPTIONS


def _reading_options(function: Callable[..., None]) -> Callable[..., None]:
    for option in reversed([*SELECTION_OPTIONS.values(), *READING_OPTIONS.values()]):
        function = option(function)
    return function


@click.command("ingest", short_help="Save logs as a Parquet store, or add them to one.")
@click.argument("inputs", nargs=-1, required=True, metavar="INPUT...")
@click.option("-o", "--output", required=True, metavar="STORE", help="A .parquet file or a folder.")
@click.option("--scheduler", metavar="ADDRESS", help="Share the files over Dask, or 'local'.")
@_reading_options
def command(inputs: tuple[str, ...], output: str, scheduler: str | None, **given: Any) -> None:
    """Save logs as a Parquet store, which every command reads much faster.

    A STORE that ends in .parquet is one file, and is replaced. Any other is a folder, which gains
    what it does not have yet: a log that has grown or been rotated counts nothing twice.

    \b
    Examples:
      opqueue ingest access.log -o monday.parquet
      opqueue ingest /var/log/nginx/access.log* -o store/
    """
    from opqueue.api.output import plain, tell, warn

    arguments = reading_arguments(given)
    trace = opqueue.ingest(list(inputs), output, scheduler=scheduler, **arguments)
    meta = trace.meta
    lines, skipped, rejected = (meta.total(count) for count in ("lines", "skipped", "rejected"))
    tell(f"Read as {meta.format}: {meta.reading}.")
    counts = f"{len(trace):,} requests from {lines:,} lines"
    summary = f"{output} holds {counts} ({skipped:,} skipped, {rejected:,} rejected)."
    click.echo(plain(summary))
    warn(meta.warnings, "\n")
