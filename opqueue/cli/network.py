"""`opqueue network`: solve a model of several stations, or measure one."""

import click

import opqueue
from opqueue.cli.options.selection import TraceOptions, json_option, reads

_SHOWN_STATES = 15


@click.group("network", short_help="Solve or measure a network of queues.")
def command() -> None:
    """Networks of queues: measure one from spans, and solve its model.

    \b
    Examples:
      opqueue network measure spans.jsonl -o shop.toml --plot graph.png
      opqueue network solve shop.toml --load 1:3
    """


@command.command("solve", short_help="Solve a model file.")
@click.argument("model", metavar="MODEL.toml")
@click.option("--population", metavar="N|FROM:TO[:STEP]", help="In place of the model's.")
@click.option("--load", metavar="X|FROM:TO[:STEP]", help="Multiplies the arrival rates.")
@click.option(
    "--state",
    "states",
    multiple=True,
    metavar="STATION=N,...",
    help="Give the chance of this state; other stations are empty. Repeatable.",
)
@click.option("--plot", metavar="FILE", help="Draw a sweep as .png, .svg or .pdf.")
@json_option
def solve(
    model: str,
    population: str | None,
    load: str | None,
    states: tuple[str, ...],
    plot: str | None,
    as_json: bool,
) -> None:
    """Solve an open, closed or mixed network. A range makes a sweep.

    \b
    A model file:
      population = 80
      [stations.think]
      service = "10s"
      servers = "inf"
      routes = { app = 1.0 }
      [stations.app]
      service = "4s"
      servers = 8
      routes = { think = 1.0 }

    \b
    Example:
      opqueue network solve shop.toml --population 1:100 --plot sweep.png
    """
    from opqueue.api import network
    from opqueue.cli.main import tell
    from opqueue.models.product_form.solve import joint_states
    from opqueue.report.charts import style
    from opqueue.report.data import to_json
    from opqueue.report.network import network_data, network_text

    if plot:
        style.picture_format(plot)
    asked = [network.state_of(text) for text in states]
    solved, sweep = network.solve(model, population, load, sweep=bool(plot))
    if any(solved.probability(state) is None for state in asked):
        raise opqueue.UsageError(
            "--state needs a stable open network, or a closed one with one class. Leave it out."
        )
    listed = asked or joint_states(solved)
    if plot and sweep:
        from opqueue.report.charts.network import sweep_figure

        style.save(sweep_figure(solved, sweep), plot)
        tell(f"Wrote {plot}.")
    if as_json:
        click.echo(to_json(network_data(solved, listed, sweep)))
    else:
        click.echo(network_text(solved, listed if len(listed) <= _SHOWN_STATES else asked, sweep))


@command.command("measure", short_help="Measure a network from spans or a table.")
@click.argument("inputs", nargs=-1, required=True, metavar="INPUT...")
@click.option(
    "--sample-rate", default=1.0, metavar="X", help="The share of requests that were traced. [1]"
)
@click.option(
    "--pool",
    "pools",
    multiple=True,
    metavar="STATION=N",
    help="A station's servers, or inf. Repeatable; --servers sets the others'.",
)
@click.option("-o", "--output", metavar="FILE.toml", help="Write the model, for `network solve`.")
@click.option("--plot", metavar="FILE", help="Draw the service graph as .png, .svg or .pdf.")
@json_option
@reads
def measure(
    inputs: tuple[str, ...],
    reading: TraceOptions,
    sample_rate: float,
    pools: tuple[str, ...],
    output: str | None,
    plot: str | None,
    as_json: bool,
) -> None:
    """Measure visits, routing, own times, demands and the bottleneck, and test the product form.

    INPUT holds OTLP JSON, Jaeger or Zipkin spans, or is a table with id and station.

    \b
    Example:
      opqueue network measure jaeger.json --sample-rate 0.1 --pool db=8 -o shop.toml
    """
    from opqueue.api import network
    from opqueue.cli.main import tell
    from opqueue.report import network_measured
    from opqueue.report.analysis.summary import warning_text
    from opqueue.report.charts import style
    from opqueue.report.data import to_json

    if plot:
        style.picture_format(plot)
    if output and not output.lower().endswith(".toml"):
        raise opqueue.UsageError(f"-o writes the model, so end {output} in .toml. See also --plot.")
    servers = network.pools_of(pools)
    measured = network.measure(reading.analyze(inputs), servers, sample_rate)
    if output:
        network.save_model(measured, output)
        tell(f"Wrote {output}.")
    if plot:
        from opqueue.report.charts.network import graph_figure

        style.save(graph_figure(measured), plot)
        tell(f"Wrote {plot}.")
    if as_json:
        click.echo(to_json(network_measured.measured_data(measured)))
    else:
        click.echo(network_measured.measured_text(measured))
    if measured.warnings:
        click.echo("\n" + warning_text(measured.warnings), err=True)
