from typing import Any

import click

import opqueue
from opqueue.cli.options.changes import change_arguments, changes
from opqueue.cli.options.selection import TraceOptions, json_option, reads


@click.command("replay", short_help="Predict the effect of more servers, load or speed.")
@click.argument("inputs", nargs=-1, required=True, metavar="INPUT...")
@click.option(
    "--to-servers",
    multiple=True,
    metavar="[POOL=]N",
    help="How many servers to try, in each pool or in one. Repeatable. [as traced]",
)
@click.option("--to-hosts", metavar="N", help="How many pools to try, behind the balancer.")
@changes
@json_option
@click.option(
    "-o",
    "--output",
    metavar="FILE",
    help="Write .html, .md or .json instead; or the replayed trace too, as .parquet or .csv.",
)
@reads
def command(
    inputs: tuple[str, ...], reading: TraceOptions, as_json: bool, output: str | None, **given: Any
) -> None:
    """Run a trace's own arrivals and service times through a changed system.

    Several values of an option, joined by commas, give one table that compares them; so does
    `all` for --discipline and --dispatch.

    \b
    Examples:
      opqueue replay haproxy.log --to-servers 6 --load 1.3
      opqueue replay haproxy.log --to-servers 3,4,6
      opqueue replay haproxy.log --to-servers 8 --cores 4
      opqueue replay nginx.log --to-hosts 4
      opqueue replay haproxy.log --discipline all
      opqueue replay haproxy.log --speed 'GET /search=2' -o faster.html
    """
    from opqueue.api.output import REPLAY_SUFFIXES, show, suffix_of
    from opqueue.api.whatif import check_options

    check_options(arguments := change_arguments(given))
    if output:
        suffix_of(output, REPLAY_SUFFIXES)
    show(opqueue.replay(reading.read(inputs), **arguments, **reading.selection), as_json, output)
