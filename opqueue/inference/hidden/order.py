"""What the order of departures alone says of the number of servers.

Under FCFS, those that a request overtakes were all in service when it left. So the count is at
least one more than the most that any request overtakes (Keith, Ahner and Hill, 2019).
"""

import numpy as np

from opqueue.inference.hidden.sojourns import Sojourns

_WITNESSES = 3  # requests that must overtake so many, for one odd stamp not to decide
_WITNESS_SHARE = 0.0005


def overtaken(sojourns: Sojourns, slack: float) -> np.ndarray:
    """For each departure in turn, a lower bound on how many earlier arrivals are still there: the
    highest arrival rank that has left, less the departures. An overtaking counts only if it
    exceeds `slack` at both ends."""
    ranks = np.searchsorted(sojourns.arrival, sojourns.arrival - slack, "left")
    gone = np.searchsorted(sojourns.exits, sojourns.departure + slack, "right")
    return np.asarray(np.maximum(ranks - gone + 1, 0)[sojourns.judged])


def fewest_servers(sojourns: Sojourns, slack: float) -> int:
    """The count that several requests' overtaking needs, if turns go by arrival."""
    counts = overtaken(sojourns, slack)
    witnesses = min(len(counts), max(_WITNESSES, round(_WITNESS_SHARE * len(counts))))
    return int(np.partition(counts, -witnesses)[-witnesses]) + 1
