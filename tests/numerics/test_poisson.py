import mpmath
import numpy as np
import pytest
from scipy import stats

from syncqlib.numerics import poisson


@pytest.mark.parametrize("mean", [0.3, 25.0, 4e4, 6e4, 3e6, 1e12])
@pytest.mark.parametrize("deviations", [-6, -1, 0, 2, 5, 12])
def test_mass_and_tail_keep_their_relative_accuracy(mean, deviations):
    n = max(0, round(mean + deviations * mean**0.5))
    with mpmath.workdps(40):

        def mass(x):
            return mpmath.exp(n * mpmath.log(x) - x - mpmath.loggamma(n + 1))

        # P(N > n) is the integral of P(N = n) over the mean.
        knots = np.unique(np.maximum(0, mean - mean**0.5 * np.linspace(0, 5, 26) ** 2))
        expected_mass = mass(mpmath.mpf(mean))
        tail = expected_mass * mpmath.quad(lambda x: mass(x) / expected_mass, knots.tolist())
    count = np.array(float(n))
    assert poisson.mass(count, mean) == pytest.approx(float(expected_mass), rel=1e-11, abs=0)
    assert poisson.above(count, mean) == pytest.approx(float(tail), rel=1e-10, abs=0)


@pytest.mark.parametrize("means", [(2.0, 5.0), (1e5, 1.001e5)])
def test_difference_law_is_skellam(means):
    values, law = poisson.difference_law(*means)
    assert law == pytest.approx(stats.skellam.pmf(values, *means), abs=1e-13)
