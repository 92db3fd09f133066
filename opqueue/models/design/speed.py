"""The speed of one processor-sharing server that best trades energy against delay.

Speed 1 is today's. Power is speed to the `exponent` while busy and 0 while idle, so its unit is
today's busy power. The cost per second is mean requests in the system + `weight` × mean power.
Arrivals are Poisson; the service distribution does not matter.
"""

import math
from dataclasses import dataclass

import numpy as np

from opqueue.errors import UsageError
from opqueue.models.arguments import is_stable, positive
from opqueue.models.chains import Occupancy, weights
from opqueue.models.roots import crossing

_MOST_STATES = 100_000


@dataclass(frozen=True)
class Policy:
    speeds: tuple[float, ...]  # with 1, 2, … requests present, as far as that is likely
    response: float
    in_system: float
    power: float
    cost: float


@dataclass(frozen=True)
class Speed:
    today: Policy | None  # None: unstable
    static: Policy  # the best single speed
    dynamic: Policy  # the best speed for each number present


def speed(
    arrival_rate: float,
    service: float,
    weight: float = 1.0,
    exponent: float = 3.0,
    max_speed: float | None = None,
) -> Speed:
    """The speeds that minimise mean requests in the system + `weight` × mean power."""
    load = positive("The arrival rate", arrival_rate) * positive("The service time", service)
    positive("The weight", weight)
    limit = math.inf if max_speed is None else positive("The top speed", max_speed)
    if not 1.1 <= exponent <= 10:
        raise UsageError(f"The exponent must lie between 1.1 and 10, not {exponent:g}; 3 is usual.")
    if not is_stable(load, limit):
        raise UsageError(f"Unstable: this load needs a speed above {load:g}. Raise --max-speed.")
    if load > 1e6:
        raise UsageError(f"A load of {load:g} is no job for one server. Check the rate and unit.")

    def constant(pace: float) -> Policy:
        present, power = load / (pace - load), load * pace ** (exponent - 1)
        return Policy((pace,), present / arrival_rate, present, power, present + weight * power)

    def is_fast_enough(pace: float) -> bool:
        return weight * (exponent - 1) * pace ** (exponent - 2) * (pace - load) ** 2 >= 1

    enough = 2 * load + (4 / (weight * (exponent - 1))) ** (1 / exponent)
    static = constant(min(limit, crossing(is_fast_enough, load, enough)))
    speeds, states = _best_speeds(load, weight, exponent, limit, static)
    present = float(np.arange(len(states)) @ states)
    power = float(speeds**exponent @ states[1:])
    likely = max(10, int(np.searchsorted(np.cumsum(states), 1 - 1e-6)))
    listed = tuple(speeds[:likely].tolist())
    dynamic = Policy(listed, present / arrival_rate, present, power, present + weight * power)
    return Speed(constant(1.0) if is_stable(load, 1) else None, static, dynamic)


def _best_speeds(
    load: float, weight: float, exponent: float, limit: float, static: Policy
) -> tuple[np.ndarray, np.ndarray]:
    """Policy iteration from the best single speed: the speeds for 1, 2, … and P(N = n)."""
    top = int(40 * static.in_system) + 100
    if top > _MOST_STATES:
        raise UsageError(
            f"The best speed keeps {static.in_system:,.0f} requests waiting, too many to plan "
            "for. Lower --weight, or raise --max-speed."
        )
    speeds, cost = np.full(top, static.speeds[0]), math.inf
    for _ in range(100):
        states = Occupancy.of(weights(load / speeds)).head
        costs = np.arange(top + 1) + weight * np.append(0.0, speeds**exponent)
        previous, cost = cost, float(costs @ states)
        if previous - cost <= 1e-13 * cost:
            break
        worth = _worth(load, speeds.tolist(), (costs - cost).tolist(), int(np.argmax(states)))
        best = (np.maximum(worth, 1e-12) / (exponent * weight)) ** (1 / (exponent - 1))
        speeds = np.minimum(best, limit)
    return speeds, Occupancy.of(weights(load / speeds)).head


def _worth(load: float, speeds: list[float], excess: list[float], mode: int) -> np.ndarray:
    """The future cost that the n-th request adds, for n from 1, in mean service times.

    excess(n) + load × worth(n + 1) = speed(n) × worth(n) is followed from both ends towards
    the likeliest state, the directions in which errors shrink.
    """
    top = len(speeds)
    worth = [0.0] * (top + 1)
    worth[top] = excess[top] / (speeds[-1] - load)
    for n in range(top - 1, mode, -1):
        worth[n] = (excess[n] + load * worth[n + 1]) / speeds[n - 1]
    for n in range(mode):
        worth[n + 1] = (speeds[n - 1] * worth[n] - excess[n]) / load
    return np.array(worth[1:])
