import functools
import heapq
import json
import tomllib

import numpy as np
import pandas as pd
import pytest
from pytest import approx

from opqueue.diagnosis.prepare import prepare
from opqueue.networks.measure import measure_network
from opqueue.report.network_measured import measured_data
from tests.networks.spans import Span, jaeger, otlp
from tests.support import fcfs, make_trace, poisson

# Service, servers, routes. The visits per request are 2.5, 1 and 0.5.
SHOP = {
    "app": (0.01, 1, {"db": 0.4, "cache": 0.2}),
    "db": (0.07, 2, {"app": 1}),
    "cache": (0.03, 1, {"app": 1}),
}
DEMANDS = {"app": 0.025, "db": 0.07, "cache": 0.015}


def simulate(stations, due, until=np.inf, choose=None):
    """A table of visits under first come, first served. `due` is when each request enters."""
    random, first = np.random.default_rng(5), next(iter(stations))
    pending = [(time, number, first) for number, time in enumerate(due)]
    free, visits = {name: [0.0] * servers for name, (_, servers, _) in stations.items()}, []
    while pending and pending[0][0] < until:
        time, number, name = heapq.heappop(pending)
        service, _, routes = stations[name]
        start = max(time, free[name][0])
        end = start + random.exponential(service)
        heapq.heapreplace(free[name], end)
        visits.append((f"r{number}", name, time, start, end))
        draw = random.random()
        for target, share in routes.items():
            if (draw := draw - share) < 0:
                heapq.heappush(pending, (end, number, choose(free) if choose else target))
                break
    return pd.DataFrame(visits, columns=["id", "station", "arrival", "start", "departure"])


@functools.cache
def shop(requests=40_000):
    return simulate(SHOP, poisson(requests, 20, 1)[0].tolist())


def measure(frame, pools=None, sample_rate=1.0, block_rows=1 << 17, **selection):
    columns = {name: values.tolist() for name, values in pd.DataFrame(frame).items()}
    prepared = prepare(make_trace(block_rows=block_rows, **columns), **selection)
    return measure_network(prepared, pools or {}, sample_rate)


def figures(network, name):
    return {key: getattr(station, name) for key, station in network.stations.items()}


def verdicts(network):
    return {name: check.verdict for name, check in network.checks.items()}


@pytest.mark.parametrize("has_start", [True, False])
def test_a_simulated_network_is_recovered_within_two_per_cent(has_start):
    found = measure(shop() if has_start else shop().drop(columns="start"))
    assert figures(found, "visits") == approx({"app": 2.5, "db": 1, "cache": 0.5}, rel=0.02)
    assert figures(found, "demand") == approx(DEMANDS, rel=0.02)
    for name, (_, servers, routes) in SHOP.items():
        assert found.stations[name].routes == approx(routes, rel=0.02)
        assert found.stations[name].servers.count == servers
    assert set(figures(found, "service_basis").values()) == {"logged" if has_start else "inferred"}
    assert (found.bottleneck, found.throughput) == ("db", approx(20, rel=0.02))
    assert abs(found.predicted.error) < 0.06
    no_blocking = {"no_blocking": "holds" if has_start else "untestable"}
    assert verdicts(found) == dict.fromkeys(found.checks, "holds") | no_blocking


def test_the_same_network_is_recovered_from_spans(run, tmp_path):
    """The gateway calls each station in turn, and its model predicts the same response."""
    visits = shop(3000)
    whole = visits.groupby("id").agg({"arrival": "min", "departure": "max"})
    spans = [
        Span("root", None, "gateway", round(a * 1e6) - 300, round(d * 1e6) + 200, trace=id)
        for id, a, d in whole.itertuples()
    ] + [
        Span(f"s{n}", "root", station, round(a * 1e6), round(d * 1e6), trace=id)
        for n, id, station, a, _, d in visits.itertuples()
    ]
    (tmp_path / "spans.json").write_text(json.dumps(jaeger(spans)))
    files = tmp_path / "spans.json", "-o", tmp_path / "m.toml", "--plot", tmp_path / "graph.svg"
    found = json.loads(run("network", "measure", *files, "--json").stdout)
    work = (visits["departure"] - visits["start"]).groupby(visits["station"]).sum() / 3000
    demands = {name: station["demand"] for name, station in found["stations"].items()}
    assert demands == approx({**work, "gateway": 0.0005}, rel=0.02)
    assert found["stations"]["gateway"]["calls"] == approx(
        dict(visits["station"].value_counts() / 3000)
    )
    solved = json.loads(run("network", "solve", tmp_path / "m.toml", "--json").stdout)
    assert solved["response"] == approx(found["predicted"]["response"], rel=1e-4)
    assert solved["bottleneck"] == found["bottleneck"] == "db"
    assert "bottleneck" in (tmp_path / "graph.svg").read_text()


