import json

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

import opqueue
from benchmarks.inference import systems
from benchmarks.inference.systems import closed_loop, first_come, logged
from opqueue.diagnosis.assumptions.judge import judge_assumptions
from opqueue.diagnosis.checks.gauge import check_gauge
from opqueue.inference.results import Pool
from opqueue.inference.service_times import with_inferred_service
from tests.inference.helpers import MEAN, pool_of, traffic, whole
from tests.support import make_trace

COUNT = 20_000


def judge(trace, servers=None):
    pool = Pool(servers, "given", discipline="fcfs")
    trace = with_inferred_service(trace, {-1: pool})
    return judge_assumptions(whole(trace), trace.meta, pool)


def served(arrival, service, servers=1):
    return judge(logged(arrival, first_come(arrival, service, servers)), servers)


def violated(assumptions):
    """The worst first."""
    names = [name for name, a in assumptions.items() if a.verdict == "violated"]
    return sorted(names, key=lambda name: -assumptions[name].severity)


@pytest.mark.parametrize("count", [1000, COUNT])
@pytest.mark.parametrize(("load", "servers"), [(0.2, 1), (0.8, 1), (0.95, 1), (14, 16)])
def test_markovian_queues_hold_all(load, servers, count):
    for seed in range(3):
        found = served(*traffic(load, count, seed=seed), servers)
        assert violated(found) == []
        assert count < COUNT or {assumption.verdict for assumption in found.values()} == {"holds"}


def test_bursts_fail_poisson_and_nothing_else():
    found = served(*traffic(0.6, COUNT, arrivals="bursty"))
    assert violated(found) == ["poisson"]
    assert "bursty" in found["poisson"].reason


@pytest.mark.parametrize("shape", [0.25, 1, 4])
def test_the_variability_of_a_renewal_stream_is_its_squared_cv(shape):
    _, service = traffic(1, 100_000)
    arrival = np.cumsum(np.random.default_rng(2).gamma(shape, MEAN / 0.9 / shape, len(service)))
    details = served(arrival, service)["poisson"].details
    assert details["cv"] == pytest.approx(shape**-0.5, rel=0.03)
    assert details["scv"] == pytest.approx(1 / shape, rel=0.25)


def test_a_metronome_is_regular_and_open():
    _, service = traffic(1, COUNT)
    found = served(np.arange(COUNT) * 0.07, service)
    assert violated(found) == ["poisson"]
    assert "regular" in found["poisson"].reason


def test_drift_is_told_from_bursts():
    arrival, service = traffic(2.4, COUNT)
    gaps = np.diff(arrival, prepend=0) / (1 + 0.4 * np.sin(np.linspace(0, 2 * np.pi, COUNT)))
    assert violated(served(np.cumsum(gaps), service, 4)) == ["steady"]


@pytest.mark.parametrize(("service", "cv"), [("constant", 0), ("gamma", 0.5), ("lognormal", 1.79)])
def test_other_service_distributions(service, cv):
    found = served(*traffic(0.7, COUNT, service))
    assert violated(found) == ["exponential"]
    assert found["exponential"].details["cv"] == pytest.approx(cv, rel=0.1, abs=0.01)


def test_service_that_comes_in_runs_or_slows_in_a_crowd():
    arrival, service = traffic(2, COUNT)
    assert violated(served(arrival, np.sort(service.reshape(-1, 200)).ravel(), 4)) == [
        "independent"
    ]
    crowded = judge(logged(arrival, systems.slowed_by_crowd(arrival, service, 0.2)), 1000)
    assert violated(crowded) == ["independent"]


@pytest.mark.parametrize(
    ("clients", "think", "spread"), [(1, 0, 0), (20, 0, 0), (20, 1, 0), (20, 0, 1), (70, 0, 2)]
)
def test_a_closed_population_and_its_size(clients, think, spread):
    _, service = traffic(1, COUNT)
    pauses = think + np.random.default_rng(2).exponential(spread, COUNT)
    found = judge(logged(*closed_loop(clients, pauses, service, 1)), 1)
    assert violated(found)[0] == "open"
    assert found["open"].details["clients"] == pytest.approx(clients, rel=0.15 * bool(spread))


def test_jmeters_threads_are_a_closed_population(shared):
    found = judge(opqueue.read(shared("jmeter-flights.jtl.gz")))["open"]
    assert found.verdict == "violated"
    assert 250 <= found.details["clients"] <= 300  # it ran 300 threads


def test_quick_responses_are_not_taken_for_a_closed_loop():
    assert served(*traffic(0.01, 3000), 5)["open"].verdict == "holds"


@pytest.mark.parametrize("column", ["arrival", "departure"])
@pytest.mark.parametrize("tick", [0.001, 1])
def test_one_instant_a_request_shows_bursts_and_no_more(column, tick):
    for arrivals, verdict in (("poisson", "holds"), ("bursty", "violated")):
        times = traffic(1, COUNT, arrivals=arrivals)[0] // tick * tick
        meta = {"zone": "UTC", "resolution": round(tick * 1e9)}
        found = judge(make_trace(**{column: times}, outcome=["served"] * COUNT, meta=meta))
        assert (found["poisson"].verdict, found["steady"].verdict) == (verdict, "holds")
        assert {found[name].verdict for name in ("exponential", "independent", "open")} == {
            "untestable"
        }


@given(
    count=st.sampled_from([1, 2, 3, 60, 400]),
    spread=st.sampled_from([0, 1, 50, 10**6]),
    length=st.sampled_from([0, 1, 50, 10**6]),
    columns=st.sets(st.sampled_from(["arrival", "start", "departure", "service"]), min_size=2),
    holes=st.sampled_from([0, 0.05, 0.6]),
    servers=st.sampled_from([None, 1, 3]),
    clock=st.sampled_from([{}, {"zone": "UTC"}, {"zone": "UTC", "coarse": True}]),
)
@pytest.mark.filterwarnings("error")
def test_odd_traces_get_finite_answers(count, spread, length, columns, holes, servers, clock):
    random = np.random.default_rng(count)
    arrival = random.integers(0, spread + 1, count).astype(float)
    wait, service = random.integers(0, length + 1, (2, count)).astype(float)
    values = {"arrival": arrival, "start": arrival + wait, "departure": arrival + wait + service}
    values = {name: (values | {"service": service})[name] for name in sorted(columns)}
    values[sorted(columns - {"service"})[-1]][
        (random.random(count) < holes) & (len(columns - {"service"}) > 1)
    ] = np.nan
    gauge = random.integers(0, 5, count).astype(np.int32)
    trace = make_trace(**values, gauge=gauge, meta={"resolution": 10**9, **clock})
    pool = pool_of(trace, servers)
    view = with_inferred_service(trace, {-1: pool})
    results = [*judge_assumptions(whole(view), view.meta, pool).values()]
    for result in [*results, check_gauge(whole(view), view.meta)]:
        assert result.reason.endswith(".")
        assert "nan" not in result.reason
        json.dumps(result.details, allow_nan=False)


def test_requests_that_never_overlap_may_be_one_clients(shared):
    assert judge(opqueue.read(shared("mysql-slow.log.gz")))["open"].verdict == "untestable"
