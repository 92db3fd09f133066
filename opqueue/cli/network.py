"""`opqueue network`: solve a model of several stations, or measure one."""

import click

from opqueue.cli.options.selection import TraceOptions, json_option, reads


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
    from opqueue.api.output import show

    show(network.solve(model, population, load, states, plot), as_json)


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
    from opqueue.api.output import show

    show(
        network.measure(lambda: reading.analyze(inputs), pools, sample_rate, output, plot), as_json
    )
