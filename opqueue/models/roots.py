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


def fewest(holds: Callable[[int], bool], least: int, most: int) -> int | None:
    """The smallest whole number in [least, most] from which on the condition holds."""
    low, high, step = least - 1, least, 1
    while not holds(high):
        if high >= most:
            return None
        low, high, step = high, min(high + step, most), step * 2
    while high - low > 1:
        middle = (low + high) // 2
        low, high = (low, middle) if holds(middle) else (middle, high)
    return high


def percentile(tail: Callable[[float], float], share: float, scale: float) -> float:
    """The least t with P(T > t) ≤ 1 − share. `scale` is any positive first guess."""

    def reached(t: float) -> bool:
        return tail(t) <= 1 - share

    if reached(0.0):
        return 0.0
    while not reached(scale):
        scale *= 2
    return crossing(reached, 0.0, scale)
