"""Linear models in single precision: half the bytes, and twice the numbers in a register.

The compiled code computes in the precision of the arrays that it is given. So a linear run is in
single precision once its coefficients and its stored trajectory are.
"""

from dataclasses import dataclass
from typing import Any

import numpy as np

from xsv.linalg.operators import Array
from xsv.models.harmonics.grid import aligned
from xsv.models.harmonics.paths import Scheme

_NEGLIGIBLE = 1e-14
"""Numbers below this share of an array's largest become zero. The polar tails of the Legendre
functions would otherwise underflow, and processors are slow at arithmetic that underflows."""


def in_single(numbers: Any) -> Any:
    """A copy in single precision of an array of floats, or of all such arrays in a named tuple.

    Anything else is returned as it is.
    """
    if isinstance(numbers, tuple):
        members = [in_single(member) for member in numbers]
        return type(numbers)(*members)
    if not isinstance(numbers, np.ndarray) or numbers.dtype.kind != "f":
        return numbers

    sizes = np.abs(numbers)
    matters = sizes > _NEGLIGIBLE * sizes.max(initial=0)
    rounded = aligned(*numbers.shape, dtype="float32")
    rounded[...] = np.where(matters, numbers, 0)
    return rounded


@dataclass(frozen=True)
class Single:
    """A `Scheme` that stores its trajectory, and so runs its linear models, in single precision.

    The forecast itself stays in double precision, so that its rounding errors do not grow.

    `paths.Scheme` explains the members. In short, `room` makes the array `basic` in which `advance`
    stores the trajectory, and `bulk` scales the memory that the trajectory may take.
    """

    scheme: Scheme

    @property
    def bulk(self) -> float:
        return self.scheme.bulk

    def room(self, steps: int) -> Array:
        shape_of_a_step = self.scheme.room(steps=0).shape[1:]
        return aligned(steps, *shape_of_a_step, dtype="float32")

    def advance(self, lengths: list[float], block: Array, basic: Array | None) -> None:
        if basic is None:
            self.scheme.advance(lengths, block, basic=None)
            return
        in_double = self.scheme.room(len(lengths))
        self.scheme.advance(lengths, block, in_double)
        basic[...] = in_double

    def linear(self, *arguments: Any, **options: Any) -> None:
        self.scheme.linear(*arguments, **options)
