"""Record the runs that are missing, then set what opqueue says beside what really happened.

Recording all of them takes about an hour. Delete benchmarks/data/validation and
benchmarks/data/shapes to start afresh.
"""

import click

from benchmarks import CHECKOUT
from benchmarks.markdown import rewrite
from benchmarks.validation import series, shapes

PARTS = {"series": series.tables, "shapes": shapes.tables}


@click.command(help=__doc__)
@click.argument("parts", nargs=-1, type=click.Choice(list(PARTS)))
@click.option("--write", is_flag=True, help="Put the tables into docs/validation.md.")
def main(parts: tuple[str, ...], write: bool) -> None:
    for part in parts or PARTS:
        for name, text in PARTS[part]().items():
            click.echo(f"{text}\n")
            if write:
                rewrite(CHECKOUT / "docs" / "validation.md", name, text)


if __name__ == "__main__":
    main()
