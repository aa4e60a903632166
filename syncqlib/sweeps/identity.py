"""What makes two points, or two experiments, the same. Stored sweeps depend on every rule here."""

import dataclasses
import dis
import hashlib
import json
import math
from collections.abc import Callable, Iterator, Mapping, Set
from functools import partial
from pathlib import PurePath
from types import CodeType, FunctionType, MethodType
from typing import Any

import numpy as np

_ACCUMULATING = {"STORE_SUBSCR", "append", "add", "extend", "update"}


def canonical(value: Any) -> Any:
    """``value`` as JSON data, in which 1 and 1.0, or a list and a tuple, are alike."""
    if isinstance(value, np.generic | np.ndarray):
        value = value.tolist()
    if value is None or isinstance(value, bool | int | str):
        return value
    if isinstance(value, float):
        return int(value) if value.is_integer() else storable(value)
    if isinstance(value, list | tuple | range):
        return [canonical(item) for item in value]
    if isinstance(value, Set):
        return sorted(map(canonical, value), key=repr)
    if isinstance(value, Mapping):
        return {str(key): canonical(item) for key, item in value.items()}
    if isinstance(value, PurePath):
        return value.as_posix()
    if dataclasses.is_dataclass(value) and not isinstance(value, type):
        fields = {f.name: getattr(value, f.name) for f in dataclasses.fields(value) if f.compare}
        return {type(value).__name__: canonical(fields)}
    if type(getattr(value, "dist", None)).__name__.endswith("_gen"):  # a frozen SciPy law
        return {value.dist.name: canonical([value.args, value.kwds])}
    raise TypeError(f"{value!r} is no number, text, list, mapping, model or named SciPy law")


def storable(value: Any) -> Any:
    """A scalar for strict JSON, which has no infinity and no NaN."""
    return (
        {"float": repr(value)} if isinstance(value, float) and not math.isfinite(value) else value
    )


def restored(value: Any) -> Any:
    """The inverse of :func:`storable`."""
    return float(value["float"]) if isinstance(value, dict) and list(value) == ["float"] else value


def key(data: Any) -> str:
    return json.dumps(data, sort_keys=True, separators=(",", ":"))


def point_seed(seed: int, point: Any) -> int:
    """32 bits, which every random generator accepts, from the seed and the canonical point."""
    return int.from_bytes(hashlib.sha256(key([seed, point]).encode()).digest()[:4])


def fingerprint(function: Callable[..., Any]) -> str:
    """A name and a digest of the function's code, its settings and its module's helpers."""
    digest = hashlib.sha256(key(_describe(function, set())).encode()).hexdigest()[:12]
    named = function.func if isinstance(function, partial) else function
    return f"{getattr(named, '__name__', type(named).__name__)}-{digest}"


def _instructions(code: CodeType) -> Iterator[tuple[str, Any]]:
    for step in dis.get_instructions(code):
        if isinstance(step.argval, CodeType):
            yield from _instructions(step.argval)
        elif step.opname not in ("NOP", "EXTENDED_ARG") and "JUMP" not in step.opname:
            yield step.opname, step.argval


def _describe(value: Any, seen: set[int]) -> Any:
    if isinstance(value, partial):
        parts = [value.func, *value.args, *sorted(value.keywords.items())]
        return [_describe(part, seen) for part in parts]
    if isinstance(value, tuple):
        return [_describe(part, seen) for part in value]
    if isinstance(value, MethodType):
        return _describe((value.__func__, getattr(value.__self__, "__dict__", None)), seen)
    if isinstance(value, FunctionType):
        return value.__name__ if id(value) in seen else _describe_function(value, seen)
    if callable(value) and isinstance(inner := getattr(value, "__wrapped__", None), FunctionType):
        return _describe(inner, seen)
    try:
        return canonical(value)
    except TypeError:
        if isinstance(type(value).__call__, FunctionType) and not isinstance(value, type):
            return _describe(value.__call__, seen)
        return type(value).__name__


def _describe_function(function: FunctionType, seen: set[int]) -> Any:
    seen.add(id(function))
    steps = list(_instructions(function.__code__))
    cells = zip(function.__code__.co_freevars, function.__closure__ or (), strict=True)
    scope = function.__globals__ | {name: cell.cell_contents for name, cell in cells}
    # What the function itself changes, such as a log of its calls, is no setting.
    written = {name for action, name in steps if action in ("STORE_GLOBAL", "STORE_DEREF")}
    accumulates = any(isinstance(word, str) and word in _ACCUMULATING for s in steps for word in s)
    settings = {}
    for action, name in steps:
        if action in ("LOAD_GLOBAL", "LOAD_DEREF") and name in scope and name not in written:
            value = scope[name]
            foreign = callable(value) and getattr(value, "__module__", "") != function.__module__
            if not foreign and not (accumulates and isinstance(value, list | dict | set)):
                settings[name] = _describe(value, seen)
    defaults = function.__defaults__, function.__kwdefaults__
    return [_describe(tuple(steps), seen), settings, _describe(defaults, seen)]
