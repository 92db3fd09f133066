"""The rule by which a balancer shares requests among hosts, as far as the log shows it."""

from dataclasses import dataclass, field

import numpy as np

from opqueue.trace.rows import Rows
from opqueue.trace.schema import NULL
from opqueue.trace.trace import Chunk

_CELL_ROWS = 20  # a host's requests in each stretch in which its share is read


@dataclass(frozen=True)
class Balancing:
    rule: str  # jsq, round-robin or random
    weights: dict[int, float] = field(default_factory=dict)  # by server code, where they differ


def find_balancing(chunks: list[Chunk]) -> Balancing:
    if balancer_adapts(chunks):
        return Balancing("jsq")
    codes, counts, _, there = _stretches(chunks)
    if not there.any():
        return Balancing("round-robin")
    table = np.ma.masked_array(counts, ~there)
    usual = table.mean(axis=0).filled(table.mean())
    # At random, the variance of a host's count in a stretch is about its mean.
    spread = np.mean(_residuals(counts, there) ** 2) / table.mean() / (1 - 1 / max(2, len(codes)))
    chance = 4 * np.sqrt(table.mean() / there.sum(axis=0).clip(1))
    uneven = (np.abs(usual - table.mean()) > np.maximum(chance, 0.1 * table.mean())).any()
    weights = dict(zip(codes.tolist(), (usual / table.mean()).tolist(), strict=True))
    return Balancing("round-robin" if spread < 0.5 else "random", weights if uneven else {})


def balancer_adapts(chunks: list[Chunk]) -> bool:
    """Whether a host gets fewer requests while its responses are slow, as under least
    connections. Under round robin its share stays, and at random it is slow when it gets more."""
    _, counts, slow, there = _stretches(chunks)
    if not there.any():
        return False
    share, slowness = _residuals(counts, there), _residuals(slow, there)
    if share.std() < 0.7 or not slowness.std():  # shares as even as taking turns makes them
        return False
    return bool(np.corrcoef(share, slowness)[0, 1] * np.sqrt(len(share)) < -3.5)


def _stretches(chunks: list[Chunk]) -> tuple[np.ndarray, np.ndarray, np.ndarray, np.ndarray]:
    """The hosts' codes and, by [stretch, host], their requests, the mean logarithm of their
    responses, and whether the host was there throughout."""
    rows = Rows.concat(chunk.arrivals for chunk in chunks)
    rows = rows.take((rows["server"] >= 0) & (rows["departure"] != NULL))
    codes, host = np.unique(rows["server"], return_inverse=True)
    hosts = max(1, len(codes))
    stretches = max(1, len(rows) // (_CELL_ROWS * hosts))
    cell = np.arange(len(rows)) * stretches // max(1, len(rows)) * hosts + host
    counts = np.bincount(cell, minlength=stretches * hosts).reshape(stretches, hosts)
    logs = np.log(np.maximum(rows.left - rows.entered, 1.0))
    slow = np.bincount(cell, logs, counts.size).reshape(counts.shape) / np.maximum(counts, 1)
    there = np.pad(counts, ((1, 1), (0, 0)), "edge") > 0
    return codes, counts, slow, there[:-2] & there[1:-1] & there[2:] & (stretches >= 3)


def _residuals(table: np.ndarray, there: np.ndarray) -> np.ndarray:
    """What neither the stretch nor the host accounts for."""
    masked = np.ma.masked_array(table.astype(float), ~there)
    masked = masked - masked.mean(axis=1, keepdims=True)
    return np.asarray((masked - masked.mean(axis=0)).compressed())
