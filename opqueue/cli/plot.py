"""`opqueue plot`: one figure as a picture."""

import click

from opqueue.cli.options.selection import TraceOptions, reads

KINDS = {
    "timeline": "N(t), Y(t), rates and response times, with busy periods shaded",
    "cumulative": "arrivals and departures so far, and the area between them",
    "requests": "a bar for each request's wait and service",
    "distribution": "response times per class, with a logarithmic tail",
    "heatmap": "response times over time",
    "utilization": "response against utilization, under the models' curves",
    "capacity": "throughput against the number present, and where it levels off",
    "states": "the time spent at each N, against the model's",
    "wait-by-service": "W(S): the mean wait by service time",
    "busy-periods": "their lengths",
}


@click.command(
    "plot", epilog="\b\nKinds:\n" + "\n".join(f"  {k:16} {what}" for k, what in KINDS.items())
)
@click.argument("inputs", nargs=-1, required=True, metavar="INPUT...")
@click.option("-o", "--output", required=True, metavar="FILE", help="A .png, .svg or .pdf file.")
@click.option(
    "--kind",
    type=click.Choice(list(KINDS)),
    default="timeline",
    metavar="KIND",
    help="One of those below. [timeline]",
)
@reads
def command(inputs: tuple[str, ...], output: str, kind: str, reading: TraceOptions) -> None:
    """Draw the timeline, or another figure, to a file.

    \b
    Examples:
      opqueue plot access.log -o timeline.png
      opqueue plot access.log --kind requests --from 14:30 --to 14:30:05 -o slow.svg
    """
    from opqueue.api.views import picture_format, save_plot

    picture_format(output)
    save_plot(reading.analyze(inputs), kind, output)
