import numpy as np
from pytest import approx

import opqueue
from tests.support import fcfs, make_trace, poisson


def report_of(arrival, service, servers=1):
    return opqueue.analyze(make_trace(**fcfs(arrival, service, servers))).to_dict()


def test_true_mm1_fits_with_the_closed_form():
    arrival, service = poisson(40_000, 70, 0.01)
    report = report_of(arrival, service)
    rate, mm1 = report["overall"]["arrival_rate"], report["models"]["mm1"]
    assert mm1["verdict"] == "fits"
    assert mm1["response"] == approx(1 / (1 / service.mean() - rate))
    assert mm1["error"] == approx(mm1["response"] / report["overall"]["response"]["mean"] - 1)
    pollaczek_khinchine = rate * np.mean(service**2) / 2 / (1 - rate * service.mean())
    assert report["models"]["mg1"]["wait"] == approx(pollaczek_khinchine)


def test_fixed_service_fits_mg1_and_not_mm1():
    models = report_of(poisson(40_000, 70, 0.01)[0], np.full(40_000, 0.01))["models"]
    assert models["mg1"]["wait"] == approx(models["mm1"]["wait"] / 2)
    assert (models["mg1"]["verdict"], models["mm1"]["verdict"]) == ("fits", "does not fit")
    assert models["mm1"]["assumption"] == "exponential"


def test_bursty_arrivals_do_not_fit_for_that_reason():
    random = np.random.default_rng(3)
    bursts = np.cumsum(random.exponential(0.3, 2000))
    arrival = np.sort(np.repeat(bursts, 15) + random.exponential(0.02, 30_000))
    mm1 = report_of(arrival, random.exponential(0.01, 30_000))["models"]["mm1"]
    assert (mm1["verdict"], mm1["assumption"]) == ("does not fit", "poisson")
    assert mm1["error"] < -0.5


def test_several_servers_are_fitted_as_mmc():
    models = report_of(*poisson(40_000, 300, 0.01), 4)["models"]
    assert (models["mmc"]["label"], models["mmc"]["verdict"]) == ("M/M/4", "fits")
    assert "mm1" not in models


def test_a_drifting_load_is_fitted_level_by_level():
    (quiet, first), (busy, second) = poisson(12_000, 30, 0.01), poisson(32_000, 80, 0.01, 2)
    report = report_of(np.concatenate([quiet, quiet[-1] + busy]), np.concatenate([first, second]))
    assert report["models"]["mm1"]["assumption"] == "steady"
    stretches = report["steady_stretches"]
    assert [s["arrival_rate"] for s in stretches] == approx([30, 80], rel=0.03)
    assert [s["models"]["mm1"]["verdict"] for s in stretches] == ["fits", "fits"]


def test_the_interval_of_the_mean_respects_autocorrelation():
    """At 80% load an interval that took responses as independent would cover one time in five."""
    covered = 0
    for seed in range(20):
        low, high = report_of(*poisson(10_000, 80, 0.01, seed))["response_interval"]
        covered += low <= 0.05 <= high
    assert covered >= 16
