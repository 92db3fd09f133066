import heapq

import numpy as np
import pytest

import opqueue
from benchmarks.inference import pools, shapes, systems
from opqueue.diagnosis.prepare import prepare
from opqueue.trace.schema import NULL
from tests.inference.helpers import MEAN, pool_of, traffic

RIGHT = ("exact", "within 10%", "within 10 points")


@pytest.mark.parametrize(
    ("shape", "size", "service"),
    [
        ("Equal hosts", (5, 2), "exponential"),
        ("Equal hosts", (20, 8), "lognormal"),  # whose last requests outlast all arrivals by far
        ("Unequal hosts", (200, 4), "gamma"),
        ("Least connections", (5, 4), "gamma"),
        ("Short-lived pods", 4, "lognormal"),
        ("Static files, long polls", 8, "exponential"),
        ("Slow clients", 4, "gamma"),
        ("Varying delay, light load", 8, "gamma"),
        ("Resized", 8, "exponential"),
        ("Shared cores", 8, "gamma"),
    ],
)
def test_count_capacity_and_queueing(shape, size, service):
    assert shapes.judge(shapes.simulate(shape, size, service, 5)) == RIGHT


@pytest.mark.parametrize("workers", [2, 16])
@pytest.mark.parametrize("seed", range(3))
def test_slow_clients_among_long_requests_mislead_no_further_than_the_range(workers, seed):
    truth = shapes.simulate("Slow clients", workers, "lognormal", [seed, workers])
    assert shapes.judge(truth)[0] != "outside range"
    assert opqueue.analyze(truth.trace).to_dict()["capacity"]["limit"] != "shared"


@pytest.mark.parametrize("kind", pools.DECOYS)
@pytest.mark.parametrize("logged", [systems.logged, systems.logged_in_seconds])
def test_without_a_queue_there_is_no_count_capacity_or_queueing(kind, logged):
    random = np.random.default_rng(13)
    for case in pools.decoy_cases()[::7]:
        times = pools.without_queue(kind, case, 6000, random)
        assert pools.findings(logged(*times)) == (False, False, False), case


@pytest.mark.parametrize("service", ["gamma", "exponential", "lognormal"])
def test_a_backlog_served_shortest_first_is_not_denied(service):
    arrival, work = traffic(3.7, 20_000, service)
    trace = systems.logged(arrival, systems.in_order(arrival, work, 4, work))
    servers = opqueue.analyze(trace).to_dict()["servers"]
    assert servers["count"] in (None, 4)
    assert "No sign of queueing" not in servers["reason"]


def test_named_workers_of_one_queue_are_one_pool():
    arrival, work = traffic(5)
    names = np.random.default_rng(0).integers(3, size=len(work)).astype(np.int16)
    trace = systems.logged(arrival, systems.first_come(arrival, work, 6), server=names)
    found = opqueue.analyze(trace).to_dict()
    assert (found["servers"]["count"], found["pools"]) == (6, {})


def test_a_queue_behind_a_proxy_that_logs_no_wait():
    arrival, work = traffic(3.2)
    departure = systems.first_come(arrival, work, 4)
    found = opqueue.analyze(
        systems.logged(arrival, departure, start=systems.stamps(arrival))
    ).to_dict()
    assert (found["servers"]["count"], found["service_basis"]) == (4, "inferred")
    assert found["overall"]["service"]["mean"] == pytest.approx(work.mean(), rel=0.02)


def test_contention_shows_in_logged_starts():
    arrival, work = traffic(1.6, service="gamma")
    departure = systems.contending(arrival, work, 6, lambda busy: min(busy, 2))
    start = np.maximum(arrival, np.append(np.zeros(6), np.sort(departure)[:-6]))
    found = opqueue.analyze(
        systems.logged(arrival, departure, start=systems.stamps(start))
    ).to_dict()
    assert (found["servers"]["count"], found["capacity"]["limit"]) == (6, "shared")
    assert found["capacity"]["ceiling"] == pytest.approx(2 / MEAN, rel=0.1)


@pytest.mark.parametrize("seed", range(4))
def test_service_that_drifts_is_no_contention(seed):
    arrival, work = traffic(3.5, service="gamma", seed=seed)
    work = work * np.exp(0.5 * np.sin(arrival / (2 + 3 * seed)))
    departure = systems.first_come(arrival, work, 6)
    trace = systems.logged(arrival, departure, start=systems.stamps(departure - work))
    assert (pool_of(trace).count, pool_of(trace).contention) == (6, None)


def test_a_log_that_is_too_long_to_read_at_once_gets_its_schedule():
    arrival, work = traffic(3.3, 300_000, "gamma")
    trace = systems.logged(arrival, systems.resized(arrival, work, 4, 5, arrival[170_000]))
    first, second = prepare(trace).pools[-1].schedule
    assert (first.count, second.count) == (4, 5)
    assert abs(second.start - systems.stamps(arrival[170_000])) < 10e9


@pytest.mark.parametrize(("workers", "service"), [(8, "exponential"), (16, "lognormal")])
def test_a_delay_that_varies_leaves_the_truth_in_range(workers, service):
    truth = shapes.simulate("Varying delay, light load", workers, service, 6)
    assert shapes.judge(truth)[0] in ("exact", "in range")


@pytest.mark.parametrize(("version", "told"), [(1, True), (2, False)])
def test_an_old_store_that_shows_no_pool_says_to_ingest_again(version, told):
    arrival, work = traffic(3)
    trace = systems.logged(arrival, arrival + work).with_meta(version=version)
    codes = [warning["code"] for warning in opqueue.analyze(trace).to_dict()["warnings"]]
    assert ("old_store" in codes) == told


def test_a_proxys_shared_queue_is_one_pool_though_each_hand_over_takes_a_moment():
    arrival, work = traffic(6.5)
    free, hosts, starts = [(0.0, host) for host in (0, 0, 0, 1, 1, 1, 1, 1)], [], []
    for came, own in zip(arrival, work, strict=True):
        starts.append(max(came, free[0][0] + 0.001))
        hosts.append(heapq.heapreplace(free, (starts[-1] + own, free[0][1]))[1])
    start, server = np.array(starts), np.array(hosts, np.int16)
    trace = systems.logged(arrival, start + work, start=systems.stamps(start), server=server)
    found = opqueue.analyze(trace).to_dict()
    assert (found["servers"]["count"], found["pools"]) == (8, {})


def test_a_request_whose_backend_timed_out_still_held_a_server():
    arrival, work = traffic(3.2)
    draw = np.random.default_rng(4).random(len(work))
    static, timed_out = draw < 0.3, draw > 0.99
    departure = arrival + 0.0005
    departure[~static] = systems.first_come(arrival[~static], work[~static], 3)
    upstream = np.where(static | timed_out, NULL, np.rint((departure - arrival) * 1e9).astype(int))
    trace = systems.logged(arrival, departure, server=-static.astype(np.int16), upstream=upstream)
    assert opqueue.analyze(trace).to_dict()["outside"]["requests"] == static.sum()
