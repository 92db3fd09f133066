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
    from opqueue.api.views import print_timeline

    if every and at:
        raise UsageError("--every and --at ask for different tables. Give one of them.")
    print_timeline(reading.analyze(inputs), every, at, as_json)
