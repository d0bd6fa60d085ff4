"""Arithmetic on whole spectra or grids, written into an array that the caller gives.

The arrays of one call have the same size, which is a multiple of `LANES`. The result may be one of
the operands.

Each turn of a loop handles `LANES` numbers at once. `lanes.py` explains `load`, `store` and
`constant`, and `decorators.py` explains `@internal`.
"""

from xsv.linalg.operators import Array
from xsv.models.harmonics.compiled.decorators import internal
from xsv.models.harmonics.compiled.lanes import constant, load, store
from xsv.models.harmonics.compiled.layout import LANES


@internal
def clear(result: Array) -> None:
    """Set result = 0."""
    for offset in range(0, result.size, LANES):
        store(result, offset, constant(0.0))


@internal
def copy(result: Array, a: Array) -> None:
    """Set result = a."""
    for offset in range(0, result.size, LANES):
        store(result, offset, load(a, offset))


@internal
def set_scaled(result: Array, scale: float, a: Array) -> None:
    """Set result = scale a."""
    for offset in range(0, result.size, LANES):
        store(result, offset, constant(scale) * load(a, offset))


@internal
def set_sum(result: Array, a: Array, scale: float, b: Array) -> None:
    """Set result = a + scale b."""
    for offset in range(0, result.size, LANES):
        store(result, offset, load(a, offset) + constant(scale) * load(b, offset))


@internal
def set_product(result: Array, scale: float, a: Array, b: Array) -> None:
    """Set result = scale a b."""
    for offset in range(0, result.size, LANES):
        store(result, offset, constant(scale) * load(a, offset) * load(b, offset))


@internal
def add_product(result: Array, scale: float, a: Array, b: Array) -> None:
    """Set result = result + scale a b."""
    for offset in range(0, result.size, LANES):
        product = constant(scale) * load(a, offset) * load(b, offset)
        store(result, offset, load(result, offset) + product)
