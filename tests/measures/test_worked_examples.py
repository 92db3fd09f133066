"""Three requests on one server, and cars at a bottleneck: figures worked out on paper."""

import numpy as np
import pytest
from pytest import approx

import opqueue
from tests.support import fcfs, make_trace

ARRIVALS, SERVICE = [1, 2, 2.5], np.array([3, 2, 1])
# Starts, departures, ΣR, and the waits of the requests with service 1, 2 and 3.
DISCIPLINES = {
    "fcfs": ([1, 4, 6], [4, 6, 7], 11.5, [3.5, 2, 0]),
    "sjf": ([1, 5, 4], [4, 7, 5], 10.5, [1.5, 3, 0]),
    "srpt": ([1, 5, 2.5], [5, 7, 3.5], 10, [0, 3, 1]),
    "rr": ([1, 2, 4], [7, 6, 5], 12.5, [1.5, 2, 3]),
}


@pytest.mark.parametrize("with_starts", [True, False])
@pytest.mark.parametrize("discipline", DISCIPLINES)
def test_every_discipline_has_the_same_work_and_busy_period(discipline, with_starts):
    start, departure, summed, waits = DISCIPLINES[discipline]
    starts = {"start": start} if with_starts else {}
    trace = make_trace(arrival=ARRIVALS, departure=departure, service=SERVICE, **starts)
    analysis = opqueue.analyze(trace, servers=1, start=0, end=10)
    report, overall = analysis.to_dict(), analysis.overall
    assert (overall.throughput, overall.utilization) == approx((0.3, 0.6))
    assert overall.in_system.mean == approx(summed / 10)
    assert overall.response.mean == approx(summed / 3)
    assert overall.waiting.mean == approx((summed - 6) / 10)
    assert report["busy_periods"]["longest"] == [{"start": 1, "end": 7, "requests": 3}]
    assert list(analysis.at(2.5, 5).unfinished_work) == approx([4.5, 2])
    assert [row["wait"] for row in report["wait_by_service"]] == approx(waits)
    assert report["checks"]["work_conservation"]["verdict"] == "holds"


@pytest.mark.parametrize(
    ("end", "throughput", "utilization", "in_system"), [(3, 0, 2 / 3, 3.5 / 3), (5, 0.2, 0.8, 1.7)]
)
def test_a_window_that_cuts_requests(end, throughput, utilization, in_system):
    overall = opqueue.analyze(make_trace(**fcfs(ARRIVALS, SERVICE)), start=0, end=end).overall
    assert (overall.throughput, overall.utilization) == approx((throughput, utilization))
    assert overall.in_system.mean == approx(in_system)


def test_preempted_work_carries_into_a_later_window():
    start, departure, *_ = DISCIPLINES["rr"]
    trace = make_trace(arrival=ARRIVALS, start=start, departure=departure, service=SERVICE)
    overall = opqueue.analyze(trace, servers=1, start=3, end=5).overall
    assert (overall.unfinished_work.max, overall.unfinished_work.mean) == approx((4, 3))
    assert overall.utilization == approx(1)


def cars(arrivals, **window):
    return opqueue.analyze(
        make_trace(**fcfs(arrivals, np.full(len(arrivals), 3))), servers=1, **window
    )


def test_cars_every_four_seconds_never_wait():
    analysis = cars(np.arange(50) * 4, start=0, end=200)
    overall = analysis.overall
    assert (overall.response.mean, overall.wait.max) == (3, 0)
    assert (overall.in_system.mean, overall.throughput) == approx((3 / 4, 1 / 4))
    assert analysis.to_dict()["checks"]["stability"]["verdict"] == "holds"


@pytest.mark.parametrize("count", [10, 50, 3000])
def test_cars_every_two_seconds_pile_up(count):
    analysis = cars(np.arange(count) * 2)
    overall, report = analysis.overall, analysis.to_dict()
    assert (overall.wait.max, overall.wait.mean) == approx((count - 1, (count - 1) / 2))
    assert (overall.throughput, overall.utilization) == approx((1 / 3, 1))
    stability = report["checks"]["stability"]
    assert stability["verdict"] == "violated"
    assert (stability["saturation_throughput"], stability["servers_needed"]) == approx((1 / 3, 2))
    assert report["models"]["mm1"]["response"] is None


def test_cars_in_pairs():
    overall = cars([8 * k + d for k in range(25) for d in (0, 2)], start=0, end=200).overall
    assert (overall.response.mean, overall.response.max) == (3.5, 4)
    assert (overall.in_system.mean, overall.waiting.mean) == approx((7 / 8, 1 / 8))
    assert overall.throughput == approx(1 / 4)
