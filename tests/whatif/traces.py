"""Tables to ask what-ifs of, with departures worked out apart from the code under test."""

import heapq
from pathlib import Path

import numpy as np
import pandas as pd

SAMPLES = Path(__file__).parents[2] / "sample_traces"
THREE = SAMPLES / "three-requests.csv"


def requests(count=3000, rate=100.0, seed=0):
    """Poisson arrivals in whole microseconds. A fifth are `slow`, and mean service is 20 ms."""
    random = np.random.default_rng(seed)
    slow = random.random(count) < 0.2
    return pd.DataFrame(
        {
            "arrival": random.exponential(1 / rate, count).cumsum().round(6),
            "service": (random.exponential(np.where(slow, 0.06, 0.01)) + 1e-6).round(6),
            "class": np.where(slow, "slow", "quick"),
        }
    )


def served(frame, servers, delay=0.0):
    """With the start and departure of first come, first served."""
    free, starts = [-np.inf] * servers, []
    for arrival, service in zip(frame["arrival"], frame["service"], strict=True):
        starts.append(max(arrival + delay, free[0]))
        heapq.heapreplace(free, starts[-1] + service)
    return frame.assign(start=np.round(starts, 9), departure=(starts + frame["service"]).round(9))


def responses(frame, servers):
    return served(frame, servers).eval("departure - arrival")


def codes(result):
    return [warning["code"] for warning in result["warnings"]]
