import heapq
import re
from itertools import pairwise

import numpy as np
import pytest

import opqueue
from benchmarks.inference.systems import first_come, sharing
from tests.inference.helpers import RECORDINGS, SAMPLES, pool_of, traffic
from tests.support import fcfs, make_trace


def test_the_three_requests_had_one_server():
    trace = make_trace(arrival=[1, 2, 2.5], start=[1, 4, 6], departure=[4, 6, 7])
    pool = pool_of(trace)
    assert (pool.count, pool.basis, pool.discipline) == (1, "inferred", None)


@pytest.mark.parametrize("departure", [[5, 7, 3.5], [7, 6, 5]])
def test_and_so_they_had_when_preempted(departure):
    trace = make_trace(arrival=[1, 2, 2.5], service=[3, 2, 1], departure=departure)
    assert pool_of(trace).count == 1


@pytest.mark.parametrize("servers", [1, 3, 40])
def test_the_count_is_the_level_at_which_requests_wait(servers):
    assert pool_of(make_trace(**fcfs(*traffic(0.85 * servers), servers))).count == servers


@pytest.mark.parametrize("serve", [first_come, sharing])
def test_without_starts_the_count_is_what_does_the_work(serve):
    arrival, service = traffic(5)
    trace = make_trace(arrival=arrival, service=service, departure=serve(arrival, service, 6))
    assert pool_of(trace).count == 6


@pytest.mark.parametrize(
    ("path", "maxconn"),
    [
        (SAMPLES / "haproxy-bursty.log.gz", 4),
        (RECORDINGS / "haproxy-http" / "haproxy.log.gz", 3),
        (RECORDINGS / "haproxy-tcp" / "haproxy.log.gz", 3),
        (RECORDINGS / "haproxy-overshoot" / "haproxy.log.gz", 4),
    ],
)
def test_haproxy_shows_its_maxconn(path, maxconn):
    assert pool_of(opqueue.read(path)).count == maxconn


def test_nobody_waits():
    pool = pool_of(make_trace(**fcfs(*traffic(3), 100)))
    assert pool.count is None
    assert "No request waits" in pool.reason


@pytest.mark.parametrize("load", [0.05, 3, 30])
@pytest.mark.parametrize("logs_start", [True, False])
def test_a_latency_before_each_start_is_no_pool(load, logs_start):
    arrival, service = traffic(load)
    start = arrival + np.random.default_rng(2).exponential(0.005, len(arrival))
    columns = {"start": start} if logs_start else {"service": service}
    pool = pool_of(make_trace(arrival=arrival, departure=start + service, **columns))
    assert (pool.count, pool.schedule) == (None, ())


def batching(limit, load, seed=1, count=6000, lag=False, growth=0.0, steps=100):
    """A server that admits requests between steps of 20 ms, as vLLM does. With `lag`, a place is
    free only a step after its request has left. Each request in a step adds `growth` to it."""
    random = np.random.default_rng(seed)
    needs = random.geometric(1 / steps, count)
    arrival = np.cumsum(random.exponential(steps * (0.02 + growth * load) / load, count))
    start, departure, running, now, taken, gone = [], np.zeros(count), [], 0.0, 0, 0
    for step in range(10**9):
        while taken < count and arrival[taken] <= now and len(running) + gone * lag < limit:
            heapq.heappush(running, (step + needs[taken], taken))
            start.append(now)
            taken += 1
        now, gone = now + 0.02 + growth * len(running), 0
        while running and running[0][0] <= step + 1:
            departure[heapq.heappop(running)[1]], gone = now, gone + 1
        if taken == count and not running:
            break
    return make_trace(arrival=arrival, start=start, departure=departure)


@pytest.mark.parametrize("more", [{}, {"lag": True}, {"growth": 0.0001}])
@pytest.mark.parametrize(("limit", "load"), [(128, 112), (128, 122), (8, 5)])
def test_a_batching_server_shows_its_limit(limit, load, more):
    pool = pool_of(batching(limit, load, **more))
    assert (pool.count, pool.range) == (limit, (limit, limit))


@pytest.mark.parametrize("seed", range(6))
def test_its_filling_up_is_no_schedule(seed):
    pool = pool_of(batching(128, 141, seed, count=4000, growth=0.0001, steps=50))
    assert (pool.count, pool.schedule) == (128, ())


@pytest.mark.parametrize("growth", [0, 0.001])
@pytest.mark.parametrize("load", [0.5, 4, 80])
def test_but_not_if_the_log_never_reaches_it(load, growth):
    pool = pool_of(batching(10**6, load, count=2000, growth=growth))
    assert (pool.count, pool.schedule) == (None, ())


