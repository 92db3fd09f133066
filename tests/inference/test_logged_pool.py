import heapq
from itertools import pairwise

import numpy as np
import pytest

import opqueue
from benchmarks.inference_systems import first_come, sharing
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
