"""The experiment's cases. They were fixed before any of them was run."""

from dataclasses import dataclass, replace
from pathlib import Path

from benchmarks import DATA
from benchmarks.recorder.app import MEAN_COST
from benchmarks.recorder.client import Traffic
from benchmarks.recorder.servers import Stack

RUNS = DATA / "validation"
WORKERS = 4  # in every recording that predictions start from
RATE = 0.55 * WORKERS / MEAN_COST
REQUESTS = 4000


@dataclass(frozen=True)
class Run:
    stack: Stack
    traffic: Traffic

    @property
    def folder(self) -> Path:
        stack, traffic = self.stack, self.traffic
        name = f"{stack.front}-w{stack.workers}-x{traffic.load}-l{stack.locked}-s{traffic.seed}"
        return RUNS / name

    @property
    def log(self) -> Path:
        return self.folder / f"{self.stack.front}.log"


@dataclass(frozen=True)
class Series:
    title: str
    base: Run
    cases: tuple[Run, ...]


def _series(
    title: str, stack: Stack, seed: int, changes: list[tuple[int, float]], fresh: bool = False
) -> Series:
    """Each change is (workers, load). `fresh` draws new requests for every case."""
    base = Run(stack, Traffic(REQUESTS, RATE, seed))
    cases = (
        Run(
            replace(stack, workers=workers),
            replace(base.traffic, load=load, seed=seed + fresh * number),
        )
        for number, (workers, load) in enumerate(changes, 1)
    )
    return Series(title, base, tuple(cases))


_CHANGES = [(6, 1.0), (4, 0.7), (6, 1.5), (8, 2.4), (4, 1.3), (3, 1.0), (4, 1.5), (3, 1.2)]
_FEWER = [(6, 1.0), (8, 2.4), (4, 1.3), (3, 1.0)]

SERIES = (
    _series("nginx before gunicorn", Stack("nginx", WORKERS), 400, _CHANGES),
    _series("HAProxy", Stack("haproxy", WORKERS), 500, _CHANGES),
    _series("nginx, workers share a lock", Stack("nginx", WORKERS, locked=0.1), 600, _FEWER),
    _series("HAProxy, new requests each run", Stack("haproxy", WORKERS), 500, _FEWER, fresh=True),
)
