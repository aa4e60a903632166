import numba
import numpy as np
import pytest

from syncqlib.base.intrinsics import (
    bits_of,
    exponential,
    exponentials,
    poisson,
    prefetch,
    uniform,
    uniforms,
)


@numba.njit
def draw(bits, rows):
    for row in rows:
        row[0], row[1] = exponential(bits), uniform(bits)
        row[2], row[3] = poisson(bits, 2.5), poisson(bits, 400.0)
        exponentials(bits, 2, row[4:].ctypes)
        uniforms(bits, 2, row[6:].ctypes)
        prefetch(row, -(2**40))


@pytest.mark.parametrize("kind", [np.random.SFC64, np.random.PCG64])
def test_a_kernel_draws_what_the_generator_would_and_advances_it(kind):
    ours, theirs = (np.random.Generator(kind(7)) for _ in range(2))
    draw(bits_of(ours), rows := np.empty((500, 8)))
    for row in rows:
        single = theirs.standard_exponential(), theirs.random(), *theirs.poisson([2.5, 400])
        assert row.tolist() == [*single, *theirs.standard_exponential(2), *theirs.random(2)]
    assert ours.random() == theirs.random()