def tree(*rows):
    return (
        pd.DataFrame(rows, columns=["id", "parent", "station", "arrival", "departure"])
        .astype(object)
        .where(lambda f: f.notna(), None)
    )


def test_own_time_subtracts_parallel_callees_once():
    calls = tree(
        ("a", None, "web", 0, 10),
        ("b", "a", "x", 1, 5),
        ("c", "a", "y", 3, 6),
        ("d", "a", "y", 8, 9),
        ("e", "b", "db", 1.5, 2.5),
    )
    for frame in (calls, calls.drop(columns="parent").assign(id="one")):
        found = measure(frame)
        assert figures(found, "own_time") == approx({"web": 4, "x": 3, "y": 2, "db": 1})
        assert found.stations["web"].calls == {"x": 1, "y": 2}
        assert (found.requests, found.response) == (1, 10)
        assert found.checks["single_possession"].details["effect"] == approx(2 / 12)
        assert set(figures(found, "utilization").values()) == {None}
        assert found.bottleneck_basis == "assumed"


def test_skewed_clocks_and_missing_callers_are_reported():
    found = measure(
        tree(
            ("a", None, "web", 10, 20),
            ("b", "a", "early", 9, 12),
            ("c", "a", "late", 18, 25),
            ("d", "gone", "late", 30, 31),
        )
    )
    assert found.stations["web"].own_time == approx(10 - 3 - 2)
    assert {notice.code for notice in found.warnings} == {"clock_skew", "missing_callers"}
    assert found.requests == 2


def test_a_callers_logged_service_leaves_out_its_wait_for_callees():
    calls = tree(("a", None, "web", 0, 10), ("b", "a", "db", 3, 8)).assign(start=[2, 4])
    assert figures(measure(calls), "service") == approx({"web": 3, "db": 4})


@pytest.mark.parametrize("nested", [False, True])
def test_buckets_and_small_blocks_change_nothing(nested, monkeypatch):
    frame = shop(1500)
    if nested:
        roots = frame.groupby("id", as_index=False).agg({"arrival": "min", "departure": "max"})
        roots = roots.assign(station="web", start=roots["arrival"], parent="")
        frame = pd.concat([roots, frame.assign(parent=frame["id"], id=frame.index.astype(str))])
    whole = pd.json_normalize(measured_data(measure(frame))).iloc[0]
    monkeypatch.setattr("opqueue.networks.links.BUCKET_ROWS", 1000)
    parted = pd.json_normalize(measured_data(measure(frame, block_rows=500))).iloc[0]
    numbers = [key for key, value in whole.items() if isinstance(value, float)]
    assert dict(parted[numbers]) == approx(dict(whole[numbers]))
    assert whole["stations.app.visits"] == approx(2.5, rel=0.1)


def test_a_window_measures_only_its_part():
    found, frame = measure(shop(3000), start=40, end=100), shop(3000)
    inside = frame[(frame["departure"] > 40) & (frame["departure"] <= 100)]
    assert figures(found, "throughput") == approx(dict(inside["station"].value_counts() / 60))


def test_a_sample_is_scaled_up_and_says_so():
    frame = shop()
    kept = frame[frame["id"].str.endswith("7")]
    found = measure(kept, {"app": 1, "db": 2, "cache": 1}, sample_rate=0.1)
    assert figures(found, "utilization") == approx({"app": 0.5, "db": 0.7, "cache": 0.3}, rel=0.06)
    assert any("sample of 10%" in finding for finding in found.findings)
    assert verdicts(found)["homogeneous_service"] == "untestable"
    # With no service times, the busy time of a sample would count the waiting as work.
    found = measure(kept.drop(columns="start"), {"db": 2}, sample_rate=0.1)
    db = found.stations["db"]
    assert (db.service, db.service_basis) == (approx(0.07, rel=0.05), "assumed")
    assert (db.predicted.response, found.stations["app"].utilization) == (None, None)


