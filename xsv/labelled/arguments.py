"""Checks of plain arguments that many functions share."""

from collections.abc import Collection
from numbers import Integral, Real
from typing import Any

import numpy as np

from xsv.errors import InputError
from xsv.labelled.cf import listed

Seed = int | np.random.Generator | None


def whole_number(value: Any, name: str, least: int = 1) -> int:
    """An integer of at least `least`."""
    if not isinstance(value, Integral) or isinstance(value, bool) or int(value) < least:
        raise InputError(f"{name} must be a whole number from {least} up, not {value!r}")
    return int(value)


def positive(value: Any, name: str) -> float:
    """A finite number above zero."""
    if not isinstance(value, Real) or not 0 < float(value) < np.inf:
        raise InputError(f"{name} must be a positive number, not {value!r}")
    return float(value)


def one_of(value: Any, name: str, choices: Collection[str]) -> str:
    """One of some words."""
    if not isinstance(value, str) or value not in choices:
        raise InputError(f"{name} must be one of {listed(choices)}, not {value!r}")
    return value


def how_many(n: Any, available: int, things: str) -> int:
    """A count of up to `available` things, or "all"."""
    count = available if isinstance(n, str) and n == "all" else whole_number(n, "n, unless 'all',")
    if count > available or not available:
        raise InputError(f"n={n!r} is too many: there are only {available} {things}")
    return count
