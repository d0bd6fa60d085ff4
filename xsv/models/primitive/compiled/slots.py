"""Reading and writing a band's grids, and carrying what sinks from one layer to the next."""

from typing import Any

from xsv.linalg.operators import Array
from xsv.models.harmonics.compiled.decorators import inlined
from xsv.models.harmonics.compiled.lanes import load, store
from xsv.models.harmonics.compiled.layout import LANES
from xsv.models.primitive.compiled.layout import CARRIED, SLOTS, Band


@inlined
def points(band: Band, lane: int) -> range:
    """Where the latitudes that start at `lane` lie in a folded grid."""
    start = lane // LANES * band.points
    return range(start, start + band.points, LANES)


@inlined
def get(grids: Array, slab: int, slot: int, at: int) -> Any:
    """The lanes at a point."""
    return load(grids, (slab * SLOTS + slot) * grids.shape[2] + at)


@inlined
def put(grids: Array, slab: int, slot: int, at: int, value: Any) -> None:
    """Write the lanes at a point."""
    store(grids, (slab * SLOTS + slot) * grids.shape[2] + at, value)


@inlined
def add(grids: Array, slab: int, slot: int, at: int, value: Any) -> None:
    """Add to the lanes at a point."""
    put(grids, slab, slot, at, get(grids, slab, slot, at) + value)


@inlined
def sunk(layer: Any, own: Array, slot: int, foot: Any, at: int) -> Any:
    """σ̇ ∂/∂σ, from σ̇ times the change across the foot, which is then the next layer's head."""
    head = get(own, CARRIED, slot, at)
    put(own, CARRIED, slot, at, foot)
    return layer[1] * (head + foot)


@inlined
def sunk_adjoint(own: Array, slot: int, foot: Any, at: int) -> Any:
    """The transpose of `sunk`, for the change across the foot."""
    head = get(own, CARRIED, slot, at)
    put(own, CARRIED, slot, at, foot)
    return foot - head
