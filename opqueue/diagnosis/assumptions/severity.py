"""One scale for all assumptions, so that the one that fails most can be named."""

import math
from typing import Any

from opqueue.diagnosis.results import Assumption

FEWEST = 50  # requests, to judge anything
_MATTERS = math.log(1.2)  # a wait that is a fifth off
_ERRORS = 3  # standard errors that are put down to chance


def severity(factor: float, noise: float) -> float:
    """For an effect that multiplies the wait by `factor`, whose log has the error `noise`."""
    return max(0.0, abs(math.log(max(factor, 1e-9))) - _ERRORS * float(noise)) / _MATTERS


def variability_severity(scv: float, noise: float) -> float:
    """For a squared CV that the model takes to be 1: by Kingman the wait goes as (1 + scv) / 2."""
    return severity((1 + scv) / 2, noise / 2)


def judged(size: float, reason: str, **details: Any) -> Assumption:
    return Assumption("violated" if size > 1 else "holds", reason, float(size), details)


def untestable(reason: str, **details: Any) -> Assumption:
    return Assumption("untestable", reason, details=details)
