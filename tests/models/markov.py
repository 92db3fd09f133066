"""A naive reference: list a chain's states, and solve its balance equations directly."""

import numpy as np


def solve_chain(start, moves):
    """{state: probability}. `moves(state)` yields (next state, rate)."""
    index, rates, pending = {start: 0}, [], [start]
    while pending:
        state = pending.pop()
        for target, rate in moves(state):
            if rate and target not in index:
                index[target] = len(index)
                pending.append(target)
            if rate:
                rates.append((index[state], index[target], rate))
    generator = np.zeros((len(index), len(index)))
    for origin, target, rate in rates:
        generator[origin, target] += rate
        generator[origin, origin] -= rate
    equations = generator.T.copy()
    equations[0] = 1
    return dict(zip(index, np.linalg.solve(equations, np.eye(len(index))[0]), strict=True))


def mean(chain, value):
    return sum(value(state) * probability for state, probability in chain.items())


def changed(state, *steps):
    """The tuple with (position, difference) applied."""
    counts = list(state)
    for position, difference in steps:
        counts[position] += difference
    return tuple(counts)
