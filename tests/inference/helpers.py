"""Seeded systems and short cuts for the tests of inference."""

from pathlib import Path

import numpy as np

from benchmarks.inference import systems
from opqueue.inference.pool import find_pool

RECORDINGS = Path(__file__).parents[1] / "data" / "recordings"
SAMPLES = Path(__file__).parents[2] / "sample_traces"
MEAN = 0.05  # seconds of service


def whole(trace):
    return [trace.chunk(trace.first, trace.last + 1)]


def pool_of(trace, servers=None):
    return find_pool(whole(trace), trace.meta, servers)


def traffic(load, count=6000, service="exponential", arrivals="poisson", seed=1):
    """Arrival instants and service times that keep `load` servers busy."""
    random = np.random.default_rng(seed)
    return (
        systems.ARRIVALS[arrivals](random, count) * MEAN / load,
        systems.SERVICES[service](random, count) * MEAN,
    )
