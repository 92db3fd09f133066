"""The curve of speed against the number in service that the departures fit best.

Families of curves that agree on the numbers seen in service may part beyond them. So each is
judged on requests that it was not fitted to, and all that do about as well are kept.
"""

import math
from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass, replace
from functools import partial

import numpy as np

from opqueue.inference.hidden.likelihood import Likelihood
from opqueue.inference.hidden.sojourns import CandidatePool
from opqueue.models.contention import (
    Contention,
    Extrapolated,
    ScalabilityLaw,
    SharedResource,
    SoftLimit,
)

Fitted = Sequence[tuple[Likelihood, CandidatePool]]  # logs of one service, each with its pool

_FOLD_ROWS = 100  # consecutive requests that go to the same half
_MOST_UNITS = 4  # counts of a shared resource that are tried
_RIVAL = 5.0, 0.01  # nats, and a share of the gain over no contention, by which a rival may trail
_FREEDOM = 3.0  # nats that each parameter must earn
_DOWNTURN, _FEWEST_SEEN = 0.03, 4  # of the gain, and in service, for more to be believed to hurt
_SEEN = 0.995  # the quantile of the number in service up to which a curve is known


@dataclass(frozen=True)
class Family:
    """Curves with positive parameters, and one of them."""

    make: Callable[..., Contention]
    values: tuple[float, ...]
    bounds: tuple[tuple[float, float], ...]

    @property
    def curve(self) -> Contention:
        return self.make(*self.values)

    def nearby(self, step: float) -> Iterator["Family"]:
        """The second parameter matters less, and trades off against the first."""
        moves = ((1, 0), (-1, 0), (1, -2), (-1, 2), (0, 2), (0, -2))
        for move in moves if len(self.values) > 1 else moves[:2]:
            values = (
                float(f"{min(max(value * math.exp(times * step), low), high):.4g}")
                for value, times, (low, high) in zip(self.values, move, self.bounds, strict=False)
            )
            yield replace(self, values=tuple(values))


def soft_limit(limit: float, sharpness: float) -> Family:
    return Family(SoftLimit, (limit, sharpness), ((0.7, 1e4), (0.7, 12.0)))


def score(logs: Fitted, curve: Contention | None) -> float:
    return sum(likelihood.score(pool._replace(contention=curve)) for likelihood, pool in logs)


def tuned(logs: Fitted, family: Family, step: float, finest: float = 0.03) -> Family:
    """A compass search on the logarithms of the parameters."""
    while step > finest:
        least = score(logs, family.curve) + 0.3
        better = next((f for f in family.nearby(step) if score(logs, f.curve) > least), None)
        family, step = (better, step) if better else (family, step / 2)
    return family


def likeliest_curves(logs: Fitted, rough: SoftLimit) -> Extrapolated:
    """Starting from a `rough` fit."""
    seen = max(
        min(pool.servers, round(np.quantile(likelihood.sojourns.found, _SEEN)) + 1)
        for likelihood, pool in logs
    )
    halves = [[(_half(likelihood, side), pool) for likelihood, pool in logs] for side in (0, 1)]
    fits, unseen = [], []
    for family in _families(rough, seen):
        one = tuned(halves[0], family, 0.1)
        other = tuned(halves[1], one, 0.05)
        fits.append(other)
        unseen.append(score(halves[1], one.curve) + score(halves[0], other.curve))
    gain = max(unseen) - sum(score(half, None) for half in halves)
    unseen = [own - _FREEDOM * len(fit.values) for own, fit in zip(unseen, fits, strict=True)]
    # A slight downturn is cheap to fit and ruinous to extrapolate, so it must be clearly better.
    if seen < _FEWEST_SEEN or unseen[-1] < max(unseen[:-1]) + _RIVAL[0] + _DOWNTURN * abs(gain):
        del unseen[-1]
    least = max(unseen) - _RIVAL[0] - _RIVAL[1] * abs(gain)
    kept = [at for at in np.argsort(unseen)[::-1] if unseen[at] >= least]
    return Extrapolated(tuple(tuned(logs, fits[at], 0.04, 0.008).curve for at in kept), seen)


def _half(likelihood: Likelihood, side: int) -> Likelihood:
    sojourns = likelihood.sojourns
    chosen = np.arange(len(sojourns)) // min(_FOLD_ROWS, len(sojourns) // 2) % 2 == side
    return Likelihood(replace(sojourns, judged=sojourns.judged[chosen]))


def _families(rough: SoftLimit, seen: int) -> Iterator[Family]:
    """Each with parameters that give about the same speed with `seen` in service. The last is the
    one that can turn down."""
    top = float(rough.speed(seen))
    most = max(1, min(seen - 1, round(top)))
    for units in np.unique(np.rint(np.geomspace(1, most, _MOST_UNITS)).astype(int)).tolist():
        shares = np.minimum(1, units / top * np.array([1, 0.95, 0.88, 0.78, 0.65, 0.5]))
        share = min(shares.tolist(), key=lambda s: abs(SharedResource(units, s).speed(seen) - top))
        yield Family(partial(SharedResource, units), (share,), ((0.002, 1.0),))
    yield soft_limit(rough.limit, rough.sharpness)
    lost = max(seen / top - 1, 0.01) / max(seen - 1, 1)
    yield Family(ScalabilityLaw, (0.7 * lost, 0.3 * lost / seen), ((1e-4, 1.5), (1e-6, 1.0)))
