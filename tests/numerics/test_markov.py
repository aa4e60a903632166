import contextlib
import tracemalloc
from functools import reduce

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy import linalg, sparse, special

import syncqlib as sq
from syncqlib.base import machine
from syncqlib.numerics import markov
from syncqlib.numerics.evidence import has_bottleneck
from syncqlib.numerics.inflows import Inflows
from syncqlib.numerics.markov import solve_chain, stationary, with_diagonal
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
        ([[-1, 1], [1]], "rows of one length"),
        ([[-1j, 1j], [1, -1]], "real numbers"),
    ],
)
def test_a_matrix_that_is_no_generator_is_refused(generator, message):
    with pytest.raises(ValueError, match=message):
        stationary(generator)


def birth_death(deaths):
    """The rates and the exact law of a chain with births at rate 1."""
    rates = sparse.diags_array([deaths, np.ones(len(deaths))], offsets=[-1, 1], dtype=float)
    return rates, special.softmax(np.append(0, -np.cumsum(np.log(deaths))))


def independent(*chains):
    rates, laws = zip(*chains, strict=True)
    return sparse.csc_array(reduce(lambda a, b: sparse.kronsum(b, a), rates)), reduce(np.kron, laws)


def two_wells(ratio, first, second):
    return birth_death([ratio] * first + [1 / ratio] * second)


def queue(length, service=1.25):
    return birth_death([service] * length)


def switch(rate):
    return sparse.csr_array([[0, rate], [3 * rate, 0]]), np.array([0.75, 0.25])


def assert_law(found, expected, rel=1e-9):
    assert np.max(np.abs(found - expected) / np.maximum(expected, 1e-260)) < rel


HARD = {
    "two wells": lambda: two_wells(2, 200, 100),
    "two shallow wells": lambda: two_wells(1.15, 200, 100),
    "two wells in a plane": lambda: independent(two_wells(3, 40, 35), queue(60)),
    "two wells in space": lambda: independent(two_wells(9, 14, 12), queue(12), queue(12, 2)),
    "a rare switch": lambda: independent(queue(40), switch(1e-13), queue(40, 0.9)),
    "a slow switch": lambda: independent(queue(40), switch(1e-6), queue(40, 0.9)),
    "a steep plane": lambda: independent(queue(40, 1e12), queue(40, 1e-9)),
    "a long queue": lambda: queue(2000, 2),
    "a barrier past the range of a float": lambda: two_wells(2, 1900, 2100),
}


@pytest.mark.parametrize("name", HARD)
def test_a_hard_chain_is_solved_whatever_the_order_of_its_states(name):
    rates, expected = HARD[name]()
    order = np.random.default_rng(1).permutation(len(expected))
    assert_law(stationary(with_diagonal(rates.tocsr()[order][:, order])), expected[order])


def test_the_mean_of_a_chain_with_two_wells():
    assert stationary(with_diagonal(two_wells(2, 200, 100)[0])) @ np.arange(301) == pytest.approx(1)


@pytest.mark.parametrize("name", HARD)
def test_every_solver_is_right_or_refuses(name):
    rates, expected = HARD[name]()
    for solver in markov._solvers(sparse.csc_array(rates), 1e-10):
        with contextlib.suppress(sq.ConvergenceError):
            assert_law(solver.run()[0], expected, 1e-7)


def test_a_ring_with_two_barriers_past_the_range_of_a_float_is_right_or_refused():
    slopes, solved = np.repeat([1e-10, 1e10, 1e-10, 1e10], [44, 41, 39, 36]), 0
    forward = np.roll(np.eye(160), 1, axis=1)
    for turn in range(0, 160, 8):
        ups = np.roll(slopes, turn)
        trees = [np.append(0, np.log(np.roll(ups, -i)[:0:-1]).cumsum()) for i in range(160)]
        rates = sparse.csc_array(ups[:, None] * forward + forward.T)
        with contextlib.suppress(sq.ConvergenceError):
            law, _ = markov._solvers(rates, 1e-10)[0].run()
            assert_law(law, special.softmax(special.logsumexp(trees, axis=1)))
            solved += 1
    assert 0 < solved < 20


@pytest.mark.parametrize("name", ["two wells", "two wells in space", "a rare switch"])
def test_aggregation_sees_through_a_bottleneck(name):
    rates, expected = HARD[name]()
    assert_law(stationary(with_diagonal(rates), "iterative"), expected)


@pytest.mark.parametrize(("rate", "expected"), [(1e-2, False), (1e-5, True)])
def test_a_bottleneck_is_told_from_a_slow_move(rate, expected):
    rates, law = independent(queue(9), switch(rate))
    chain = Inflows(
        rates.indptr.view("u4"), rates.indices.view("u4"), rates.data, rates.sum(axis=1)
    )
    assert has_bottleneck(chain, law) == expected


@pytest.mark.parametrize("tolerance", [1e-5, 1e-10])
def test_each_solver_estimates_its_error(tolerance):
    rates, expected = independent(queue(14, 1.1), queue(12, 0.7), queue(16, 2))
    for solver in markov._solvers(rates, tolerance):
        law, error = solver.run()
        assert error <= tolerance
        assert_law(law, expected, 3 * error + 1e-13)


def test_sweeps_take_a_few_vectors_and_do_not_copy_the_rates():
    rates, expected = independent(*[queue(2, 1 + k / 9) for k in range(10)])
    solve_chain(independent(*[queue(2)] * 5)[0], method="iterative")  # compiles
    with pytest.MonkeyPatch.context() as patch:
        patch.setattr(markov, "_REORDERED_UP_TO", 0)
        tracemalloc.start()
        law, _ = solve_chain(rates)
        peak = tracemalloc.get_traced_memory()[1]
        tracemalloc.stop()
    assert_law(law, expected)
    assert peak < 9 * law.nbytes < rates.data.nbytes


def test_a_stalled_solver_says_so_and_names_the_way_out():
    with pytest.raises(sq.ConvergenceError, match=r"stalled.*method='auto'"):
        stationary(with_diagonal(two_wells(2, 1900, 2100)[0]), "iterative")


def test_memory_is_checked_before_it_is_taken(monkeypatch):
    for module in markov, machine:
        monkeypatch.setattr(module, "available_bytes", lambda: 10_000)
    with pytest.raises(sq.TooLargeError, match="memory"):
        solve_chain(queue(2000)[0])


def test_pade_reaches_past_the_radius_and_copes_with_a_rational_function():
    logarithm = np.append(0, -((-1.0) ** np.arange(1, 21)) / np.arange(1, 21))
    assert diagonal_pade(logarithm, 3.0, 10) == pytest.approx(np.log(4), rel=1e-8)
    assert diagonal_pade((-1.0) ** np.arange(21), 3.0, 10) == pytest.approx(1 / 4)
