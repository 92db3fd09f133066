from typing import Any

import click

import opqueue
from opqueue.cli.options.changes import change_arguments, changes
from opqueue.cli.options.selection import TraceOptions, json_option, reads


@click.command("replay", short_help="Predict the effect of more servers, load or speed.")
@click.argument("inputs", nargs=-1, required=True, metavar="INPUT...")
@click.option("--to-servers", metavar="N", help="How many servers to try. [as traced]")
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
      opqueue replay haproxy.log --discipline all
      opqueue replay haproxy.log --speed 'GET /search=2' -o faster.html
    """
    from opqueue.api.output import TRACE_SUFFIXES, suffix_of
    from opqueue.api.whatif import REPLAY_SUFFIXES
    from opqueue.cli.main import tell
    from opqueue.report.analysis.summary import warning_text
    from opqueue.report.data import to_json
    from opqueue.report.whatif import phrases, replay_text
    from opqueue.whatif.options import parse_options

    arguments = change_arguments(given)
    parse_options(arguments)  # fail before a long read
    suffix = suffix_of(output, REPLAY_SUFFIXES) if output else None
    replay = opqueue.replay(reading.read(inputs), **arguments, **reading.selection)
    if output:
        replay.save(output)
        tell(f"Wrote {output}.")
    if as_json or suffix in (None, *TRACE_SUFFIXES):
        click.echo(to_json(replay.to_dict()) if as_json else replay_text.text(replay._result))
    if warnings := phrases.warnings(replay._result):
        click.echo("\n" + warning_text(warnings), err=True)
