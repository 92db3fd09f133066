import math
import subprocess
import sys
from fractions import Fraction

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from pytest import approx

from opqueue import UsageError, models


def test_erlang_c_where_factorials_overflow():
    assert models.erlang_c(500, 487) == approx(0.446475, abs=5e-7)
    assert models.erlang_c(144, 143) == approx(0.901283, abs=5e-7)


def test_erlang_formulas_agree_with_octave_at_ten_thousand_servers():
    assert models.erlang_b(10_000, 9900) == approx(0.00285812673886)  # erlangb(9900, 10000)
    assert models.erlang_c(10_000, 9900) == approx(0.222776928864)  # erlangc(9900, 10000)


@given(st.integers(0, 400), st.integers(1, 600))
def test_erlang_b_is_its_definition_in_exact_arithmetic(servers, load):
    terms = [Fraction(load**n, math.factorial(n)) for n in range(servers + 1)]
    assert models.erlang_b(servers, load) == approx(float(terms[-1] / sum(terms)), 1e-10, 1e-300)


def test_two_state_chains():
    p, q = 0.7, 0.4
    assert models.stationary([[p, 1 - p], [1 - q, q]]) == approx(np.array([1 - q, 1 - p]) / 0.9)
    assert models.stationary([[-2, 2], [6, -6]]) == approx([0.75, 0.25])


@given(st.integers(1, 12), st.integers(0, 1000))
def test_the_stationary_distribution_is_the_limit_of_the_powers(size, seed):
    matrix = np.random.default_rng(seed).dirichlet(np.ones(size), size)
    limit = np.linalg.matrix_power(matrix, 4096)[0]
    assert models.stationary(matrix) == approx(limit)
    assert models.stationary(5 * (matrix - np.eye(size)) if size > 1 else [[0]]) == approx(limit)


def test_periodic_chains_transient_states_and_rare_states():
    assert models.stationary([[0, 1, 0], [0, 0, 1], [0, 1, 0]]) == approx([0, 0.5, 0.5])
    assert models.stationary([[-1e-30, 1e-30], [1, -1]])[1] == approx(1e-30, 1e-9, 0)


@pytest.mark.parametrize(
    ("matrix", "words"),
    [
        ([[1, 0], [0, 1]], "several sets"),
        ([[0.5, 0.4], [0.5, 0.5]], "Row 0 sums to 0.9"),
        ([[0.5, 0.5], [1, -1]], "Row 1"),
        ([[1.5, -0.5], [0.5, 0.5]], "least entry is -0.5"),
        ([[0.5, 0.5]], "square"),
        ([[0.5, 0.5], [1]], "square"),
        ([[math.nan]], "finite"),
    ],
)
def test_what_is_no_chain_is_explained(matrix, words):
    with pytest.raises(UsageError, match=words):
        models.stationary(matrix)


def test_birth_death_from_lists_and_from_functions():
    assert models.birth_death([125, 125], [500, 500]) == approx(np.array([16, 4, 1]) / 21)
    assert models.birth_death(lambda n: 2 - n, lambda n: 1) == approx([0.2, 0.4, 0.4])
    discouraged = models.birth_death(lambda n: 3 / (n + 1), lambda n: 1)
    assert discouraged[:9] == approx([math.exp(-3) * 3**n / math.factorial(n) for n in range(9)])
    far = models.birth_death(lambda n: 5000, lambda n: n)
    assert far @ np.arange(len(far)) == approx(5000)


def test_a_birth_death_chain_that_drifts_away_is_explained(monkeypatch):
    monkeypatch.setattr("opqueue.models.chains.MOST_STATES", 5000)
    with pytest.raises(UsageError, match="births keep up"):
        models.birth_death(lambda n: 1, lambda n: 1)
    with pytest.raises(UsageError, match="above 0"):
        models.birth_death([1], [0])


def test_the_public_names_exist_and_load_nothing_heavy():
    script = (
        "import sys, opqueue.models as m; [getattr(m, name) for name in m.__all__];"
        "print({'scipy', 'numba', 'pandas', 'pyarrow', 'matplotlib'} & set(sys.modules))"
    )
    assert subprocess.check_output([sys.executable, "-c", script], text=True) == "set()\n"
