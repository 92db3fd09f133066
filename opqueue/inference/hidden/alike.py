"""Which hosts have the same count, where each alone may have too few requests to tell."""

import numpy as np

from opqueue.inference.hidden.count_scores import CountScores, counts_up_to
from opqueue.inference.hidden.likelihood import Likelihood
from opqueue.inference.hidden.sojourns import Piece, Sojourns
from opqueue.trace.trace import Chunk

_ROUNDS = 3
_GROUP_COST = 25.0  # nats that a further count must earn
_HOST_COST = 3.0  # and that each host must add, to move to it
_MOST_GROUPS = 8
_TELLING = 6.0  # nats by which a host must prefer its count, to show it by itself


def alike(hosts: dict[int, list[Chunk]], tick: int) -> tuple[list[list[int]], set[int]]:
    """Groups of hosts, the largest first, and the hosts whose own requests do not show which
    group they are in. Turns are taken to go by arrival."""
    pieces = {code: [Piece.of(chunk) for chunk in chunks] for code, chunks in hosts.items()}
    sizes = {code: sum(int(p.judged.sum()) for p in own) for code, own in pieces.items()}
    codes = np.array([code for code in hosts if sizes[code]], int)
    if not len(codes):
        return [list(hosts)], set(hosts)
    sojourns = Sojourns.of_pieces([piece for code in codes for piece in pieces[code]], tick)
    lengths = np.array([sizes[code] for code in codes])
    most = int(np.quantile(sojourns.found, 0.995)) + 1
    scores = CountScores(Likelihood(sojourns), counts_up_to(most))
    for _ in range(_ROUNDS):
        table = scores.summed(np.cumsum(lengths) - lengths)
        columns = _few_columns(table)
        favoured = table[:, columns] + _HOST_COST * (np.arange(len(columns)) == 0)
        chosen = favoured.argmax(axis=1)
        scores.learn(np.repeat(np.take(columns, chosen), lengths))
    own = table[np.arange(len(codes)), np.take(columns, chosen)]
    rivals = np.where(np.arange(len(columns)) == chosen[:, None], -np.inf, table[:, columns])
    never_full = own < table[:, -1] + _TELLING
    unsure = never_full | (own < rivals.max(axis=1) + _TELLING)
    groups = sorted((codes[chosen == k].tolist() for k in np.unique(chosen)), key=len, reverse=True)
    empty = [code for code in hosts if not sizes[code]]
    groups[0] += empty
    return groups, {*codes[unsure].tolist(), *empty}


def _few_columns(table: np.ndarray) -> list[int]:
    """The fewest columns such that each row has a good one, the most favoured first."""
    columns = [int(table.sum(axis=0).argmax())]
    while len(columns) < _MOST_GROUPS:
        best = table[:, columns].max(axis=1, keepdims=True)
        gains = np.maximum(table - best - _HOST_COST, 0).sum(axis=0)
        if gains.max() < _GROUP_COST:
            break
        columns.append(int(gains.argmax()))
    # The first was a compromise between the groups, so each now takes its own members' best.
    chosen = table[:, columns].argmax(axis=1)
    by_size = np.argsort(-np.bincount(chosen), kind="stable")[: len(np.unique(chosen))]
    return list(dict.fromkeys(int(table[chosen == k].sum(axis=0).argmax()) for k in by_size))
