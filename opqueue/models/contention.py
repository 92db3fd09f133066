"""How fast requests go when those in service slow each other down."""

from typing import NamedTuple

import numpy as np


class Contention(NamedTuple):
    """With j in service, work gets done at f(j) = ((1 − a)·j^−s + a)^(−1/s), where a = K^−s.

    Speeds are multiples of one request's speed alone, so f(1) = 1, and f tends to the `ceiling` K.
    A `sharpness` s of 1 is Amdahl's law; a large one is K cores, min(j, K). All those in service
    are assumed to advance alike.
    """

    ceiling: float
    sharpness: float

    def speed(self, in_service: np.ndarray | float) -> np.ndarray:
        serial = self.ceiling**-self.sharpness
        parallel = (1 - serial) * np.maximum(in_service, 1.0) ** -self.sharpness
        return np.asarray((parallel + serial) ** (-1 / self.sharpness))

    def pace(self, in_service: np.ndarray | float) -> np.ndarray:
        """The speed of each of them."""
        return np.asarray(self.speed(in_service) / np.maximum(in_service, 1.0))
