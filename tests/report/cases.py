"""Logs that several tests of figures and pages use."""

import csv
from functools import cache
from pathlib import Path

import numpy as np

import opqueue
from tests.support import fcfs, make_trace, poisson

SAMPLES = Path(__file__).parents[2] / "sample_traces"
THREE = SAMPLES / "three-requests.csv"
RECORDING = SAMPLES / "nginx-gunicorn-4.log.gz"

HOSTILE = [
    "</script><b>",
    "$x^2$",
    "[red]",
    "=1+1",
    "\x1b[31mred\x1b]0;title\x07",
    '"><img src=x onerror="window.broken=1">',
    "_a | *b* `c` [d](http://e.invalid)",
    r"$$\nosuch{$$ <!--<script>",
]


@cache
def sample(path):
    return opqueue.analyze(path)


def queue(count=2000, rate=30, service=0.1, servers=4, seed=1, **more):
    """An M/M/c run with its starts logged, as columns."""
    return fcfs(*poisson(count, rate, service, seed), servers) | more


def analyzed(columns, meta=None, **options):
    return opqueue.analyze(make_trace(**columns, meta=meta), **options)


def write_csv(path, columns):
    with open(path, "w", newline="", encoding="utf-8") as file:
        csv.writer(file).writerows([list(columns), *zip(*columns.values(), strict=True)])
    return path


def hostile_log(path, count=800, service=0.1, names=HOSTILE):
    """With a burst, so that findings and episodes name the classes too."""
    arrival, work = poisson(count, 25, service)
    arrival[count // 2 : count * 6 // 10] = arrival[count // 2]
    columns = {k: np.round(v, 6) for k, v in fcfs(arrival, work, 4).items()}
    return write_csv(path, columns | {"class": np.resize(names, count)})
