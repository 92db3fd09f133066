"""Erlang's formulas. `load` is the offered load in servers: arrival rate × mean service."""

import math

from opqueue.models.checks import not_negative, whole


def erlang_b(servers: int, load: float) -> float:
    """The chance that a Poisson arrival finds every server busy and is lost (M/G/c/c)."""
    servers, load = whole("servers", servers, 0), not_negative("load", load)
    if load == 0:
        return float(servers == 0)
    # 1/B(k) = 1 + (k/load)/B(k−1) forgets its start within ten standard deviations.
    first = max(0, int(min(servers, load) - 10 * math.sqrt(load) - 50))
    inverse = 1.0
    for k in range(first + 1, servers + 1):
        inverse = 1 + inverse * k / load
        if inverse == math.inf:
            break
    return 1 / inverse


def erlang_c(servers: int, load: float) -> float:
    """The chance that an arrival waits in M/M/c; 1 where the load is at or above the servers."""
    blocked = erlang_b(whole("servers", servers), load)
    if load >= servers:
        return 1.0
    return servers * blocked / (servers - load + load * blocked)
