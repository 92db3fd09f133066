import click

from opqueue.cli.options.selection import TraceOptions, json_option, reads


@click.command("report", short_help="Measure, check and explain a log.")
@click.argument("inputs", nargs=-1, required=True, metavar="INPUT...")
@json_option
@click.option("-o", "--output", metavar="FILE", help="Write .html, .md, .json or .txt instead.")
@click.option(
    "--require",
    multiple=True,
    metavar="COND",
    help="Exit with 1 unless this holds: 'p99<200ms', 'utilization<0.8', stability. Repeatable.",
)
@click.option(
    "--gauge", metavar="FILE", help="Sampled concurrency (time, count) to check N against."
)
@click.option("--scheduler", metavar="ADDRESS", help="Run on this Dask cluster, or 'local'.")
@reads
def command(
    inputs: tuple[str, ...],
    reading: TraceOptions,
    as_json: bool,
    output: str | None,
    require: tuple[str, ...],
    gauge: str | None,
    scheduler: str | None,
) -> None:
    """Report on the queue behind a log: load, waiting, checks, models and findings.

    INPUT is a log, a store, a folder, a glob or - for standard input.

    \b
    Examples:
      opqueue report /var/log/nginx/access.log*
      opqueue report haproxy.log --from 14:00 --to 15:00 -o incident.html
    """
    from opqueue.api.output import REPORT_SUFFIXES, show, suffix_of, tell
    from opqueue.api.require import parse_requirement, unmet

    requirements = [parse_requirement(text) for text in require]
    if output:
        suffix_of(output, REPORT_SUFFIXES)
    analysis = reading.analyze(inputs, gauge=gauge, scheduler=scheduler)
    show(analysis, as_json, output)
    failures = unmet(analysis, requirements)
    for failure in failures:
        tell(f"Not met: {failure}")
    if failures:
        raise SystemExit(1)
