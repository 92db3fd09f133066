"""Record real servers in the shapes that sites run, each as NAME.log.gz and NAME.json."""

import gzip
import json
import tempfile
from contextlib import ExitStack
from pathlib import Path

import click

from benchmarks import DATA
from benchmarks.recorder.shapes.catalog import SHAPES, Shape
from benchmarks.recorder.shapes.measure import measure
from benchmarks.recorder.shapes.servers import NotInstalled, start

MOST_LAG = 0.005  # seconds, at the 99th percentile


@click.command(help=__doc__)
@click.argument("names", nargs=-1, type=click.Choice(list(SHAPES)))
@click.option("--into", type=click.Path(file_okay=False, path_type=Path), default=DATA / "shapes")
def main(names: tuple[str, ...], into: Path) -> None:
    for name in names or SHAPES:
        record(SHAPES[name], into)


def record(shape: Shape, into: Path) -> None:
    into.mkdir(parents=True, exist_ok=True)
    name = shape.name
    with tempfile.TemporaryDirectory() as folder, ExitStack() as running:
        try:
            port, pools = start(shape, Path(folder), running)
        except NotInstalled as command:
            click.echo(f"{name}: skipped; it needs `{command}`", err=True)
            return
        with Path(folder, "stdout").open() as log:
            lines, measured = measure(shape, port, log)
    truth = {"description": shape.description, "pools": pools, **measured}
    (into / f"{name}.log.gz").write_bytes(gzip.compress("".join(lines).encode(), mtime=0))
    (into / f"{name}.json").write_text(json.dumps(truth, indent=2) + "\n")
    click.echo(f"{name}: {len(lines)} requests, mean {1000 * truth['mean']:.1f} ms", err=True)
    if (truth["client_lag_p99"] or 0) > MOST_LAG:
        click.echo(f"{name}: the client fell behind its schedule; record it again", err=True)


if __name__ == "__main__":
    main()
