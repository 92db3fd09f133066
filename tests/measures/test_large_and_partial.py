import numpy as np
import pytest
from pytest import approx

import opqueue
from opqueue.measures import setup, summary
from opqueue.measures.quantiles import QuantileSketch
from tests.support import fcfs, make_trace, poisson


@pytest.mark.parametrize("compiled_rows", [0, setup.COMPILED_ROWS])
@pytest.mark.parametrize("instant", [0, 0.3, 1])
def test_rounded_percentiles_are_within_a_thousandth_and_say_so(
    monkeypatch, instant, compiled_rows
):
    monkeypatch.setattr(setup, "COMPILED_ROWS", compiled_rows)
    monkeypatch.setattr(summary, "EXACT_ROWS", 1000)
    random = np.random.default_rng(0)
    response, classes = random.lognormal(-3, 2, 30_000), random.choice(["a", "b"], 30_000)
    response[: int(instant * 30_000)] = 0
    arrival = np.arange(30_000) * 0.5
    trace = make_trace(arrival=arrival, departure=arrival + response, cls=classes, block_rows=4096)
    report = opqueue.analyze(trace).to_dict()
    assert report["percentiles"] == "approximate"
    for found, values in (
        (report["overall"], response),
        (report["classes"]["a"], response[classes == "a"]),
    ):
        percentiles = [found["response"][key] for key in ("p50", "p95", "p99")]
        assert percentiles == approx(np.percentile(values, [50, 95, 99]), rel=1e-3)
        assert (found["response"]["mean"], found["response"]["max"]) == approx(
            (values.mean(), values.max())
        )


def test_tallies_merge_to_the_tally_of_all():
    random = np.random.default_rng(1)
    cells, values = random.integers(0, 3000, 400_000), random.exponential(1e7, 400_000)
    merged = summary.add_up(QuantileSketch.of(cells[k::8], values[k::8], False) for k in range(8))
    medians = merged.ranked().quantiles((0.5,), 3000)[0]
    for cell in (0, 2047, 2048, 2999):
        assert medians[cell] == approx(np.median(values[cells == cell]) / 1e9, rel=1e-3)


def test_centuries_of_processor_time_do_not_overflow():
    year = 365 * 86400
    zeros = np.zeros(400)
    trace = make_trace(
        arrival=zeros,
        start=zeros,
        departure=zeros + 20 * year,
        slots=[1000] * 400,
        cls=[f"c{k}" for k in range(400)],
    )
    analysis = opqueue.analyze(trace, servers=400_000)
    assert analysis.overall.utilization == approx(1)
    assert analysis.overall.unfinished_work.max == approx(400_000 * 20 * year)
    assert list(analysis.classes.offered_load) == approx([1000] * 400)


def test_a_response_is_not_taken_for_service():
    overall = opqueue.analyze(make_trace(arrival=[0, 1], departure=[3, 2])).overall
    assert (overall.response.mean, overall.in_system.max) == (2, 2)
    unknown = (
        overall.utilization,
        overall.offered_load,
        overall.wait.mean,
        overall.unfinished_work.max,
    )
    assert unknown == (None,) * 4


@pytest.mark.parametrize("column", ["arrival", "departure"])
def test_one_instant_per_request_gives_rates_alone(column):
    analysis = opqueue.analyze(make_trace(**{column: np.arange(101) / 2}))
    overall = analysis.overall
    assert overall.arrival_rate == approx(101 / 50)
    assert (overall.in_system.mean, overall.response.mean, overall.busy_fraction) == (None,) * 3
    assert [w["code"] for w in analysis.to_dict()["warnings"]] == ["no_durations"]


def test_service_without_arrivals_gives_utilization_but_no_response():
    overall = opqueue.analyze(make_trace(start=[0, 1, 6], departure=[2, 4, 10]), servers=2).overall
    assert (overall.service.mean, overall.utilization) == approx((3, 9 / 20))
    assert (overall.response.mean, overall.wait.mean, overall.in_system.mean) == (None,) * 3


def test_a_request_from_before_the_log_counts_in_n_but_has_no_response():
    trace = make_trace(arrival=[None, 0], since=[0, None], departure=[4, 2])
    overall = opqueue.analyze(trace).overall
    assert (overall.arrivals, overall.departures, overall.response.max) == (1, 2, 2)
    assert overall.in_system.mean == approx(6 / 4)


def test_unpaired_events_give_means_but_no_percentiles():
    trace = make_trace(arrival=[0, 1], departure=[2, 5], meta={"paired": False})
    response = opqueue.analyze(trace).overall.response
    assert (response.mean, response.p50, response.max) == (3, None, None)


def test_a_single_instant_has_no_rates():
    analysis = opqueue.analyze(make_trace(arrival=[5], start=[5], departure=[5]))
    assert (analysis.overall.arrivals, analysis.overall.throughput) == (1, None)
    assert "1 request" in str(analysis)
    assert list(analysis.timeline().arrivals) == [1]


def test_shared_service_keeps_y_across_chunks():
    """Preemptive LCFS has the Y(t) of FCFS, since neither lets the server idle."""
    arrival, service = poisson(300_000, 90, 0.01)
    in_order = fcfs(arrival, service)
    # Last in, first out: a request leaves when the work is back at what it found.
    net = np.cumsum(service) - service - arrival
    departure, stack = np.zeros(len(arrival)), []
    for k, level in enumerate([*net, -np.inf]):
        while stack and net[stack[-1]] >= level:
            top = stack.pop()
            departure[top] = net[k - 1] + service[k - 1] + arrival[k - 1] - net[top]
        stack.append(k)
    preempted = make_trace(arrival=arrival, start=arrival, departure=departure, service=service)
    found, expected = (
        opqueue.analyze(trace, servers=1, start=1000, end=3200).overall
        for trace in (preempted, make_trace(**in_order))
    )
    assert vars(found.unfinished_work) == approx(vars(expected.unfinished_work), rel=1e-5)
    assert found.utilization == approx(expected.utilization)