@pytest.mark.parametrize("servers", [2, 16])
def test_a_server_may_take_a_moment_to_begin(servers):
    columns = fcfs(*traffic(0.7 * servers), servers)
    spans = columns["departure"] - columns["start"]
    start = columns["start"] + np.minimum(0.002, spans)
    trace = make_trace(arrival=columns["arrival"], start=start, departure=columns["departure"])
    assert pool_of(trace).count == servers


def overshooting(columns):
    """A fifth of the requests are logged as leaving up to 4 ms after their server was free."""
    random, count = np.random.default_rng(3), len(columns["start"])
    late = random.uniform(0, 0.004, count) * (random.random(count) < 0.2)
    times = {name: columns[name] for name in ("arrival", "start")}
    return make_trace(**times, departure=columns["departure"] + late)


@pytest.mark.parametrize("servers", [1, 4, 16])
def test_a_brief_overshoot_leaves_the_count(servers):
    pool = pool_of(overshooting(fcfs(*traffic(0.85 * servers), servers)))
    assert pool.count == servers
    assert "only for moments" in pool.reason


def test_a_pool_that_grows_for_a_while_is_no_overshoot():
    columns, _ = scaled(*traffic(3.8), [(0, 1e9)] * 4 + [(30, 40)] * 2)
    assert pool_of(overshooting(columns)).count is None


def test_a_reason_agrees_with_its_figures():
    # Each waits 1 s with nobody in service, and starts at the peak of one.
    trace = make_trace(arrival=[0, 5, 10], start=[1, 6, 11], departure=[2, 7, 12])
    assert re.search("100% .* room to spare, yet up to 1 ", pool_of(trace).reason)


def test_a_stall_leaves_the_count():
    assert pool_of(make_trace(**fcfs(*traffic(2), 4, pause=(40, 45)))).count == 4


def test_jobs_count_by_their_slots():
    trace = make_trace(
        arrival=[0, 0, 1, 2], start=[0, 0, 5, 9], departure=[5, 9, 12, 11], slots=[6, 2, 5, 3]
    )
    assert pool_of(trace).count == 8


def scaled(arrival, service, shifts):
    """FCFS on servers that each work from one instant to another."""
    free, starts, names = [(begin, name) for name, (begin, _) in enumerate(shifts)], [], []
    heapq.heapify(free)
    for came, need in zip(arrival, service, strict=True):
        while max(came, free[0][0]) >= shifts[free[0][1]][1]:
            heapq.heappop(free)
        starts.append(max(came, free[0][0]))
        names.append(f"agent {free[0][1]}")
        heapq.heapreplace(free, (starts[-1] + need, free[0][1]))
    return {"arrival": arrival, "start": starts, "departure": starts + service}, names


def test_autoscaling_is_followed():
    arrival, service = traffic(1, 20_000)
    # The load is 1.7 servers, but 4.3 from 100 s to 200 s.
    arrival = np.interp(arrival, [0, 170, 600, 2300], [0, 100, 200, 1200])
    columns, _ = scaled(arrival, service, [(0, 1e9)] * 2 + [(100, 200)] * 3)
    trace = make_trace(**columns)
    pool = pool_of(trace)
    assert (pool.count, pool.range) == (None, (2, 5))
    assert [step.count for step in pool.schedule] == [2, 5, 2]
    assert [step.end / 1e9 for step in pool.schedule[:2]] == pytest.approx([100, 200], abs=2)
    assert (pool.schedule[0].start, pool.schedule[-1].end) == (trace.first, trace.last + 1)


def test_named_servers_count_where_arrivals_are_not_logged():
    columns, names = scaled(*traffic(3), [(0, 1e9)] * 5)
    del columns["arrival"]
    assert pool_of(make_trace(**columns, server=names)).count == 5
    threaded = [(name[-1] in "012" and "a") or "b" for name in names]
    assert pool_of(make_trace(**columns, server=threaded)).count is None


def test_the_banks_agents_come_and_go(shared):
    trace = opqueue.read(shared("bank-calls.csv"))
    pool = pool_of(trace)
    assert pool.count is None
    assert (pool.schedule[0].start, pool.schedule[-1].end) == (trace.first, trace.last + 1)
    assert all(one.end == next_one.start for one, next_one in pairwise(pool.schedule))
    calls = trace.to_pandas()
    talked = (calls.departure - calls.start).sum().total_seconds()
    staffed = sum(step.count * (step.end - step.start) for step in pool.schedule) / 1e9
    assert 0.4 < talked / staffed < 1
