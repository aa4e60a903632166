"""What the library shows while it works. ``SYNCQ_PROGRESS=0`` hides all of it."""

import contextlib
import functools
import multiprocessing
import os
import sys
import time
import weakref
from collections.abc import Iterator

from tqdm import tqdm

_BARS: weakref.WeakValueDictionary[int, tqdm] = weakref.WeakValueDictionary()


def notebook_kernel() -> object:
    """The Jupyter kernel that this runs in, if any."""
    shell = getattr(sys.modules.get("IPython"), "get_ipython", lambda: None)()
    return getattr(shell, "kernel", None)


def is_watched() -> bool:
    """Notebook clients that nobody watches, such as papermill, allow no input."""
    kernel = notebook_kernel()
    return getattr(kernel, "_allow_stdin", True) if kernel else sys.stderr.isatty()


def _silenced() -> bool:
    """Workers leave the screen to the process that started them."""
    in_worker = multiprocessing.parent_process() is not None
    return os.environ.get("SYNCQ_PROGRESS") == "0" or in_worker or sys.stderr is None


def progress_bar(label: str, total: float | None, *, unit: str = "it", delay: float = 2.0) -> tqdm:
    """A bar on standard error that appears after ``delay`` seconds, in a terminal or a notebook.

    A log or a pipe gets it only with ``SYNCQ_PROGRESS=1``.
    """
    asked = os.environ.get("SYNCQ_PROGRESS") == "1"
    shown = not _silenced() and (asked or is_watched())
    bar = tqdm(
        desc=label,
        total=total,
        unit=unit,
        delay=delay,
        leave=False,
        unit_scale=(total or 0) > 999,
        disable=not shown,
    )
    if shown:
        _BARS[id(bar)] = bar
    return bar


@contextlib.contextmanager
def clocks_stopped() -> Iterator[None]:
    """Keep the time spent inside out of the open bars' estimates of the time left."""
    bars, began = list(_BARS.values()), time.time()
    try:
        yield
    finally:
        pause = time.time() - began
        for bar in bars:
            bar.start_t += pause
            bar.last_print_t += pause


@functools.cache
def say_once(line: str) -> None:
    """Show a line once in a process. A notebook would paint standard error as a warning."""
    if not _silenced():
        stream = sys.stdout if notebook_kernel() else sys.stderr
        with contextlib.suppress(OSError):  # a closed pipe must not stop the work
            for bar in list(_BARS.values()):
                if bar.last_print_t > bar.start_t:  # it has appeared
                    bar.clear()
            print(line, file=stream, flush=True)
