"""Verdicts on a paper's claims, computed from numbers.

- ``reproduced``: the claim holds within the tolerance.
- ``corrected``: it does not, and a stated correction does.
- ``approximate``: it holds only within a wider, stated tolerance.
- ``not supported``: none of these.
"""

from typing import NamedTuple

import numpy as np
from numpy.typing import ArrayLike


class Check(NamedTuple):
    """The evidence for one claim, as it stands in ``claims.csv``."""

    published: str
    computed: str
    tolerance: str
    verdict: str


def _numbers(*values: ArrayLike) -> list[np.ndarray]:
    arrays = [
        array.ravel() for array in np.broadcast_arrays(*(np.asarray(v, float) for v in values))
    ]
    if not arrays[0].size or any(np.isnan(array).any() for array in arrays):
        raise ValueError("a verdict needs at least one number, and no NaN")
    return arrays


def _shown(value: float) -> str:
    # Rounding noise differs from machine to machine, and nbval has no tolerance.
    return "0" if abs(value) < 1e-12 else f"{value:.5g}"


def close(
    published: ArrayLike,
    computed: ArrayLike,
    tolerance: ArrayLike,
    *,
    relative: bool = False,
    roughly: ArrayLike | None = None,
    correction: ArrayLike | None = None,
) -> Check:
    """The claim that ``published`` equals ``computed``, entry by entry.

    ``roughly`` is the wider tolerance, and ``correction`` is what the paper should have had. Of
    several entries, the one shown is the furthest out.

    >>> close(0.68, 0.6817, 0.005).verdict, close(1.56, 1.08, 0.005, correction=1.08).verdict
    ('reproduced', 'corrected')
    """
    wide = tolerance if roughly is None else roughly
    mended = published if correction is None else correction
    printed, found, narrow, wide, mended = _numbers(published, computed, tolerance, wide, mended)
    scale = np.abs(found) if relative else 1.0

    def holds(values: np.ndarray, limit: np.ndarray) -> bool:
        return bool(np.all((np.abs(values - found) <= limit * scale) & np.isfinite(found)))

    outcomes = {
        "reproduced": holds(printed, narrow),
        "corrected": holds(mended, narrow),
        "approximate": holds(printed, wide),
        "not supported": True,
    }
    verdict = next(name for name, held in outcomes.items() if held)
    gaps = np.abs(printed - found) / np.maximum(narrow * scale, 1e-300)
    # Rounded, so that rounding noise does not pick the entry.
    worst = int(np.argmax(np.round(np.minimum(gaps, 1e12), 1)))

    def limit(values: np.ndarray) -> str:
        return f"{100 * values[worst]:.2g}%" if relative else f"{values[worst]:.2g}"

    widened = "" if roughly is None else f" (roughly: {limit(wide)})"
    return Check(_shown(printed[worst]), _shown(found[worst]), limit(narrow) + widened, verdict)


def _bound(
    sign: int, limit: float, computed: ArrayLike, tolerance: ArrayLike, roughly: float | None
) -> Check:
    found, narrow = _numbers(computed, tolerance)
    excess = sign * (found - limit)
    worst = int(np.argmax(excess - narrow))
    if np.all(excess <= narrow):
        verdict = "reproduced"
    elif roughly is not None and np.all(excess <= roughly):
        verdict = "approximate"
    else:
        verdict = "not supported"
    bound = f"{'at most' if sign > 0 else 'at least'} {limit:.5g}"
    widened = "" if roughly is None else f" (roughly: {roughly:.2g})"
    return Check(bound, _shown(found[worst]), f"{narrow[worst]:.2g}{widened}", verdict)


def at_most(
    limit: float, computed: ArrayLike, tolerance: ArrayLike = 0.0, *, roughly: float | None = None
) -> Check:
    """The claim that no entry of ``computed`` exceeds ``limit``."""
    return _bound(1, limit, computed, tolerance, roughly)


def at_least(
    limit: float, computed: ArrayLike, tolerance: ArrayLike = 0.0, *, roughly: float | None = None
) -> Check:
    """The claim that no entry of ``computed`` falls below ``limit``."""
    return _bound(-1, limit, computed, tolerance, roughly)


def not_rejected(p_values: ArrayLike, *, controls: ArrayLike, level: float = 1e-4) -> Check:
    """The claim passes statistical tests that reject ``controls``, cases where it is false.

    ``level`` is the chance of rejecting a true claim, shared among the tests. A test that lets its
    control pass is too weak to support anything.
    """
    (tests,), (false_cases,) = _numbers(p_values), _numbers(controls)
    threshold = level / len(tests)
    supported = false_cases.max() < threshold <= tests.min()

    def shown(p: float) -> str:
        return "p < 1e-9" if p < 1e-9 else f"p = {p:.2g}"

    return Check(
        "holds",
        f"{shown(tests.min())}; control {shown(false_cases.max())}",
        f"level {level:g}" + (f" over {len(tests)} tests" if len(tests) > 1 else ""),
        "reproduced" if supported else "not supported",
    )
