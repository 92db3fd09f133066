import numpy as np
import pytest

import opqueue
from benchmarks.inference import pools as benchmark
from benchmarks.inference import systems
from benchmarks.inference.systems import first_come, logged, sharing
from opqueue.inference.pool import find_pool
from opqueue.measures.sample import of_station
from tests.inference.helpers import RECORDINGS, pool_of, traffic, whole
from tests.support import make_trace


@pytest.mark.parametrize("service", systems.SERVICES)
@pytest.mark.parametrize("arrivals", systems.ARRIVALS)
@pytest.mark.parametrize(
    ("discipline", "servers"), [("fcfs", 1), ("fcfs", 5), ("fcfs", 24), ("ps", 1), ("ps", 4)]
)
def test_count_and_discipline_are_exact(discipline, servers, arrivals, service):
    case = benchmark.Case(servers, discipline, arrivals, service)
    pool = benchmark.run(case, 6000, False, np.random.default_rng(11)).pool
    assert (pool.count, pool.discipline, pool.basis) == (servers, discipline, "inferred")
    assert pool.range[0] <= servers <= pool.range[1]


@pytest.mark.parametrize("kind", benchmark.DECOYS)
def test_no_system_without_a_queue_gets_a_count(kind):
    random = np.random.default_rng(12)
    for case in benchmark.decoy_cases()[::3]:
        pool = pool_of(logged(*benchmark.without_queue(kind, case, 4000, random)))
        assert (pool.count, pool.discipline, pool.basis) == (None, None, "unknown"), case
        assert pool.reason


@pytest.mark.parametrize("workers", [2, 4, 8])
def test_nginx_alone_gives_gunicorns_workers_and_service(workers):
    folder = RECORDINGS / f"pool-{workers}"
    outside = opqueue.analyze(folder / "nginx.log.gz").to_dict()
    inside = opqueue.analyze(folder / "gunicorn.log.gz").to_dict()
    assert (outside["servers"]["count"], outside["service_basis"]) == (workers, "inferred")
    assert (inside["servers"]["count"], inside["service_basis"]) == (workers, "logged")
    service = inside["overall"]["service"]["mean"]
    assert outside["overall"]["service"]["mean"] == pytest.approx(service, rel=0.1)


@pytest.mark.parametrize(
    "name", ["nginx/nginx.log.gz", "apache/apache-usec.log.gz", "caddy/caddy.jsonl.gz"]
)
def test_three_hundred_lines_are_enough(name):
    assert pool_of(opqueue.read(RECORDINGS / name)).count == 3


@pytest.mark.parametrize(
    "name",
    [
        "jmeter-flights.jtl.gz",
        "jaeger-hotel.json.gz",
        "mysql-slow.log.gz",
        "haproxy-portal.log.gz",
        "nginx-contest.jsonl.gz",
        "llm-arrivals.csv",
    ],
)
def test_public_traces_without_a_visible_pool_get_none(shared, name):
    trace = opqueue.read(shared(name))
    for code in range(-1, len(trace.labels["station"])):
        assert find_pool(of_station(whole(trace), code), trace.meta, None).count is None


@pytest.mark.parametrize("serve", [first_come, sharing])
@pytest.mark.parametrize("delay", [0.008, 0.2])
def test_a_fixed_delay_is_told_from_service(serve, delay):
    arrival, service = traffic(3.2, 20_000)
    pool = pool_of(logged(arrival, serve(arrival, service, 4) + delay))
    assert pool.count == 4
    assert pool.delay == pytest.approx(delay, abs=0.002)


@pytest.mark.parametrize("service", ["constant", "lognormal"])
@pytest.mark.parametrize("servers", [1, 4, 12])
def test_sustained_overload(servers, service):
    arrival, work = traffic(1.3 * servers, service=service)
    assert pool_of(logged(arrival, first_come(arrival, work, servers))).count == servers


def test_a_closed_loop_that_never_lets_the_pool_rest():
    _, service = traffic(1, service="gamma")
    assert pool_of(logged(*systems.closed_loop(50, 0 * service, service, 4))).count == 4


def test_requests_that_arrive_in_the_same_millisecond():
    arrival, service = traffic(0.5)
    arrival = np.repeat(arrival[:1000], 6)
    assert pool_of(logged(arrival, first_come(arrival, service, 4))).count == 4
    assert pool_of(logged(arrival, arrival + service)).count is None


