import shlex

import numpy as np
import pytest
from pytest import approx

import opqueue
from tests.support import fcfs, make_trace, poisson


def planted(cause, seed):
    """Four servers at half load for 120 s, with trouble from 60 s on."""
    arrival, service = poisson(12_000, 100, 0.02, seed)
    classes = np.random.default_rng(seed).choice(["GET /a", "GET /b"], len(arrival)).astype("U12")
    if cause == "burst":
        more, need = poisson(600, 400, 0.02, seed + 100)
        order = np.argsort(np.concatenate([arrival, 60 + more]))
        arrival, service = (
            np.concatenate([arrival, 60 + more])[order],
            np.concatenate([service, need])[order],
        )
        classes = np.concatenate([classes, ["GET /sale"] * 600])[order]
    if cause == "heavy":
        reports = (arrival > 60) & (arrival < 63) & (np.arange(len(arrival)) % 5 == 0)
        service[reports], classes[reports] = 0.35, "GET /report"
    return fcfs(arrival, service, 4, (60, 62) if cause == "stall" else (0, 0)), classes


@pytest.mark.parametrize("seed", [1, 2, 3])
@pytest.mark.parametrize("logged", [True, False])
@pytest.mark.parametrize(
    ("cause", "culprit"), [("burst", "GET /sale"), ("heavy", "GET /report"), ("stall", None)]
)
def test_planted_trouble_is_found_and_named(cause, culprit, logged, seed):
    rows, classes = planted(cause, seed)
    if not logged:
        del rows["start"]
    report = opqueue.analyze(make_trace(**rows, cls=classes)).to_dict()
    worst = report["episodes"][0]
    assert worst["cause"] == cause
    assert worst["start"] == approx(60, abs=0.5)
    if culprit:
        assert next(iter(worst["classes"])) == culprit
    assert 1 <= len(report["findings"]) <= 5


def test_an_episode_counts_the_waiting_that_it_caused():
    rows, _ = planted("burst", 1)
    worst = opqueue.analyze(make_trace(**rows)).to_dict()["episodes"][0]
    inside = (rows["arrival"] >= worst["start"]) & (rows["arrival"] <= worst["end"])
    assert worst["waiting"] == approx((rows["start"] - rows["arrival"])[inside].sum())


def test_steady_light_traffic_has_no_episode():
    rows = fcfs(np.arange(500) * 0.1, np.full(500, 0.05))
    assert opqueue.analyze(make_trace(**rows)).to_dict()["episodes"] == []


def advice(trace, code):
    (message,) = (
        w["message"] for w in opqueue.analyze(trace).to_dict()["warnings"] if w["code"] == code
    )
    return shlex.split(message[message.index("--") :].removesuffix("."))[1::2]


def test_separate_runs_are_noticed_with_a_window_that_isolates_the_largest():
    small, large = poisson(500, 10, 1)[0], poisson(3000, 10, 1, 2)[0]
    arrival = 1.7e9 + np.concatenate([small, 86400 + large])
    trace = make_trace(arrival=arrival, departure=arrival + 0.05, meta={"zone": "Asia/Tokyo"})
    start, end = advice(trace, "several_runs")
    overall = opqueue.analyze(trace, start=start, end=end).overall
    assert (overall.arrivals, overall.arrival_rate) == (3000, approx(10, rel=0.05))


def test_websockets_are_noticed_with_a_filter_that_drops_them():
    arrival, response = poisson(2000, 10, 0.05)
    sockets = np.arange(2000) % 200 == 0
    trace = make_trace(
        arrival=arrival,
        departure=arrival + np.where(sockets, 3600, response),
        cls=np.where(sockets, "GET /ws", "GET /"),
    )
    overall = opqueue.analyze(trace, where=advice(trace, "long_lived")).overall
    assert overall.response.mean == approx(response[~sockets].mean())
