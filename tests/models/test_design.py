import math
from itertools import permutations

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from pytest import approx
from scipy.optimize import minimize, minimize_scalar

from opqueue import UsageError, models
from opqueue.models import Backend, RequestClass


@given(st.floats(0.01, 0.99))
def test_worked_pooling(load):
    rate, mu = 2 * load * 5, 5
    found = models.pooling(rate, 1 / mu, 2)
    assert found.split.response == approx(2 / (2 * mu - rate))
    assert found.shared.response == approx(2 / (2 * mu - rate) / (1 + rate / 2 / mu))
    assert (found.fast.response, found.best) == (approx(1 / (2 * mu - rate)), "fast")


def test_a_pool_beats_one_fast_server_when_service_varies_widely():
    assert models.pooling(3, 1, 4, service_cv=5).best == "shared"


@given(st.floats(0.01, 0.99))
def test_worked_rush_hour(load):
    found = models.rush(load * 4, 0.25)
    assert found.keep_response.speed_up == approx(1 + load)
    assert found.keep_wait.speed_up == approx(load + math.sqrt((1 - load) ** 2 + 1))


def test_staffing_and_its_square_root_rule():
    found = models.staffing(487, 1, p_wait=0.4465)
    assert (found.erlang_c.servers, found.erlang_c.chance) == (500, approx(0.446475, abs=5e-7))
    assert models.staffing(100, 1).erlang_b.servers == 117  # erlangb(100, 117) is 0.00979
    for load in (50, 1e4, 1e6):
        found = models.staffing(load, 1, p_wait=0.1, p_block=0.002)
        for staff in (found.erlang_c, found.erlang_b):
            assert abs(staff.square_root - staff.servers) <= 2 + load * 1e-5


@pytest.mark.parametrize(("load", "weight"), [(0.5, 1), (3, 0.2), (20, 0.01)])
def test_the_best_single_speed_for_quadratic_power(load, weight):
    assert models.speed(load, 1, weight, 2).static.speeds == approx([load + weight**-0.5])


@pytest.mark.parametrize(("load", "weight", "top"), [(0.5, 1, None), (2, 0.5, None), (0.5, 1, 1.2)])
def test_no_search_finds_better_speeds(load, weight, top):
    def cost(speeds):
        states = np.append(1, np.cumprod(load / speeds))
        return states @ (np.arange(len(states)) + weight * np.append(0, speeds**3)) / states.sum()

    found = models.speed(load, 1, weight, max_speed=top).dynamic
    searched = minimize(cost, np.full(30, load + 0.6), bounds=[(0.1, top)] * 30, tol=1e-13)
    assert found.cost == approx(searched.fun, rel=1e-6)
    assert found.speeds[:4] == approx(searched.x[:4], rel=0.01)


@pytest.mark.parametrize("load", [0.001, 30, 80])
def test_varying_the_speed_never_costs_more(load):
    found = models.speed(load, 1)
    assert load**3 < found.dynamic.cost <= found.static.cost
    assert list(found.dynamic.speeds) == sorted(found.dynamic.speeds)


def test_routing_follows_the_square_root_rule_and_spares_slow_backends():
    speeds, costs, rate = np.array([9.0, 4.0, 0.5]), np.array([1.0, 2.0, 1.0]), 7
    backends = [Backend(f"b{k}", 1 / speeds[k], cost=costs[k]) for k in range(3)]
    best = models.routing(rate, backends).best
    root = (speeds[:2].sum() - rate) / np.sqrt(costs * speeds)[:2].sum()
    assert list(best.utilizations.values()) == approx(
        [*(1 - np.sqrt(costs / speeds) * root)[:2], 0]
    )


@pytest.mark.parametrize(("rate", "servers"), [(3, 4), (0.2, 4), (60, 100)])
def test_no_search_finds_a_better_split_over_pools(rate, servers):
    def present(share):
        pools = (("M/M/1", share, 0.5), (f"M/M/{servers}", 1 - share, 1))
        return sum(models.queue(k, arrival_rate=rate * p, service=s).in_system for k, p, s in pools)

    searched = minimize_scalar(present, bounds=(1e-9, min(1, 1.9 / rate)), options={"xatol": 1e-9})
    best = models.routing(rate, [Backend("one", 0.5), Backend("pool", 1, servers)]).best
    assert best.shares["one"] == approx(searched.x, abs=1e-5)
    assert best.response == approx(searched.fun / rate)


def test_the_largest_cost_over_service_goes_first_and_no_order_is_cheaper():
    classes = [
        RequestClass("long", 0.1, 3, cost=2),
        RequestClass("dear", 0.1, 2, cost=9),
        RequestClass("short", 0.6, 0.5),
    ]
    found = models.priority(classes)
    assert found.order == ("dear", "short", "long")

    def cost(order, rule):
        solved = models.queue("M/M/1", classes=order, discipline=rule).classes
        return sum(each.cost * solved[each.name].in_system for each in order)

    assert found.cost.priority == approx(min(cost(o, "priority") for o in permutations(classes)))
    assert found.cost.preemptive == approx(
        min(cost(o, "priority-pr") for o in permutations(classes))
    )
    pollaczek_khinchine = (0.1 * 9 + 0.1 * 4 + 0.6 * 0.25) / (1 - 0.8)
    assert found.responses["long"].fcfs == approx(pollaczek_khinchine + 3)


def test_overload_is_explained():
    for ask in (
        lambda: models.pooling(5, 1, 4),
        lambda: models.rush(2, 1),
        lambda: models.speed(2, 1, max_speed=2),
        lambda: models.routing(3, [Backend("a", 1), Backend("b", 0.5)]),
    ):
        with pytest.raises(UsageError, match="Unstable"):
            ask()
