"""Guards for the numbers that formulas take."""

import math

from opqueue.errors import UsageError


def positive(name: str, value: float) -> float:
    if not (math.isfinite(value) and value > 0):
        raise UsageError(f"{name} must be a finite number above 0, not {value:g}")
    if not 1e-30 <= value <= 1e30:
        raise UsageError(f"{name} must lie between 1e-30 and 1e30, not {value:g}")
    return float(value)


def not_negative(name: str, value: float) -> float:
    if not (math.isfinite(value) and value >= 0):
        raise UsageError(f"{name} must be a finite number, 0 or more, not {value:g}")
    return float(value)


def whole(name: str, value: float, least: int = 1) -> int:
    if not (math.isfinite(value) and value == int(value) and value >= least):
        raise UsageError(f"{name} must be a whole number, {least} or more, not {value:g}")
    return int(value)


def fraction(name: str, value: float) -> float:
    if not 0 < value < 1:
        raise UsageError(f"{name} must lie between 0 and 1, not {value:g}")
    return float(value)


def is_stable(load: float, servers: float) -> bool:
    """Whether the load is below the servers by more than rounding: 49 × (1/49) is not."""
    return load < servers * (1 - 1e-12)
