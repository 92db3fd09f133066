"""Record the samples and the test fixtures again: python -m benchmarks.recorder [NAME ...]"""

import gzip
import tempfile
from dataclasses import dataclass
from pathlib import Path

import click

from benchmarks import CHECKOUT
from benchmarks.recorder.app import MEAN_COST
from benchmarks.recorder.client import Traffic
from benchmarks.recorder.servers import Stack, record


@dataclass(frozen=True)
class Recording:
    stack: Stack
    requests: int
    load: float  # the app's nominal cost per worker; the servers add a little
    seed: int
    keep: dict[str, str]  # a log's name, and its place in the checkout


def _fixture(name: str, *logs: str) -> dict[str, str]:
    return {log: f"tests/data/recordings/{name}/{log}.gz" for log in logs}


def _small(name: str, front: str, seed: int, *logs: str) -> Recording:
    return Recording(Stack(front, 3), 300, 0.6, seed, _fixture(name, "client.csv", *logs))


def _pool(workers: int, *logs: str) -> Recording:
    keep = _fixture(f"pool-{workers}", "nginx.log", "gunicorn.log", *logs)
    return Recording(Stack("nginx", workers), 1000 + 250 * workers, 0.65, 10 + workers, keep)


RECORDINGS = {
    "haproxy-bursty": Recording(
        Stack("haproxy", 4), 5000, 0.6, 1, {"haproxy.log": "sample_traces/haproxy-bursty.log.gz"}
    ),
    "nginx-gunicorn-4": Recording(
        Stack("nginx", 4), 5000, 0.6, 2, {"nginx.log": "sample_traces/nginx-gunicorn-4.log.gz"}
    ),
    "pool-2": _pool(2),
    "pool-4": _pool(4, "nginx-seconds.log", "nginx-gauge.log"),
    "pool-8": _pool(8),
    "nginx": _small("nginx", "nginx", 21, "nginx.log", "nginx-seconds.log", "nginx.jsonl"),
    "apache": _small("apache", "apache", 22, "apache.log", "apache-usec.log"),
    "haproxy-http": _small("haproxy-http", "haproxy", 23, "haproxy.log"),
    "haproxy-tcp": _small("haproxy-tcp", "haproxy-tcp", 24, "haproxy.log"),
    "caddy": _small("caddy", "caddy", 25, "caddy.jsonl"),
    # Enough workers that nothing waits in the backlog, which gunicorn's log cannot see.
    "gunicorn": Recording(
        Stack("none", 16), 300, 0.1, 26, _fixture("gunicorn", "client.csv", "gunicorn.log")
    ),
}


@click.command(help=__doc__)
@click.argument("names", nargs=-1, type=click.Choice(list(RECORDINGS)))
def main(names: tuple[str, ...]) -> None:
    for name in names or RECORDINGS:
        recording = RECORDINGS[name]
        rate = recording.load * recording.stack.workers / MEAN_COST
        traffic = Traffic(recording.requests, rate, recording.seed)
        click.echo(f"{name}: {traffic.requests} requests in {traffic.seconds:.0f} s")
        with tempfile.TemporaryDirectory() as folder:
            record(recording.stack, traffic, Path(folder))
            for log, place in recording.keep.items():
                target = CHECKOUT / place
                target.parent.mkdir(exist_ok=True)
                target.write_bytes(gzip.compress(Path(folder, log).read_bytes(), mtime=0))


if __name__ == "__main__":
    main()
