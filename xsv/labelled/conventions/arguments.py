"""Checks of plain arguments that many functions share.

Each check returns the value in a plain type, or raises an error that calls the argument by `name`.
"""

from collections.abc import Collection, Hashable, Iterable, Mapping
from numbers import Integral, Real
from typing import Any

import numpy as np

from xsv.errors import InputError

Seed = int | np.random.Generator | None


def is_number(value: Any) -> bool:
    """Whether something is a real number. Python counts True and a timedelta64 too; we do not."""
    return isinstance(value, Real) and not isinstance(value, bool | np.timedelta64)


def whole_number(value: Any, name: str, least: int = 1) -> int:
    """An integer of at least `least`."""
    if not (is_number(value) and isinstance(value, Integral) and int(value) >= least):
        raise InputError(f"{name} must be a whole number from {least} up, not {value!r}")
    return int(value)


def positive(value: Any, name: str) -> float:
    """A finite number above zero."""
    if not is_number(value) or not 0 < float(value) < np.inf:
        raise InputError(f"{name} must be a positive number, not {value!r}")
    return float(value)


def flag(value: Any, name: str) -> bool:
    """True or false; the word "false" would otherwise count as true."""
    if not isinstance(value, bool | np.bool_ | Integral) or value not in (0, 1):
        raise InputError(f"{name} must be true or false, not {value!r}")
    return bool(value)


def mapping(value: Any, name: str, example: str) -> Mapping[Any, Any]:
    """A mapping, which is empty if None is given."""
    if not isinstance(value, Mapping | None):
        raise InputError(f"{name} must be a mapping such as {example}, not {value!r}")
    return value or {}


def generator(rng: Seed) -> np.random.Generator:
    """The generator that `rng=` asks for."""
    try:
        return np.random.default_rng(rng)
    except (TypeError, ValueError):
        raise InputError(
            f"rng must be a whole number from 0 up or a NumPy generator, not {rng!r}"
        ) from None


def one_of(value: Any, name: str, choices: Collection[str]) -> str:
    """One of some words."""
    if not isinstance(value, str) or value not in choices:
        raise InputError(f"{name} must be one of {listed(choices)}, not {value!r}")
    return value


def how_many(n: Any, available: int, things: str) -> int:
    """A count of up to `available` things, or "all"."""
    if isinstance(n, str) and n == "all":
        count = available
    else:
        count = whole_number(n, "n, unless 'all',")
    if count > available or not available:
        raise InputError(f"n={n!r} is too many: there are only {available} {things}")
    return count


def listed(names: Iterable[Hashable]) -> str:
    """Names for an error message."""
    return ", ".join(repr(name) for name in names) or "none"


def either(**spellings: Any) -> Any:
    """The value of an argument that has two spellings, or None if neither was given.

    For example, `times = either(times=times, lead_times=lead_times)`.
    """
    values = {name: value for name, value in spellings.items() if value is not None}
    if len(values) > 1:
        raise InputError(f"{' and '.join(values)} are two names for one argument; give only one")
    return next(iter(values.values()), None)
