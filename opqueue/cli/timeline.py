import sys

import click

from opqueue.cli.options.selection import TraceOptions, json_option, reads
from opqueue.errors import UsageError


@click.command("timeline", short_help="Measures per interval or at an instant, as CSV.")
@click.argument("inputs", nargs=-1, required=True, metavar="INPUT...")
@click.option("--every", metavar="DURATION", help="The intervals' length. [up to 60 round ones]")
@click.option("--at", multiple=True, metavar="T", help="N, N_W and Y at this instant. Repeatable.")
@json_option
@reads
def command(
    inputs: tuple[str, ...],
    reading: TraceOptions,
    every: str | None,
    at: tuple[str, ...],
    as_json: bool,
) -> None:
    """Print the measures of each interval, or the state at given instants, as CSV.

    Durations are seconds and rates per second. A cell that the log cannot fill is empty.

    \b
    Examples:
      opqueue timeline access.log --every 1m > minutes.csv
      opqueue timeline access.log --at 14:03:20 --json
    """
    from opqueue.report.analysis.summary import warning_text
    from opqueue.report.render import timeline

    if every and at:
        raise UsageError("--every and --at ask for different tables. Give one of them.")
    analysis = reading.analyze(inputs)
    meta = analysis._prepared.trace.meta
    if at:
        write_points = timeline.points_json if as_json else timeline.points_csv
        sys.stdout.write(write_points(analysis._points(at), meta.clock))
    else:
        write = timeline.intervals_json if as_json else timeline.intervals_csv
        sys.stdout.writelines(write(analysis._intervals(every), meta.clock))
    if meta.warnings:
        click.echo(warning_text(meta.warnings), err=True)
