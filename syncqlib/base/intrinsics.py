"""What a kernel can call at no cost in compiling: NumPy's own samplers, and a hint to the cache.

numba's ports of the samplers give the same draws, but take as long to compile as a whole simulator.
"""

import ctypes
from typing import Any, NewType

import numba
import numpy as np
from llvmlite import binding, ir
from numba.core import cgutils
from numba.extending import intrinsic

Bits = NewType("Bits", int)
# NumPy's guide "Extending" documents its C functions, and this way to them.
_NUMPY = ctypes.CDLL(np.random._generator.__file__)


def bits_of(rng: np.random.Generator) -> Bits:
    """The address by which the samplers below draw from ``rng``, which must outlive the call."""
    return rng.bit_generator.ctypes.bit_generator.value


def _sampler(name: str, signature: Any) -> Any:
    binding.add_symbol(name, ctypes.cast(_NUMPY[name], ctypes.c_void_p).value)
    return numba.types.ExternalFunction(name, signature)


exponential = _sampler("random_standard_exponential", numba.float64(numba.intp))
uniform = _sampler("random_standard_uniform", numba.float64(numba.intp))
poisson = _sampler("random_poisson", numba.int64(numba.intp, numba.float64))
# These also take a count and ``array.ctypes``, and fill so many entries.
_FILLING = numba.void(numba.intp, numba.intp, numba.types.CPointer(numba.float64))
exponentials = _sampler("random_standard_exponential_fill", _FILLING)
uniforms = _sampler("random_standard_uniform_fill", _FILLING)


def _prefetch(_: Any, array: Any, index: Any) -> Any:
    """Ask for ``array.flat[index]`` ahead of its use. Any index is harmless."""

    def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> None:
        start = context.make_array(array)(context, builder, arguments[0]).data
        address = builder.bitcast(builder.gep(start, [arguments[1]]), cgutils.voidptr_t)
        flags = [cgutils.int32_t(flag) for flag in (0, 3, 1)]  # to read, to keep, as data
        kind = ir.FunctionType(ir.VoidType(), [value.type for value in (address, *flags)])
        hint = builder.module.declare_intrinsic("llvm.prefetch", [address.type], kind)
        builder.call(hint, [address, *flags])

    return numba.void(array, numba.intp), generate


prefetch: Any = intrinsic(_prefetch)
