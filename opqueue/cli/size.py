from typing import Any

import click

import opqueue
from opqueue.cli.options.changes import change_arguments, changes
from opqueue.cli.options.selection import TraceOptions, json_option, reads


@click.command("size", short_help="Find the fewest servers that meet a target.")
@click.argument("inputs", nargs=-1, required=True, metavar="INPUT...")
@click.option(
    "--target",
    multiple=True,
    required=True,
    metavar="COND",
    help="'p99<200ms', 'wait.mean<1s', 'loss<1%', 'utilization<0.8', 'CLASS:p95<1s'. Repeatable.",
)
@click.option("--every", metavar="T", help="Add a schedule, with a count for each such interval.")
@changes
@json_option
@reads
def command(
    inputs: tuple[str, ...],
    reading: TraceOptions,
    target: tuple[str, ...],
    every: str | None,
    as_json: bool,
    **given: Any,
) -> None:
    """Find the fewest servers with which a replay meets the targets, and the headroom of today's.

    \b
    Examples:
      opqueue size haproxy.log --target 'p99<200ms'
      opqueue size haproxy.log --target 'mean<50ms' --target 'utilization<0.7' --load 2
      opqueue size calls.csv --target 'wait.p95<1m' --every 1h
    """
    from opqueue.api.output import show
    from opqueue.api.whatif import check_options

    check_options(arguments := {"target": target, "every": every, **change_arguments(given)})
    show(opqueue.size(reading.read(inputs), **arguments, **reading.selection), as_json)
