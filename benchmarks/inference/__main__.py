"""Print the tables of docs/inference.md."""

import click

from benchmarks.inference import pools, shapes

TABLES = ("pools", "shapes", "decoys")


@click.command(help=__doc__)
@click.argument("tables", nargs=-1, type=click.Choice(TABLES))
@click.option("--requests", default=200_000, help="In each simulation of one pool or a decoy.")
@click.option("--seed", default=2024)
@click.option("--delay", is_flag=True, help="Add a fixed delay outside each single pool.")
def main(tables: tuple[str, ...], requests: int, seed: int, delay: bool) -> None:
    made = {
        "pools": pools.accuracy(requests, seed, delay),
        "shapes": shapes.accuracy(seed + 200),
        "decoys": pools.false_findings(requests, seed),
    }
    for name in tables or TABLES:
        for text in made[name]:
            click.echo(f"{text}\n")


if __name__ == "__main__":
    main()
