"""Stationary distributions of birth-death and other Markov chains."""

import math
from collections.abc import Callable, Sequence
from dataclasses import dataclass

import numpy as np
from numpy.typing import ArrayLike

from opqueue.errors import UsageError

MOST_STATES = 2_000_000
NEGLIGIBLE = 1e-12  # the chance that a list of states may leave out at its end

Rates = Sequence[float] | np.ndarray | Callable[[int], float]


@dataclass(frozen=True)
class Occupancy:
    """P(N = n): `head` for the first states, then each is `ratio` times the one before."""

    head: np.ndarray
    ratio: float = 0.0

    @classmethod
    def of(cls, weights: np.ndarray, ratio: float = 0.0) -> "Occupancy":
        return cls(weights / (weights.sum() + weights[-1] * ratio / (1 - ratio)), ratio)

    def tail(self, n: int) -> float:
        """P(N > n)."""
        steps = max(1, n + 2 - len(self.head))
        beyond = self.head[-1] * self.ratio**steps / (1 - self.ratio)
        return min(1.0, float(self.head[max(0, n + 1) :].sum() + beyond))

    def probability(self, n: int) -> float:
        last = len(self.head) - 1
        return float(self.head[min(n, last)] * self.ratio ** max(0, n - last))

    def moments(self, above: int = 0) -> tuple[float, float]:
        """Mean and variance of max(N − above, 0). `above` lies in the head, or nothing follows."""
        excess = np.maximum(np.arange(len(self.head)) - above, 0.0)
        beyond = self.tail(len(self.head) - 1)
        beyond_mean = excess[-1] + 1 / (1 - self.ratio)
        mean = float(excess @ self.head + beyond * beyond_mean)
        beyond_spread = (beyond_mean - mean) ** 2 + self.ratio / (1 - self.ratio) ** 2
        return mean, float((excess - mean) ** 2 @ self.head + beyond * beyond_spread)

    def listed(self, most: int = 10_000) -> np.ndarray:
        """The head, then up to `most` further states while they are not negligible."""
        beyond = self.tail(len(self.head) - 1)
        if beyond <= NEGLIGIBLE:
            return self.head
        more = min(most, math.ceil(math.log(NEGLIGIBLE / beyond) / math.log(self.ratio)))
        return np.append(self.head, self.head[-1] * self.ratio ** np.arange(1, more + 1))


def weights(ratios: np.ndarray) -> np.ndarray:
    """1 and the running products of `ratios`, scaled so that the largest is 1.

    The logarithms are summed outwards from the largest, where the digits matter.
    """
    with np.errstate(divide="ignore"):
        steps = np.log(ratios)
    mode = int(np.argmax(np.append(0.0, np.cumsum(steps))))
    below = -np.cumsum(steps[:mode][::-1])[::-1]
    return np.exp(np.concatenate([below, [0.0], np.cumsum(steps[mode:])]))


def without_negligible_end(probabilities: np.ndarray) -> np.ndarray:
    negligible = np.searchsorted(np.cumsum(probabilities[::-1]), NEGLIGIBLE)
    return probabilities[: len(probabilities) - int(negligible)]


def poisson(mean: float) -> tuple[int, np.ndarray]:
    """The first count that is not negligible, and the probabilities from there on."""
    reach = 10 * math.sqrt(mean) + 40
    first = max(0, int(mean - reach))
    relative = weights(mean / np.arange(first + 1, int(mean + reach)))
    return first, relative / relative.sum()


