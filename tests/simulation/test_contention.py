"""Contention, hosts and closed loops, against closed forms and plain simulations."""

import math

import numpy as np
import pytest

from benchmarks.inference import systems
from opqueue.disciplines import DISCIPLINES
from opqueue.models.contention import Extrapolated, ScalabilityLaw, SharedResource, SoftLimit
from opqueue.simulation.system import AS_LOGGED, SimulatedHost, SimulatedQueue, Users
from opqueue.trace.schema import SERVED
from tests.simulation.reference import results, trace_of

WORK = 10**7  # nanoseconds, on average
CURVES = [SharedResource(2), SharedResource(1, 0.4), SoftLimit(3, 2), ScalabilityLaw(0.1, 0.02)]


def poisson(load, count, seed=0, **more):
    random = np.random.default_rng(seed)
    arrival = np.rint(random.exponential(WORK / load, count) + 1).cumsum()
    return trace_of(arrival, np.rint(random.exponential(WORK, count)) + 1, **more)


def response(rows):
    return rows["departure"] - rows["arrival"]


def birth_and_death(births, deaths):
    """The share of time at each N from 0, given the rates up from N and down from N + 1."""
    weights = np.cumprod([1, *np.divide(births, deaths)])
    return weights / weights.sum()


@pytest.mark.parametrize("curve", CURVES)
@pytest.mark.parametrize("discipline", ["fcfs", "ps", "lcfs-pr", "rr"])
def test_a_load_dependent_birth_and_death_queue(curve, discipline):
    speeds = curve.speed(np.minimum(np.arange(1, 400), 5))
    load = 0.7 * speeds[-1]
    crowd = birth_and_death([load] * len(speeds), speeds) @ np.arange(400)
    queue = SimulatedQueue(5, discipline, quantum=WORK // 2, contention=curve)
    mean = response(results(poisson(load, 300_000), queue)).mean()
    assert mean / WORK == pytest.approx(crowd / load, rel=0.03)


@pytest.mark.parametrize("curve", CURVES)
@pytest.mark.parametrize("batch", [7, 10**9])
def test_each_departure_is_that_of_a_plain_simulation(curve, batch):
    rows = results(poisson(1.8, 500), SimulatedQueue(4, contention=curve), batch)
    (given,) = poisson(1.8, 500).batches()
    plain = systems.contending(given["arrival"], given["service"], 4, curve.speed)
    assert rows["departure"] == pytest.approx(plain, abs=1000)
    assert (rows["service"] == rows["departure"] - rows["start"]).all()


@pytest.mark.parametrize("discipline", DISCIPLINES)
def test_one_core_ends_its_work_when_one_server_would(discipline):
    trace, ranks = poisson(0.95, 2000), np.zeros(1, int)
    queue = SimulatedQueue(3, discipline, quantum=WORK, contention=SharedResource(1))
    last = results(trace, queue, 300, ranks=ranks)["departure"].max()
    assert last == pytest.approx(results(trace, SimulatedQueue(1))["departure"].max(), abs=10**5)


@pytest.mark.parametrize(
    ("users", "servers", "think"), [(12, 2, 5), (12, 5, 2), (40, 1, 45), (3, 1, 0)]
)
def test_a_closed_loop_is_the_machine_repair_model(users, servers, think):
    waiting = np.arange(users)
    shares = birth_and_death((users - waiting) / max(think, 1e-9), np.minimum(waiting + 1, servers))
    throughput = shares @ np.minimum(np.arange(users + 1), servers)
    rows = results(
        poisson(1, 200_000), SimulatedQueue(servers), 30_000, users=Users(users, think * WORK)
    )
    assert len(rows) / np.ptp(rows["departure"]) * WORK == pytest.approx(throughput, rel=0.01)
    assert response(rows).mean() / WORK == pytest.approx(users / throughput - think, rel=0.03)


def test_users_with_a_fixed_pause_follow_a_plain_simulation():
    service = np.random.default_rng(1).integers(1, WORK, 300)
    arrival, departure = systems.closed_loop(5, np.full(300, float(WORK)), service, 2)
    trace = trace_of(np.rint(arrival), service)
    rows = results(trace, SimulatedQueue(2), 40, users=Users(5, WORK, fixed=True))
    assert rows["departure"] == pytest.approx(departure, abs=1)


@pytest.mark.parametrize("limit", [{"timeout": WORK // 2}, {"capacity": 3}])
def test_users_who_are_turned_away_come_back(limit):
    rows = results(poisson(1, 3000), SimulatedQueue(1, **limit), 100, users=Users(8, WORK))
    served = rows.take(rows["outcome"] == SERVED)
    assert len(rows) == 3000 > len(served)
    assert (served["start"] - served["arrival"]).max() <= limit.get("timeout", math.inf)


@pytest.mark.parametrize("batch", [11, 10**9])
def test_hosts_keep_their_own_requests_and_queues(batch):
    servers, host = [3, 1, 2, 5, 2], np.random.default_rng(2).integers(5, size=800)
    trace = poisson(4, 800, server=host)
    hosts = (SimulatedHost(f"h{code}", count, code=code) for code, count in enumerate(servers))
    rows = results(trace, SimulatedQueue(0, dispatch=AS_LOGGED).with_hosts(hosts), batch)
    assert (rows["server"] == host).all()
    assert (
        rows["departure"] == systems.by_host(rows["arrival"], rows["service"], host, servers)
    ).all()


def test_least_connections_to_unequal_hosts():
    trace, hosts = poisson(5.5, 100_000), [SimulatedHost("a", 2), SimulatedHost("b", 5)]
    rows = results(trace, SimulatedQueue(0, dispatch="jsq").with_hosts(hosts))
    _, plain = systems.least_connections(rows["arrival"], rows["service"], [2, 5])
    assert response(rows).mean() == pytest.approx((plain - rows["arrival"]).mean(), rel=0.02)


@pytest.mark.parametrize("rule", ["round-robin", "random"])
def test_weights_set_the_shares(rule):
    hosts = [SimulatedHost("a", 2, weight=1), SimulatedHost("b", 5, weight=3)]
    rows = results(poisson(2, 20_000), SimulatedQueue(0, dispatch=rule).with_hosts(hosts))
    assert rows["server"].mean() == pytest.approx(0.75, abs=0.01)


@pytest.mark.parametrize(("units", "share"), [(1, 0.2), (3, 0.75), (8, 0.5)])
def test_a_shared_resource_is_the_machine_repair_model(units, share):
    for busy in (1, 2, 7, 30, 2000):
        away = np.arange(min(busy, 100))
        shares = birth_and_death(
            (len(away) - away) / (1 - share), np.minimum(away + 1, units) / share
        )
        speed = shares @ np.minimum(np.arange(len(away) + 1), units) / share
        assert SharedResource(units, share).speed(busy) == pytest.approx(speed, rel=1e-3)


def test_curves_part_only_beyond_what_was_seen():
    curves = (SharedResource(6), SharedResource(4), SharedResource(9))
    speeds = [
        Extrapolated(curves, 3, lean).speed(np.array([3, 20])).tolist() for lean in (-1, 0, 1)
    ]
    assert speeds == [[3, 4], [3, 6], [3, 9]]
