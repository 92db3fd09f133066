"""Steady-state means of a queue with room for all. Rates are per second, times in seconds.

Each function gives None where the load is at or above the servers: there is no steady state.
"""

from dataclasses import dataclass

from opqueue.models.arguments import is_stable, not_negative
from opqueue.models.mmc import erlang_c


@dataclass(frozen=True)
class Means:
    utilization: float
    p_wait: float
    wait: float
    response: float
    waiting: float
    in_system: float


def fcfs(
    arrival_rate: float,
    service: float,
    servers: int = 1,
    *,
    service_cv: float = 1.0,
    arrival_cv: float = 1.0,
) -> Means | None:
    """First come, first served: the M/M/c wait times (arrival_cv² + service_cv²) / 2.

    Exact for M/M/c and for M/G/1 (Pollaczek-Khinchine). Otherwise it is the Allen-Cunneen
    approximation, which assumes independent gaps and is best under heavy load.
    """
    load = not_negative("arrival rate", arrival_rate) * not_negative("service", service)
    p_wait = erlang_c(servers, load)
    if not is_stable(load, servers):
        return None
    spread = not_negative("arrival cv", arrival_cv) ** 2
    spread += not_negative("service cv", service_cv) ** 2
    wait = p_wait * service / (servers - load) * spread / 2
    response = wait + service
    return Means(
        load / servers, p_wait, wait, response, arrival_rate * wait, arrival_rate * response
    )


def processor_sharing(arrival_rate: float, service: float, servers: int = 1) -> Means | None:
    """Poisson arrivals share the servers equally, none taking more than one.

    Exact for any service distribution: the means are those of M/M/c.
    """
    return fcfs(arrival_rate, service, servers)
