"""Searches in which every trial is a whole replay, and so start from a good guess."""

import math
from collections.abc import Callable

LEAST_LOAD, MOST_LOAD = 0.01, 1000.0


def highest_load(holds: Callable[[float], bool], guess: float, within: float) -> float | None:
    """The multiple of the load up to which the condition holds, low by at most the share
    `within`. It is 0 if it fails at LEAST_LOAD, and None if it holds at MOST_LOAD."""
    rising, step = holds(guess), 1.2
    near = guess
    while True:
        far = min(near * step, MOST_LOAD) if rising else max(near / step, LEAST_LOAD)
        if far == near:
            return None if rising else 0.0
        if holds(far) != rising:
            break
        near, step = far, step**2
    passes, fails = sorted((near, far))
    while fails > passes * (1 + within):
        middle = math.sqrt(passes * fails)
        passes, fails = (middle, fails) if holds(middle) else (passes, middle)
    return passes
