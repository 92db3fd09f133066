import numpy as np
import pytest
from pytest import approx

import opqueue
from tests.support import fcfs, make_trace, poisson

MILLISECONDS = {"resolution": 10**6, "zone": "UTC"}


def checks(trace, **arguments):
    return opqueue.analyze(trace, **arguments).to_dict()["checks"]


def three_requests():
    return make_trace(**fcfs([1, 2, 2.5], np.array([3, 2, 1])), cls=["a", "a", "b"])


def test_little_is_no_evidence_on_a_window_that_starts_and_ends_empty():
    little = checks(three_requests())["little"]
    verdicts = [little, little["waiting_room"], *little["classes"].values()]
    assert {check["verdict"] for check in verdicts} == {"identity"}


def test_little_names_the_share_owed_to_the_edges():
    # Over [0, 5] the area is 8.5, and the one departure took 3.
    little = checks(three_requests(), start=0, end=5)["little"]
    assert (little["verdict"], little["crossing"]) == ("violated", 2)
    assert (little["in_system"], little["predicted"]) == approx((1.7, 0.6))
    assert little["edge_share"] == approx(5.5 / 8.5)


def test_little_holds_on_a_long_window_that_cuts_a_few_requests():
    rows = fcfs(*poisson(5000, 80, 0.01))
    little = checks(make_trace(**rows), start=rows["arrival"][100] + 1e-6, end=50)["little"]
    assert little["verdict"] == "holds"
    assert little["edge_share"] == approx(-little["error"])


@pytest.mark.parametrize("servers", [1, 4])
@pytest.mark.parametrize("given", [True, False])
def test_a_planted_stall_is_found_and_its_clean_twin_holds(servers, given):
    arrival, service = poisson(6000, 35 * servers, 0.02)
    arguments = {"servers": servers} if given else {}
    clean = checks(make_trace(**fcfs(arrival, service, servers)), **arguments)
    assert clean["work_conservation"]["verdict"] == "holds"
    stalled = checks(make_trace(**fcfs(arrival, service, servers, pause=(20, 22))), **arguments)
    conservation = stalled["work_conservation"]
    assert conservation["verdict"] == "violated"
    assert (conservation["worst"][0]["start"], conservation["worst"][0]["end"]) == approx(
        (20, 22), abs=0.2
    )
    assert conservation["idle_while_waiting"] == approx(2, abs=0.2)
    assert conservation["work"]["dictated"] > conservation["work"]["observed"] + servers


def test_a_stall_lengthens_the_busy_periods_beyond_what_y_dictates():
    rows = fcfs([0, 1, 5], np.array([2, 2, 1]), pause=(2, 4))
    periods = checks(make_trace(**rows), servers=1)["work_conservation"]["busy_periods"]
    assert periods == {"observed": 1, "dictated": 2, "observed_seconds": 7, "dictated_seconds": 5}


@pytest.mark.parametrize(("servers", "rate"), [(2, 80), (40, 1900)])
def test_rounded_stamps_are_no_breach(servers, rate):
    rows = fcfs(*poisson(8000, rate, 0.02), servers)
    # As HAProxy logs: a date, and timers that are each cut to a millisecond.
    arrival = np.floor(rows["arrival"] * 1000) / 1000
    timers = {
        k: arrival + np.floor((rows[k] - rows["arrival"]) * 1000) / 1000
        for k in ("start", "departure")
    }
    found = checks(make_trace(arrival=arrival, **timers, meta=MILLISECONDS), servers=servers)
    assert found["work_conservation"]["verdict"] == "holds"


def test_more_in_service_than_servers_is_a_breach_and_utilization_is_not_clamped():
    trace = make_trace(arrival=[0, 0, 0], start=[0, 0, 0], departure=[10, 10, 4])
    report = opqueue.analyze(trace, servers=2).to_dict()
    assert report["overall"]["utilization"] == approx(1.2)
    assert report["checks"]["work_conservation"]["over_capacity"] == 4
    assert report["checks"]["work_conservation"]["verdict"] == "violated"
    assert "utilization_above_one" in [warning["code"] for warning in report["warnings"]]


def test_a_stall_under_preemption_is_found_in_its_busy_period():
    trace = make_trace(
        arrival=[0, 1, 20], start=[0, 1, 20], departure=[9, 2, 21], service=[3, 1, 1]
    )
    report = opqueue.analyze(trace, servers=1).to_dict()
    worst = report["checks"]["work_conservation"]["worst"]
    assert [(w["start"], w["end"], w["server_seconds"]) for w in worst] == [(0, 9, approx(5))]
    assert report["overall"]["unfinished_work"]["mean"] is None


def test_conservation_is_untestable_on_inferred_service_or_part_of_the_traffic():
    rows = fcfs(*poisson(3000, 80, 0.01))
    whole = make_trace(**rows, cls=["a", "b"] * 1500)
    assert checks(whole, where="class=a")["work_conservation"]["verdict"] == "untestable"
    del rows["start"]
    assert checks(make_trace(**rows), servers=1)["work_conservation"]["verdict"] == "untestable"


@pytest.mark.parametrize("seed", range(6))
def test_a_heavy_but_stable_load_holds_and_an_overload_does_not(seed):
    stable = make_trace(**fcfs(*poisson(4000, 90, 0.01, seed)))
    assert checks(stable, servers=1)["stability"]["verdict"] == "holds"
    overload = checks(make_trace(**fcfs(*poisson(4000, 240, 0.01, seed), 2)), servers=2)[
        "stability"
    ]
    assert (overload["verdict"], overload["servers_needed"]) == ("violated", 3)
    assert overload["saturation_throughput"] == approx(200, rel=0.06)


def test_a_rising_load_with_no_queue_is_not_unstable():
    arrival = 100 * np.sqrt(np.linspace(0, 1, 20_000))
    trace = make_trace(arrival=arrival, departure=arrival + 4)
    assert checks(trace)["stability"]["verdict"] == "holds"


def test_stations_are_checked_and_fitted_apart():
    calm, stalled = fcfs(*poisson(3000, 50, 0.01)), fcfs(*poisson(3000, 50, 0.03, 2), 2, (20, 23))
    rows = {name: np.concatenate([calm[name], stalled[name]]) for name in calm}
    report = opqueue.analyze(make_trace(**rows, station=["calm"] * 3000 + ["db"] * 3000)).to_dict()
    assert report["models"] == {}
    assert report["checks"]["work_conservation"]["station"] == "db"
    calm, db = report["stations"]["calm"], report["stations"]["db"]
    assert (calm["servers"]["count"], db["servers"]["count"]) == (1, 2)
    assert calm["checks"]["work_conservation"]["verdict"] == "holds"
    assert calm["models"]["mm1"]["verdict"] == "fits"