def test_a_closed_network_is_recognised():
    stations = {"think": (1, 30, {"app": 1}), "app": (0.1, 2, {"think": 0.6, "app": 0.4})}
    frame = simulate(stations, [0.0] * 12, until=2000)
    found = measure(frame)
    assert (found.population, found.model["population"]) == (12, 12)
    assert figures(found, "visits") == approx({"think": 1, "app": 1 / 0.6}, rel=0.02)
    assert found.predicted.throughput == approx(found.throughput, rel=0.02)
    assert abs(found.predicted.error) < 0.03


def one_station(arrival, service, **more):
    ids = [f"r{n}" for n in range(len(arrival))]
    return pd.DataFrame(fcfs(arrival, service, **more)).assign(id=ids, station="app")


def test_each_condition_can_fail():
    arrival, service = poisson(4000, 10, 0.07)
    balancer = {"lb": (1e-4, 9, {"a": 1}), "a": (0.15, 1, {}), "b": (0.15, 1, {})}
    late = shop(3000)["arrival"] > 75
    cases = {
        "flow_balance": one_station(arrival, service * 2),
        "forced_flow": shop(3000)[~(late & (shop(3000)["station"] == "cache"))],
        "one_step": one_station(np.repeat(arrival[::4], 4), service),
        "no_blocking": one_station(arrival, service, pause=(100, 150)),
        "homogeneous_service": one_station(arrival, np.full(4000, 0.07)),
        "homogeneous_routing": simulate(
            balancer, arrival.tolist(), choose=lambda free: min("ab", key=free.get)
        ),
    }
    for check, frame in cases.items():
        pools = {"app": 1} if check == "no_blocking" else {}
        assert verdicts(measure(frame, pools))[check] == "violated", check


def test_odd_names_stay_text_in_the_terminal_the_picture_and_the_model(run, tmp_path):
    names = ['a.b "c"\n$x$', "\x1b[31m\x7f:é", "end"]
    spans = [Span(f"s{n}", f"s{n - 1}" if n else None, s, n, 9 - n) for n, s in enumerate(names)]
    (tmp_path / "spans.json").write_text(json.dumps(otlp(spans)))
    files = tmp_path / "spans.json", "-o", tmp_path / "m.toml", "--plot", tmp_path / "graph.png"
    assert "\x1b" not in run("network", "measure", *files).stdout
    assert list(tomllib.loads((tmp_path / "m.toml").read_text())["stations"]) == names
    assert "\\x1b" in run("network", "solve", tmp_path / "m.toml").stdout


@pytest.mark.parametrize(
    ("header", "options", "words"),
    [
        ("x,station", [], "--column id=NAME"),
        ("id,x", [], "--column station=NAME"),
        ("id,station", ["--pool", "apq=2"], "Did you mean app?"),
        ("id,station", ["--pool", "app=0"], "Write it like"),
        ("id,station", ["--sample-rate", "10"], "not a share"),
        ("id,station", ["-o", "graph.png"], "--plot"),
    ],
)
def test_mistakes_get_one_line(run, tmp_path, header, options, words):
    (tmp_path / "t.csv").write_text(f"{header},arrival,departure\nr1,app,0,1\nr2,app,2,3\n")
    result = run("network", "measure", tmp_path / "t.csv", *options)
    assert (result.exit_code, result.stderr.count("\n")) == (2, 1)
    assert words in result.stderr


def test_the_public_traces(run, shared):
    path = shared("jaeger-hotel.json.gz")
    found = json.loads(run("network", "measure", path, "--json").stdout)
    stations = found["stations"]
    assert [station["visits"] for station in stations.values()] == [1] * 6
    assert (found["response"], stations["geo"]["response"]) == approx(
        (0.0344101, 0.0006767), abs=5e-8
    )
    assert stations["search"]["calls"] == {"geo": 1, "rate": 1}
    assert sum(s["own_time"] for s in stations.values()) == approx(found["response"], rel=0.01)
    assert "sampled" in [warning["code"] for warning in found["warnings"]]
    found = json.loads(
        run("network", "measure", shared("otlp-car-rental.jsonl.gz"), "--json").stdout
    )
    # Its two callees overlap, and the longer one lasts 4.84975 of its 20.94775 ms.
    assert found["stations"]["start-parallel-service"]["own_time"] == approx(0.016098)
