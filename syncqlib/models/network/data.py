"""Checks a network's plain data, and freezes it in a form that could be passed in again."""

import math
from collections.abc import Callable, Iterator, Mapping
from functools import partial
from typing import Any

from ... import laws
from ...base import checks

_SERVER_KEYS = ("time", "count", "capacity", "quantity", "inputs")
_INPUT_KEYS = ("capacity", "quantity")
LARGEST = 10**12  # of a count, a capacity, a quantity or a number of tokens

Check = Callable[[str, Any], Any]


class FrozenMap(Mapping[str, Any]):
    """A mapping that cannot be changed, and so can be hashed."""

    def __init__(self, entries: Mapping[str, Any]) -> None:
        self._entries = dict(entries)

    def __getitem__(self, key: str) -> Any:
        return self._entries[key]

    def __iter__(self) -> Iterator[str]:
        return iter(self._entries)

    def __len__(self) -> int:
        return len(self._entries)

    def __hash__(self) -> int:
        return hash(frozenset(self._entries.items()))

    def __repr__(self) -> str:
        return repr(self._entries)


def by_name(check: Check, what: str, given: Any) -> FrozenMap:
    """A mapping from names, with ``check`` applied to each value."""
    if not isinstance(given, Mapping | None):
        raise ValueError(f"{what} must be a mapping from names, not {given!r}")
    for name in given or {}:
        if not isinstance(name, str) or not name:
            raise ValueError(f"each name in {what} must be text, not {name!r}")
    return FrozenMap({k: check(f"{what}[{k!r}]", v) for k, v in (given or {}).items()})


def _limit(what: str, given: Any) -> float:
    unlimited = given is None or (isinstance(given, float) and given == math.inf)
    return math.inf if unlimited else checks.whole(what, given)


def _time(what: str, given: Any, *, stream: bool = False) -> Any:
    if stream and checks.is_number(given) and given == 0:
        return checks.positive(what, given, allow_zero=True)
    laws.read(what, given, number="rate", stream=stream)
    return laws.stored(given)


def _input(what: str, given: Any) -> Any:
    """A capacity, or a mapping if the node takes several tokens at once."""
    if not isinstance(given, Mapping):
        return _limit(what, given)
    checks.keys(what, given, _INPUT_KEYS)
    capacity = _limit(f"{what}['capacity']", given.get("capacity"))
    quantity = checks.whole(f"{what}['quantity']", given.get("quantity", 1))
    if quantity > min(capacity, LARGEST):
        raise ValueError(
            f"{what} has a quantity of {quantity}, above its capacity of "
            f"{min(capacity, LARGEST)}, so its node could never start; raise the capacity"
        )
    return capacity if quantity == 1 else FrozenMap({"capacity": capacity, "quantity": quantity})


def _inputs(what: str, given: Any) -> FrozenMap:
    if checks.is_sequence(given):
        listed = list(given)
        if not all(isinstance(key, str) for key in listed) or len(set(listed)) < len(listed):
            raise ValueError(f"{what} must list distinct names, not {listed!r}")
        given = dict.fromkeys(listed)
    if not isinstance(given, Mapping) or not given:
        raise ValueError(f"{what} must list its inputs, or map them to capacities: {given!r}")
    return by_name(_input, what, given)


def _server(what: str, given: Any) -> Any:
    """A time alone, or a mapping with the time under ``time``."""
    if not (isinstance(given, Mapping) and given.keys() & _SERVER_KEYS):
        return _time(what, given)
    checks.keys(what, given, _SERVER_KEYS)
    if "time" not in given:
        raise ValueError(f"{what} needs a 'time': a rate or a law")
    own = {key: given[key] for key in _INPUT_KEYS if key in given}
    if "inputs" in given and own:
        raise ValueError(f"{what} has inputs, so give {next(iter(own))!r} for each input instead")
    checked = {
        "time": _time(f"{what}['time']", given["time"]),
        "count": _limit(f"{what}['count']", given.get("count", 1)),
    }
    if "inputs" in given:
        return FrozenMap(checked | {"inputs": _inputs(f"{what}['inputs']", given["inputs"])})
    return FrozenMap(checked | dict(zip(_INPUT_KEYS, room(_input(what, own)), strict=True)))


def _fork(what: str, given: Any) -> tuple[str | None, ...]:
    targets = tuple(given) if checks.is_sequence(given) else ()
    if not targets or not all(isinstance(target, str | None) for target in targets):
        raise ValueError(f"{what} must list the places that get a copy, not {given!r}")
    if targets.count(None) > 1:
        raise ValueError(f"{what} may let only one copy leave, so it may list None only once")
    return targets


def tokens(what: str, given: Any) -> int:
    if (count := checks.whole(what, given, minimum=0)) > LARGEST:
        raise ValueError(f"{what} can be at most {LARGEST:.0e}, not {count}")
    return count


PARTS: dict[str, Check] = {
    "servers": _server,
    "joins": _inputs,
    "arrivals": partial(_time, stream=True),
    "routes": partial(by_name, partial(checks.positive, allow_zero=True)),
    "forks": _fork,
    "tokens": tokens,
}


def room(checked: Any) -> tuple[float, int]:
    """The capacity and the quantity of a checked input."""
    is_number = not isinstance(checked, Mapping)
    return (checked, 1) if is_number else (checked["capacity"], checked["quantity"])


def station(checked: Any) -> tuple[Any, float, Mapping[str, Any]]:
    """The time, the count and the inputs of a checked server. Its own queue has the name ''."""
    if not isinstance(checked, FrozenMap):
        return checked, 1, {"": math.inf}
    return checked["time"], checked["count"], checked.get("inputs", {"": checked})
