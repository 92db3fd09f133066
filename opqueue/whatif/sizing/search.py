"""Searches in which every trial is a whole replay, and so start from a good guess."""

import math
from collections.abc import Callable

LEAST_LOAD, MOST_LOAD = 0.01, 1000.0


def fewest_near(
    holds: Callable[[int], bool], guess: int, most: int, within: float = 0
) -> int | None:
    """The smallest count from 1 to `most` for which the condition holds, or one that exceeds it
    by at most the share `within`."""
    guess = max(1, min(guess, most))
    fails, passes, step = guess, guess, max(1, guess // 8)
    if holds(guess):
        while (fails := max(0, passes - step)) and holds(fails):
            passes, step = fails, 2 * step
    else:
        while not holds(passes := min(most, fails + step)):
            if passes == most:
                return None
            fails, step = passes, 2 * step
    while passes - fails > max(1, within * fails):
        middle = (fails + passes) // 2
        fails, passes = (fails, middle) if holds(middle) else (middle, passes)
    return passes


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