def test_many_even_servers_are_not_taken_for_one_fast_one():
    arrival, service = traffic(28, service="constant", arrivals="bursty")
    assert pool_of(logged(arrival, first_come(arrival, service, 32))).count == 32


@pytest.mark.parametrize("seed", range(6))
def test_nor_are_they_behind_a_delay(seed):
    arrival, service = traffic(43, 30_000, "constant", "bursty", seed)
    count = pool_of(logged(3 * arrival, 3 * first_come(arrival, service, 48) + 0.024)).count
    assert count is None or count == pytest.approx(48, rel=0.2)


def test_requests_that_were_turned_away_hold_no_server():
    arrival, service = traffic(4)
    served = np.random.default_rng(2).random(len(arrival)) < 0.8
    departure = arrival + 0.001
    departure[served] = first_come(arrival[served], service[served], 4)
    outcome = np.where(served, 0, 3).astype(np.int16)
    assert pool_of(logged(arrival, departure, outcome=outcome)).count == 4


def test_two_pools_behind_one_log_get_no_count():
    arrival, service = traffic(6.4, 20_000)
    departure, first = np.empty(len(arrival)), np.random.default_rng(2).random(len(arrival)) < 0.25
    departure[first] = first_come(arrival[first], service[first], 2)
    departure[~first] = first_come(arrival[~first], service[~first], 6)
    pool = pool_of(logged(arrival, departure))
    assert pool.count is None
    assert "several pools" in pool.reason


def test_a_pool_that_is_resized_gets_a_range_and_no_count():
    (before, work), (after, more) = traffic(3.2), traffic(4, seed=2)
    after = after + before[-1] + 5
    departure = np.append(first_come(before, work, 4), first_come(after, more, 5))
    pool = pool_of(logged(np.append(before, after), departure))
    assert (pool.count, pool.range) == (None, (4, 5))


@pytest.mark.parametrize(
    ("change", "words"),
    [({"coarse": True}, "too coarse"), ({"paired": False}, "which departure")],
)
def test_what_the_log_lacks_is_the_reason(change, words):
    arrival, service = traffic(3.2)
    trace = logged(arrival, first_come(arrival, service, 4)).with_meta(**change)
    for servers in (None, 4):
        pool = pool_of(trace, servers)
        assert (pool.count, pool.discipline) == (servers, None)
        assert words in pool.reason


def test_service_as_short_as_a_tick_gets_no_count():
    arrival, service = traffic(3.2)
    pool = pool_of(logged(arrival / 40, first_come(arrival, service, 4) / 40))
    assert pool.count is None
    assert "too coarse" in pool.reason


@pytest.mark.parametrize("serve", [first_come, sharing])
@pytest.mark.parametrize("digits", [3, 9])
def test_plain_numbers_whose_rounding_is_not_declared(serve, digits):
    arrival, service = traffic(3.2)
    arrival, departure = np.round([arrival, serve(arrival, service, 4)], digits) + 1e9
    assert pool_of(make_trace(arrival=arrival, departure=departure)).count == 4


def test_too_few_requests():
    arrival, service = traffic(3.2, 100)
    assert "Too few" in pool_of(logged(arrival, first_come(arrival, service, 4))).reason


@pytest.mark.parametrize(("serve", "discipline"), [(first_come, "fcfs"), (sharing, "ps")])
def test_a_given_count_gets_its_discipline(serve, discipline):
    arrival, service = traffic(3.2)
    pool = pool_of(logged(arrival, serve(arrival, service, 4)), 4)
    assert (pool.count, pool.basis, pool.discipline, pool.range) == (4, "given", discipline, None)


@pytest.mark.parametrize(("given", "discipline"), [(2, None), (8, "fcfs")])
def test_a_wrong_given_count_is_kept_and_questioned(given, discipline):
    arrival, service = traffic(3.2)
    pool = pool_of(logged(arrival, first_come(arrival, service, 4)), given)
    assert (pool.count, pool.discipline, pool.range) == (given, discipline, (4, 4))
    assert "point to 4 servers" in pool.reason


@pytest.mark.parametrize(("departure", "discipline"), [([4, 6, 7], "fcfs"), ([4, 7, 5], None)])
def test_fcfs_is_assumed_only_where_the_order_allows_it(departure, discipline):
    trace = make_trace(arrival=[1, 2, 3], departure=departure, meta={"resolution": 10**9})
    assert pool_of(trace, 1).discipline == discipline
