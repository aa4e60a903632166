"""The one way in which the library compiles a function."""

import contextlib
import gc
import pickle
from collections.abc import Callable, Iterator
from functools import partial
from typing import Any

import numba
from numba.core import event
from numba.core.caching import FunctionCache

from . import progress

# Each kernel, and whether its compiled code can be kept.
_KERNELS: dict[Callable[..., Any], bool] = {}
_CACHE_FAULTS = OSError, EOFError, pickle.UnpicklingError


def kernel(function: Callable[..., Any] | None = None, **options: Any) -> Any:
    """A decorator: compile on first use, keep the result on disk, and release the GIL.

    A kernel may call only kernels in its own file, since the cache misses a change in another.
    What takes long to compile is NumPy inside a kernel: allocating, searching, drawing, and above
    all assigning an array to a slice. Pass arrays in, write loops, and draw by ``intrinsics``.
    """
    if function is None:
        return partial(kernel, **options)
    options = {"nogil": True, "no_cfunc_wrapper": True} | options
    compiled: Any = numba.njit(function, **options)
    _KERNELS[function] = False
    with contextlib.suppress(RuntimeError):  # neither the install nor the home can be written
        compiled._cache = _OptionalCache(function)
        _KERNELS[function] = True
    return compiled


# For a helper that only other kernels call.
inlined = kernel(error_model="numpy", _nrt=False, no_cpython_wrapper=True, forceinline=True)


@contextlib.contextmanager
def _collector_paused() -> Iterator[None]:
    """Searching numba's many objects for garbage would take a sixth of its time."""
    was_on = gc.isenabled()
    gc.disable()
    try:
        yield
    finally:
        if was_on:
            gc.enable()


class _OptionalCache(FunctionCache):
    """A full disk or a damaged file costs a compilation, and never a result."""

    def load_overload(self, *arguments: Any) -> Any:
        with contextlib.suppress(*_CACHE_FAULTS), _collector_paused():  # numba starts up here
            return super().load_overload(*arguments)
        with contextlib.suppress(OSError):
            self.flush()

    def save_overload(self, *arguments: Any) -> None:
        with contextlib.suppress(*_CACHE_FAULTS):
            super().save_overload(*arguments)


class _Compilations(event.Listener):
    """Surrounds each compilation of a kernel. They nest, and numba's lock keeps them in order."""

    def __init__(self) -> None:
        self._open: list[contextlib.ExitStack] = []

    def on_start(self, started: Any) -> None:
        self._open.append(undo := contextlib.ExitStack())
        kept = _KERNELS.get(started.data["dispatcher"].py_func)
        if kept is None or len(self._open) > 1:
            return
        why = "on first use only" if kept else "set NUMBA_CACHE_DIR to a folder to keep the code"
        progress.say_once(f"syncqlib is compiling, which takes a few seconds ({why})")
        undo.enter_context(progress.clocks_stopped())
        undo.enter_context(_collector_paused())

    def on_end(self, ended: Any) -> None:
        if self._open:
            self._open.pop().close()


event.register("numba:compile", _Compilations())
