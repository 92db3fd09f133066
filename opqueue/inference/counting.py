"""How many requests are there, and whose turn it is, from sorted instants."""

import numpy as np

from opqueue.trace.schema import NULL


def fcfs_turns(exits: np.ndarray, ranks: np.ndarray, servers: int) -> np.ndarray:
    """When a server is free for the arrivals of these ranks: at the (i − c)-th of the sorted
    `exits`, or NULL (long ago) for the first c."""
    return np.where(ranks >= servers, exits.take(ranks - servers, mode="clip"), NULL)


def first_of_tie(ascending: np.ndarray) -> np.ndarray:
    """For each value, the position of the first that equals it."""
    fresh = np.append(True, ascending[1:] != ascending[:-1])
    return np.maximum.accumulate(np.arange(len(ascending)) * fresh)


def occupancy(
    begins: np.ndarray, ends: np.ndarray, weights: np.ndarray | None = None
) -> tuple[np.ndarray, np.ndarray]:
    """The instants at which intervals begin or end, and how many are open after each. At a tie
    the ends come first, so only the last level at an instant means anything."""
    if weights is None:
        ends, steps = np.sort(ends), np.repeat([-1, 1], len(begins))
    else:
        steps = np.concatenate([-weights, weights])
    times = np.concatenate([ends, begins])
    order = np.argsort(times, kind="stable")
    return times[order], np.cumsum(steps[order])
