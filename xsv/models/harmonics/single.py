"""Linear models in single precision: half the bytes, and twice the numbers in a register."""

from dataclasses import dataclass
from typing import Any

import numpy as np

from xsv.linalg.operators import Array
from xsv.models.harmonics.grid import aligned
from xsv.models.harmonics.paths import Scheme

_NEGLIGIBLE = 1e-14
"""Of an array's largest number. The polar tails of Legendre functions would underflow, slowly."""


def in_single(numbers: Any) -> Any:
    """An array of floats in single precision, or a named tuple with all such arrays so."""
    if isinstance(numbers, tuple):
        return type(numbers)(*map(in_single, numbers))
    if not isinstance(numbers, np.ndarray) or numbers.dtype.kind != "f":
        return numbers
    result, sizes = aligned(*numbers.shape, dtype="float32"), np.abs(numbers)
    result[...] = np.where(sizes > _NEGLIGIBLE * sizes.max(initial=0), numbers, 0)
    return result


@dataclass(frozen=True)
class Single:
    """A scheme that keeps its trajectory in single precision, and so runs its linear models in it.

    The forecast itself stays in double, so that its rounding does not grow.
    """

    scheme: Scheme

    @property
    def bulk(self) -> float:
        return self.scheme.bulk

    def room(self, steps: int) -> Array:
        return aligned(steps, *self.scheme.room(0).shape[1:], dtype="float32")

    def advance(self, lengths: list[float], block: Array, basic: Array | None) -> None:
        exact = None if basic is None else self.scheme.room(len(lengths))
        self.scheme.advance(lengths, block, exact)
        if basic is not None:
            basic[...] = exact

    def linear(self, *given: Any, **options: Any) -> None:
        self.scheme.linear(*given, **options)
