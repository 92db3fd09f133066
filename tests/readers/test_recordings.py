"""Logs of real servers, against the times that their client noted, and public traces."""

import gzip
from pathlib import Path

import numpy as np
import pandas as pd
import pytest

import opqueue
from tests.readers.logs import counts, read, warnings

RECORDINGS = Path(__file__).parents[1] / "data" / "recordings"


def seconds(trace):
    frame = trace.to_pandas()
    begin = frame["arrival"].fillna(frame["start"])
    return begin.astype("int64").to_numpy() / 1e9, frame["departure"].astype(
        "int64"
    ).to_numpy() / 1e9


def occupancy(begin, end):
    """Mean and peak number in the system."""
    steps = np.r_[-np.ones(len(end)), np.ones(len(begin))][
        np.argsort(np.r_[end, begin], kind="stable")
    ]
    return (end - begin).sum() / (end.max() - begin.min()), steps.cumsum().max()


@pytest.mark.parametrize(
    ("log", "format", "tick"),
    [
        ("nginx/nginx.log.gz", "nginx", 0),
        ("nginx/nginx.jsonl.gz", "nginx-json", 0),
        ("nginx/nginx-seconds.log.gz", "nginx", 1),
        ("apache/apache-usec.log.gz", "apache", 0),
        ("apache/apache.log.gz", "apache", 1),
        ("haproxy-http/haproxy.log.gz", "haproxy", 0),
        ("haproxy-tcp/haproxy.log.gz", "haproxy", 0),
        ("caddy/caddy.jsonl.gz", "caddy", 0),
        ("gunicorn/gunicorn.log.gz", "gunicorn", 1),
    ],
)
def test_a_real_servers_log_gives_the_clients_times_back(log, format, tick):
    trace = opqueue.read(RECORDINGS / log)
    client = pd.read_csv((RECORDINGS / log).with_name("client.csv.gz"))
    assert (trace.meta.format, trace.meta.coarse) == (format, bool(tick))
    assert counts(trace) == (300, 300, 0, 0)
    begin, end = seconds(trace)
    for ours, theirs, allowed in (
        (begin, client["sent"], tick),
        (end, client["received"], tick),
        (end - begin, client["received"] - client["sent"], 0),
    ):
        errors = np.abs(np.sort(ours) - np.sort(theirs))
        assert np.median(errors) < 0.003 + allowed / 4
        assert errors.max() < 0.03 + allowed


@pytest.mark.parametrize("folder", ["pool-2", "pool-4", "pool-8"])
def test_a_recording_without_msec_gives_nearly_the_same_load(tmp_path, folder):
    log = RECORDINGS / folder / "nginx.log.gz"
    with gzip.open(log, "rt") as lines:
        coarse = read(tmp_path, [line.rpartition(" ")[0] + "\n" for line in lines])
    exact = opqueue.read(log)
    (mean, peak), (true_mean, true_peak) = occupancy(*seconds(coarse)), occupancy(*seconds(exact))
    assert mean == pytest.approx(true_mean, rel=0.03)
    assert true_peak / 2 <= peak <= true_peak * 2
    assert "coarse_timestamps" in warnings(coarse)
    assert not warnings(exact)


def test_the_public_haproxy_log_gives_its_known_figures(shared):
    begin, end = seconds(opqueue.read(shared("haproxy-portal.log.gz")))
    assert (len(end), (end - begin).mean()) == (1999, pytest.approx(0.403136, abs=1e-6))
    assert occupancy(begin, end) == (pytest.approx(0.0302894, rel=1e-5), 4)


def test_the_public_nginx_log_gives_its_known_figures(shared):
    begin, end = seconds(opqueue.read(shared("nginx-contest.jsonl.gz")))
    assert (len(end), (end - begin).mean()) == (7437, pytest.approx(2.36859, abs=1e-5))
