"""Durations counted per cell, in a form that merges: for percentiles and histograms."""

from dataclasses import dataclass

import numpy as np

from opqueue.measures.results import Histogram

EXACT_ROWS = 1_000_000  # up to here percentiles are exact

# A bucket is a float's exponent and first 9 bits, so its middle is within 0.1% of all it holds.
_DROPPED_BITS = 52 - 9
_BUCKET_BITS = 20


def buckets(nanoseconds: np.ndarray, dropped_bits: int = _DROPPED_BITS) -> np.ndarray:
    """Numbers that rise with the logarithm of these floats."""
    return nanoseconds.view(np.int64) >> dropped_bits


def bucket_middles(numbers: np.ndarray, dropped_bits: int = _DROPPED_BITS) -> np.ndarray:
    middles = ((numbers << dropped_bits) | (1 << dropped_bits - 1)).view(np.float64)
    return np.where(numbers == 0, 0.0, middles)


@dataclass(frozen=True)
class _Exact:
    cells: np.ndarray
    values: np.ndarray


@dataclass(frozen=True)
class _Rounded:
    keys: np.ndarray  # cell and bucket; ascending and distinct
    counts: np.ndarray


def _firsts(keys: np.ndarray) -> np.ndarray:
    """Where each run of equal keys begins."""
    return np.flatnonzero(np.concatenate([[True], keys[1:] != keys[:-1]])[: len(keys)])


@dataclass(frozen=True)
class QuantileSketch:
    exact: tuple[_Exact, ...] = ()
    rounded: tuple[_Rounded, ...] = ()

    @classmethod
    def of(cls, cells: np.ndarray, nanoseconds: np.ndarray, exact: bool) -> "QuantileSketch":
        """Negative durations stand for unknown ones, and are left out."""
        if exact:
            known = nanoseconds >= 0
            return cls(exact=(_Exact(cells[known], nanoseconds[known]),))
        narrow = cells.max(initial=0) < 1 << 31 - _BUCKET_BITS  # these sort twice as fast
        keys: np.ndarray = buckets(nanoseconds).astype(np.int32 if narrow else np.int64)
        keys |= cells.astype(keys.dtype) << _BUCKET_BITS
        keys.sort()
        keys = keys[np.searchsorted(keys, keys.dtype.type(0)) :]
        firsts = _firsts(keys)
        counts = np.diff(firsts, append=len(keys))
        return cls(rounded=(_Rounded(keys[firsts].astype(np.int64), counts),))

    @classmethod
    def of_counts(
        cls, cells: np.ndarray, numbers: np.ndarray, counts: np.ndarray
    ) -> "QuantileSketch":
        """Of distinct buckets, in order of cell and then of number."""
        return cls(rounded=(_Rounded(cells << _BUCKET_BITS | numbers, counts),))

    def __add__(self, other: "QuantileSketch") -> "QuantileSketch":
        both = QuantileSketch(self.exact + other.exact, self.rounded + other.rounded)
        sizes = [len(part.keys) for part in both.rounded]
        # Merging only once the later parts outweigh the first keeps the total cost linear.
        if len(sizes) > 1 and sum(sizes[1:]) > max(sizes[0], 1 << 17):
            return QuantileSketch(both.exact, (both._merged(),))
        return both

    def _merged(self, mask: int = -1) -> _Rounded:
        keys = np.concatenate([part.keys & mask for part in self.rounded])
        counts = np.concatenate([part.counts for part in self.rounded])
        order = np.argsort(keys, kind="stable")
        firsts = _firsts(keys[order])
        return _Rounded(keys[order[firsts]], np.add.reduceat(counts[order], firsts))

    def collapsed(self) -> "QuantileSketch":
        """With all cells as one."""
        exact = tuple(_Exact(np.zeros_like(part.cells), part.values) for part in self.exact)
        return QuantileSketch(
            exact, (self._merged((1 << _BUCKET_BITS) - 1),) if self.rounded else ()
        )

    def ranked(self) -> "Ranked":
        if self.rounded:
            merged = self._merged()
            values = bucket_middles(merged.keys & (1 << _BUCKET_BITS) - 1)
            return Ranked(merged.keys >> _BUCKET_BITS, values / 1e9, merged.counts)
        cells = np.concatenate([np.zeros(0, np.int32), *(part.cells for part in self.exact)])
        values = np.concatenate([np.zeros(0), *(part.values for part in self.exact)])
        if cells.any():
            order = np.argsort(values)
            narrow = np.int16 if cells.max() < 1 << 15 else np.int32  # int16 sorts by radix
            order = order[np.argsort(cells.astype(narrow)[order], kind="stable")]
            cells, values = cells[order], values[order]
        else:
            values.sort()
        return Ranked(cells, values / 1e9, np.ones(len(values), np.int64))


@dataclass(frozen=True)
class Ranked:
    """Durations in seconds, sorted by cell and then by length."""

    cells: np.ndarray
    values: np.ndarray
    counts: np.ndarray

    def quantiles(self, shares: tuple[float, ...], cells: int) -> np.ndarray:
        """[share, cell], as numpy's default method gives them; NaN for an empty cell."""
        if not len(self.values):
            return np.full((len(shares), cells), np.nan)
        ranks = np.cumsum(self.counts)
        before = np.append(0, ranks)[np.searchsorted(self.cells, np.arange(cells + 1))]
        sizes = np.diff(before)
        position = np.array(shares)[:, None] * (sizes - 1)
        low, high = (
            self.values.take(np.searchsorted(ranks, before[:-1] + rank, "right"), mode="clip")
            for rank in (np.floor(position).astype(int), np.ceil(position).astype(int))
        )
        return np.where(sizes > 0, low + (high - low) * (position % 1), np.nan)

    def histogram(self, cell: int = 0) -> Histogram:
        own = slice(*np.searchsorted(self.cells, [cell, cell + 1]))
        return Histogram(self.values[own], self.counts[own])
