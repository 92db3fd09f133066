"""Searches along a monotone condition."""

from collections.abc import Callable


def crossing(holds: Callable[[float], bool], fails_at: float, holds_at: float) -> float:
    """The point nearest `fails_at` where the condition still holds, to 14 digits."""
    for _ in range(200):
        middle = (fails_at + holds_at) / 2
        if abs(holds_at - fails_at) <= 1e-14 * abs(middle):
            break
        if holds(middle):
            holds_at = middle
        else:
            fails_at = middle
    return holds_at


def fewest(
    holds: Callable[[int], bool], least: int, most: int, guess: int = 0, within: float = 0
) -> int | None:
    """The smallest whole number in [least, most] from which on the condition holds, or one that
    exceeds it by at most the share `within`. A good `guess` saves trials."""
    fails = passes = max(least, min(guess, most))
    step = max(1, guess // 8)
    if holds(passes):
        while (fails := max(least - 1, passes - step)) >= least and holds(fails):
            passes, step = fails, 2 * step
    else:
        while passes < most and not holds(passes := min(most, fails + step)):
            fails, step = passes, 2 * step
        if fails >= most:
            return None
    while passes - fails > max(1, within * fails):
        middle = (fails + passes) // 2
        fails, passes = (fails, middle) if holds(middle) else (middle, passes)
    return passes


def percentile(tail: Callable[[float], float], share: float, scale: float) -> float:
    """The least t with P(T > t) ≤ 1 − share. `scale` is any positive first guess."""

    def reached(t: float) -> bool:
        return tail(t) <= 1 - share

    if reached(0.0):
        return 0.0
    while not reached(scale):
        scale *= 2
    return crossing(reached, 0.0, scale)
