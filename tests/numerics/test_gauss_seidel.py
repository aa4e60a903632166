import numpy as np
import pytest
from scipy import linalg, sparse

from syncqlib.numerics import gauss_seidel
from syncqlib.numerics.evidence import Inflows


@pytest.mark.parametrize("distinct", [1, 30, 127, 128, 5000])
def test_a_sweep_is_a_triangular_solve_whether_or_not_its_rates_fit_the_codes(
    distinct, monkeypatch
):
    monkeypatch.setattr(gauss_seidel, "_CODED_FROM", 0)
    rng = np.random.default_rng(distinct)
    dense = np.resize(rng.lognormal(0, 3, distinct), (90, 90)) * (1 - np.eye(90))
    rates, outflow, old = sparse.csc_array(dense), dense.sum(axis=1), rng.random(90)
    chain = Inflows(rates.indptr.view("u4"), rates.indices.view("u4"), rates.data, outflow)
    gauss_seidel.sweep_of(chain)(old, new := np.empty(90))
    earlier = np.diag(outflow) - np.tril(dense.T)
    expected = linalg.solve_triangular(earlier, np.triu(dense.T) @ old, lower=True)
    assert new == pytest.approx(expected, rel=1e-12)
