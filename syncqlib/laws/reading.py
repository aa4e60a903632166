"""From whatever a user may write for a time or an arrival stream to its one law."""

import math
from collections.abc import Callable, Collection, Mapping
from typing import Any, Literal, overload

from ..base import checks
from .arrivals import MarkovArrivals
from .law import Atoms, Law, Value, observed
from .phase_type import PhaseType, TwoMoments, law

Number = Literal["time", "rate"]
_FORMS: dict[tuple[str, ...], Callable[..., Any]] = {
    ("mean", "scv"): law,
    ("initial", "generator"): PhaseType,
    ("observed",): observed,
    ("D0", "D1"): MarkovArrivals,
}


@overload
def read(
    name: str,
    given: Any,
    *,
    number: Number = "time",
    stream: Literal[False] = False,
    allow_zero: bool = False,
) -> Law: ...
@overload
def read(
    name: str, given: Any, *, number: Number = "time", stream: bool, allow_zero: bool = False
) -> Law | MarkovArrivals: ...
def read(
    name: str,
    given: Any,
    *,
    number: Number = "time",
    stream: bool = False,
    allow_zero: bool = False,
) -> Law | MarkovArrivals:
    """The law of the argument ``name``, given as an object, as plain data or as a number.

    A ``number`` is a constant time, or the rate of an exponential one. Only an arrival ``stream``
    may be Markovian. ``allow_zero`` admits a time that is always zero, but never a rate of zero.

    >>> read("service", {"law": "gamma", "a": 2, "scale": 3}).phase_type
    <phase-type of mean 6 and scv 0.5>
    """
    if checks.is_number(given):
        if number == "rate":
            return TwoMoments(1 / (rate := checks.positive(name, given)), 1.0, rate)
        return Atoms([checks.moderate(name, given, allow_zero=allow_zero)], [1.0])
    try:
        found = _from_data(given) if isinstance(given, Mapping) else given
        if not isinstance(found, Value):
            from .from_scipy import from_scipy  # scipy.stats takes long to import

            found = from_scipy(found)
    except ValueError as error:
        raise ValueError(f"{name}: {error}") from None
    if isinstance(found, MarkovArrivals):
        if not stream:
            raise ValueError(f"{name} is a time, and MarkovArrivals stand only for arrival streams")
        checks.positive(f"the rate of {name}", found.rate)
        return found
    if found is None:
        hint = "; for durations use sq.observed" * checks.is_sequence(given)
        raise ValueError(
            f"{name} must be a number (a {number}) or a law, such as sq.law(2, 0.5) or the frozen "
            f"stats.gamma(2, scale=3), not {checks.shown(given)}{hint}"
        )
    if found.mean == math.inf:
        raise ValueError(f"{name} has an infinite mean, so there is no steady state")
    checks.moderate(f"the mean of {name}", found.mean, allow_zero=allow_zero)
    return found


def _check_keys(data: Mapping, needed: Collection[str], optional: Collection[str] = ()) -> None:
    checks.keys("this law", data, [*needed, *optional], "key")
    if missing := [key for key in needed if key not in data]:
        raise ValueError(f"this law also needs {' and '.join(missing)}")


def _from_data(data: Mapping) -> Any:
    if "law" in data:
        return _named(data)
    for keys, build in _FORMS.items():
        if any(key in data for key in keys):
            _check_keys(data, keys)
            return build(*(data[key] for key in keys))
    _check_keys(data, (), ["law", *(key for keys in _FORMS for key in keys)])
    raise ValueError("an empty mapping is no law; write, say, {mean: 2, scv: 0.5}")


def _named(data: Mapping) -> Any:
    from scipy import stats

    kinds = stats.rv_continuous, stats.rv_discrete
    families = {name: family for name, family in vars(stats).items() if isinstance(family, kinds)}
    if (family := families.get(name := str(data["law"]))) is None:
        raise ValueError(f"scipy.stats has no law {name!r}; {checks.suggestion(name, families)}")
    shapes = (family.shapes or "").replace(",", " ").split()
    optional = ["loc", "scale"] if isinstance(family, stats.rv_continuous) else ["loc"]
    _check_keys(data, ["law", *shapes], optional)
    for key, value in (values := {key: data[key] for key in data if key != "law"}).items():
        if not all(map(checks.is_number, value if checks.is_sequence(value) else [value])):
            raise ValueError(f"{key} must be a number, not {checks.shown(value)}")
        values[key] = [*map(float, value)] if checks.is_sequence(value) else float(value)
    return family(**values)


def stored(given: Any) -> Any:
    """The immutable, hashable form in which a model keeps an argument that ``read`` has taken."""
    if checks.is_number(given):
        return float(given)
    if isinstance(given, Mapping) or type(given).__hash__ is None:
        return read("law", given, stream=True, allow_zero=True)
    return given


def as_data(given: Any) -> dict[str, Any]:
    """JSON data that identifies a law by its content. What is no valid law raises ``TypeError``."""
    if isinstance(given, Value):
        return given.data()
    try:
        return read("it", given, stream=True, allow_zero=True).data()
    except ValueError as error:
        raise TypeError(f"{checks.shown(given)} cannot be identified as a law: {error}") from None
