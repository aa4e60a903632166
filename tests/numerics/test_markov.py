import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy import linalg, sparse, special

import syncqlib as sq
from syncqlib.numerics import fixed_point
from syncqlib.numerics.markov import stationary, with_diagonal
from syncqlib.numerics.pade import diagonal_pade

both_methods = pytest.mark.parametrize("method", ["direct", "iterative"])


@both_methods
@given(st.integers(2, 30), st.integers(0, 1000))
def test_the_law_spans_the_null_space(method, size, seed):
    rng = np.random.default_rng(seed)
    rates = rng.lognormal(0, 2, (size, size)) * (rng.random((size, size)) < 0.2)
    generator = with_diagonal(rates + np.roll(np.eye(size), 1, axis=1))
    (null,) = linalg.null_space(generator.T, rcond=1e-12).T
    assert stationary(generator, method) == pytest.approx(null / null.sum(), rel=1e-7)


@both_methods
@pytest.mark.parametrize("ratio", [0.01, 100.0])
def test_tiny_probabilities_keep_their_relative_accuracy(method, ratio):
    rates = sparse.diags_array([np.ones(100), np.full(100, ratio)], offsets=[-1, 1])
    expected = special.softmax(np.arange(101) * np.log(ratio))
    assert stationary(with_diagonal(rates), method) == pytest.approx(expected, rel=1e-9, abs=0)


def test_transient_states_get_nothing():
    assert stationary([[-1, 1, 0], [0, -1, 1], [0, 1, -1]]).tolist() == [0, 0.5, 0.5]


@pytest.mark.parametrize(
    ("generator", "message"),
    [
        ([[0, 0], [0, 0]], "2 closed classes"),
        ([[-1, 2], [1, -1]], "row 0"),
        ([[1, -1], [1, -1]], "negative rate"),
        ([[0, 0]], "square"),
    ],
)
def test_a_matrix_that_is_no_generator_is_refused(generator, message):
    with pytest.raises(ValueError, match=message):
        stationary(generator)


def test_an_unconverged_iterate_is_never_returned(monkeypatch):
    monkeypatch.setattr(fixed_point, "MOST_ROUNDS", 1)
    with pytest.raises(sq.ConvergenceError, match="residual"):
        sq.Kitting([1, 1.1], 20, 1).solve()


def test_pade_reaches_past_the_radius_and_copes_with_a_rational_function():
    logarithm = np.append(0, -((-1.0) ** np.arange(1, 21)) / np.arange(1, 21))
    assert diagonal_pade(logarithm, 3.0, 10) == pytest.approx(np.log(4), rel=1e-8)
    assert diagonal_pade((-1.0) ** np.arange(21), 3.0, 10) == pytest.approx(1 / 4)
