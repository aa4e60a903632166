"""One pass over the balance equations of a stored chain.

A large chain is swept as fast as memory delivers it. Most have only a few different rates, and
reading a byte in place of each one nearly halves the time.
"""

import numpy as np

from ..base.arrays import Array
from ..base.compiling import kernel
from ..base.intrinsics import prefetch
from .evidence import Inflows
from .fixed_point import Sweep

_AHEAD = 512  # entries
_CODED_FROM = 2_000_000  # entries; fewer would not repay the compiling
_CODE_BITS = 8


def sweep_of(chain: Inflows) -> Sweep:
    """The forward pass, in the form that :func:`stationary_by_sweeps` takes."""
    codes = None
    if len(chain.rates) >= _CODED_FROM:
        table, found = np.zeros(2**_CODE_BITS), np.empty(len(chain.rates), np.uint8)
        if _encode(chain.rates.view(np.int64), table.view(np.int64), found):
            chain, codes = chain._replace(rates=table), found

    def sweep(old: Array, new: Array) -> None:
        new[:] = old
        gauss_seidel(*chain, codes, new, 1, 0.0)

    return sweep


@kernel(_nrt=False)
def _encode(values: Array, table: Array, codes: Array) -> bool:
    """Find ``table`` and ``codes`` with table[codes] = values, unless the table gets crowded."""
    used, last = 0, len(table) - 1
    for k in range(len(values)):
        code = values[k] * 0x5851F42D4C957F2D >> 64 - _CODE_BITS & last
        while table[code] != values[k]:
            if table[code]:
                code = code + 1 & last
            elif used < last // 2:
                table[code], used = values[k], used + 1
            else:
                return False
        codes[k] = code
    return True


@kernel(fastmath={"contract"}, error_model="numpy", _nrt=False)
def gauss_seidel(
    starts: Array,
    sources: Array,
    rates: Array,
    outflow: Array,
    codes: Array | None,
    x: Array,
    step: int,
    least: float,
) -> None:
    """Update ``x`` in place, backward if ``step`` is -1. Every state gains a flow of ``least``."""
    for k in range(len(x)):
        state, inflow = np.uint64(k if step > 0 else len(x) - 1 - k), least
        ahead = starts[state] + step * _AHEAD
        prefetch(sources, ahead)
        if codes is None:
            prefetch(rates, ahead)
        else:
            prefetch(codes, ahead)
        for entry in range(starts[state], starts[state + np.uint64(1)]):
            inflow += rates[entry if codes is None else codes[entry]] * x[sources[entry]]
        x[state] = inflow * (1 / outflow[state])