def birth_death(births: Rates, deaths: Rates) -> np.ndarray:
    """P(state = n) in the long run, for a chain that moves one step at a time from 0.

    As lists, `births[n]` is the rate from n to n + 1 and `deaths[n]` that from n + 1 to n. As
    functions, both give the rate out of state n, and the chain is followed until its states
    are negligible.
    """
    if not callable(births) and not callable(deaths):
        return _finite(np.asarray(births, float), np.asarray(deaths, float))
    if not (callable(births) and callable(deaths)):
        raise UsageError("births and deaths must both be lists, or both be functions")
    up: list[float] = []
    down: list[float] = []
    while len(up) < MOST_STATES:
        for n in range(len(up), 2 * len(up) + 1024):
            if not (rate := births(n)):
                return _finite(np.array(up), np.array(down))
            up.append(rate)
            down.append(deaths(n + 1))
        states = _finite(np.array(up), np.array(down))
        if states[len(up) // 2 :].sum() < NEGLIGIBLE and up[-1] < down[-1]:
            return without_negligible_end(states)
    raise UsageError(
        f"The chain has not settled after {len(up):,} states: births keep up with deaths. "
        "Raise the death rates, or end the chain with a birth rate of 0."
    )


def _finite(births: np.ndarray, deaths: np.ndarray) -> np.ndarray:
    if births.ndim != 1 or births.shape != deaths.shape:
        raise UsageError("births and deaths must be equally long: one of each for every step")
    if not (np.isfinite(births + deaths).all() and (births >= 0).all() and (deaths > 0).all()):
        raise UsageError("birth rates must be finite and 0 or more, death rates finite and above 0")
    return Occupancy.of(weights(births / deaths)).head


def stationary(matrix: ArrayLike) -> np.ndarray:
    """The long-run share of time in each state of a Markov chain.

    Takes transition probabilities (discrete time: rows sum to 1) or a rate matrix (continuous
    time: rows sum to 0). States that the chain leaves for good get 0.
    """
    moves = _moves(matrix)
    reach = reachable(moves)
    recurrent = np.flatnonzero(reach.all(axis=0))
    if not len(recurrent):
        raise UsageError(
            "The chain has several sets of states that it never leaves, so its long run depends "
            "on where it starts. Solve each set by itself."
        )
    shares = np.zeros(len(moves))
    shares[recurrent] = _eliminated(moves[np.ix_(recurrent, recurrent)])
    return shares


def reachable(moves: np.ndarray) -> np.ndarray:
    """[i, j]: whether some path of positive entries leads from i to j."""
    reach = (moves > 0) | np.eye(len(moves), dtype=bool)
    while True:
        steps = reach.astype(np.float32)
        further = steps @ steps > 0
        if (further == reach).all():
            return reach
        reach = further


def _moves(matrix: ArrayLike) -> np.ndarray:
    """The checked matrix without its diagonal, which is all that both kinds of chain need."""
    try:
        whole = np.array(matrix, float)
    except (TypeError, ValueError):
        whole = np.array([])
    if whole.ndim != 2 or not 0 < len(whole) == whole.shape[1] or not np.isfinite(whole).all():
        raise UsageError("The matrix must be square, and hold finite numbers.")
    moves, sums = whole - np.diag(np.diag(whole)), whole.sum(axis=1)
    is_discrete = (np.abs(sums - 1) <= 1e-6) & (np.diag(whole) >= -1e-12)
    is_continuous = np.abs(sums) <= 1e-6 * moves.sum(axis=1)
    sound = (is_discrete if is_discrete[0] else is_continuous) & (moves >= 0).all(axis=1)
    if not sound.all():
        row = int(np.argmin(sound))
        raise UsageError(
            f"Row {row} sums to {sums[row]:g}, and its least entry is {whole[row].min():g}. Rows "
            "must all be probabilities that sum to 1, or all be rates that sum to 0."
        )
    return moves


def _eliminated(moves: np.ndarray) -> np.ndarray:
    """Grassmann, Taksar and Heyman's elimination: it never subtracts, so rare states stay exact."""
    for k in range(len(moves) - 1, 0, -1):
        moves[:k, k] /= moves[k, :k].sum()
        moves[:k, :k] += np.outer(moves[:k, k], moves[k, :k])
    shares = np.ones(len(moves))
    for k in range(1, len(moves)):
        shares[k] = shares[:k] @ moves[:k, k]
        shares[: k + 1] /= shares[: k + 1].sum()
    return shares
