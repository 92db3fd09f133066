"""How fast requests go when those in service slow each other down.

Speeds are multiples of one request's speed alone, so with j in service f(1) = 1 and f(j) ≤ j.
All those in service are assumed to advance alike.
"""

import math
from abc import ABC, abstractmethod
from dataclasses import dataclass
from functools import cached_property

import numpy as np

_LONGEST_TABLE = 600  # in service, up to which a shared resource is solved exactly


class Contention(ABC):
    @abstractmethod
    def _speed(self, in_service: np.ndarray) -> np.ndarray: ...

    @property
    @abstractmethod
    def ceiling(self) -> float:
        """The highest speed, with any number in service."""

    def speed(self, in_service: np.ndarray | float) -> np.ndarray:
        """Of all of them together."""
        return np.asarray(self._speed(np.maximum(in_service, 1.0)))

    def pace(self, in_service: np.ndarray | float) -> np.ndarray:
        """The speed of each of them."""
        return np.asarray(self.speed(in_service) / np.maximum(in_service, 1.0))


@dataclass(frozen=True)
class SoftLimit(Contention):
    """f(j) = ((1 − a)·j^−s + a)^(−1/s), where a = K^−s. A `sharpness` s of 1 is Amdahl's law, and
    a large one is K cores."""

    limit: float
    sharpness: float

    def _speed(self, in_service: np.ndarray) -> np.ndarray:
        serial = self.limit**-self.sharpness
        return np.asarray(
            ((1 - serial) * in_service**-self.sharpness + serial) ** (-1 / self.sharpness)
        )

    @property
    def ceiling(self) -> float:
        return max(1.0, self.limit)


@dataclass(frozen=True)
class SharedResource(Contention):
    """A `share` of each request's work needs one of so many `units`, and the rest needs nothing.
    f(j) is the throughput of that closed network, G(j − 1) / G(j), as for exponential times. With
    a share of 1 the units are cores, and f(j) = min(j, units)."""

    units: float
    share: float = 1.0

    def _speed(self, in_service: np.ndarray) -> np.ndarray:
        if self.share >= 1:
            return np.asarray(np.minimum(in_service, self.units))
        exact = np.interp(in_service, np.arange(1, len(self._table) + 1), self._table)
        beyond = np.minimum(in_service * self._table[-1] / len(self._table), self.ceiling)
        return np.where(in_service > len(self._table), beyond, exact)

    @cached_property
    def _table(self) -> np.ndarray:
        counts = np.arange(1, min(_LONGEST_TABLE, round(3 * self.ceiling) + 16))
        holding, elsewhere = (
            np.append(0, np.cumsum(np.log(time / parallel)))
            for time, parallel in (
                (self.share, np.minimum(counts, self.units)),
                (1 - self.share, counts),
            )
        )
        rest = np.subtract.outer(*[np.arange(len(holding))] * 2)
        terms = np.where(rest >= 0, holding + elsewhere[rest], -np.inf)
        top = terms.max(axis=1)
        return np.asarray(np.exp(-np.diff(top + np.log(np.exp(terms - top[:, None]).sum(axis=1)))))

    @property
    def ceiling(self) -> float:
        return self.units / self.share


@dataclass(frozen=True)
class ScalabilityLaw(Contention):
    """Gunther's Universal Scalability Law, f(j) = j / (1 + σ(j − 1) + κj(j − 1)). Past its peak,
    more in service get less done."""

    serial: float  # σ
    crosstalk: float  # κ, above 0

    def _speed(self, in_service: np.ndarray) -> np.ndarray:
        return np.asarray(
            in_service / (1 + (in_service - 1) * (self.serial + self.crosstalk * in_service))
        )

    @property
    def ceiling(self) -> float:
        return float(self.speed(math.sqrt(max(0, 1 - self.serial) / self.crosstalk)))


@dataclass(frozen=True)
class Extrapolated(Contention):
    """The first of several `curves` that agree up to the number in service that was `seen`.
    Beyond it they part, and a `lean` of −1 or 1 follows the slowest or the fastest."""

    curves: tuple[Contention, ...]
    seen: int
    lean: int = 0

    def _speed(self, in_service: np.ndarray) -> np.ndarray:
        best = self.curves[0]
        if not self.lean:
            return best.speed(in_service)
        scales = [
            best.speed(self.seen) / c.speed(self.seen) if self.seen else 1 for c in self.curves
        ]
        joined = [c.speed(in_service) * scale for c, scale in zip(self.curves, scales, strict=True)]
        beyond = np.max(joined, axis=0) if self.lean > 0 else np.min(joined, axis=0)
        return np.where(
            in_service > self.seen, np.minimum(beyond, in_service), best.speed(in_service)
        )

    @property
    def ceiling(self) -> float:
        return self.curves[0].ceiling
