"""Stays far longer than most of their class. They are long requests, or slow clients.

A long request takes a server from the others and a slow client does not. So with slow clients the
pool seems larger while more of them are there, and any count that fits is too high.
"""

from dataclasses import replace

import numpy as np

from opqueue.inference.counting import present_at
from opqueue.inference.hidden.likelihood import Likelihood
from opqueue.inference.hidden.search import DECISIVE
from opqueue.inference.hidden.sojourns import CandidatePool

_FAR = 2.5  # times the class's upper quartile
_SHARES = (0.15, 0.35, 0.7)  # of them that are tried as slow clients


def slow_client_lead(likelihood: Likelihood, pool: CandidatePool) -> float:
    """The nats that the fit gains if the count follows the number of such stays."""
    sojourns, service = likelihood.sojourns, likelihood.service(pool)[0]
    waited, long = service < sojourns.response - pool.delay, np.zeros(len(service), bool)
    for group in sojourns.groups:
        own = service[group]
        long[group] = own > _FAR * np.quantile(own[:: len(own) // 5000 + 1], 0.75)
    if pool.discipline != "fcfs" or not (long.any() and waited.any()):
        return 0.0
    left = sojourns.departure[sojourns.judged]
    turn = left - service
    there = present_at(np.sort(turn[long]), np.sort(left[long]), turn)
    leads = [0.0]
    for share in _SHARES:
        extra = np.rint(share * (there - there[waited].mean())).astype(int).clip(1 - pool.servers)
        if leads[-1] > -DECISIVE and extra.any():
            varying = Likelihood(replace(sojourns, extra=extra))
            counts = {pool.servers, pool.servers + (1 if pool.servers > 4 else 0)}
            best = max(varying.score(pool._replace(servers=count)) for count in counts)
            leads.append(best - likelihood.score(pool))
    return max(leads)
