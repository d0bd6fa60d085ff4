"""Reading and writing the grids of a tendency, and the vertical advection between its layers.

The grids are (slab, slot, point), as `layout.py` shows. A **slot** is the grid of one quantity on a
**band**, which is a group of latitudes. A **slab** is a group of slots: those of one layer, or in
`CARRIED` what each layer hands to the next. The **active** grids are those that receive the
products. A layer's **head** is its upper edge, and its **foot** is its lower edge.

A `point` here is an offset in a slot. It stands for the `LANES` latitudes that start there, whose
values are read together as `Lanes`. A **chunk** is those latitudes and their mirror images in the
other hemisphere, at all longitudes.
"""

from typing import NamedTuple

from xsv.linalg.operators import Array
from xsv.models.harmonics.compiled.decorators import inlined
from xsv.models.harmonics.compiled.lanes import Lanes, load, store
from xsv.models.harmonics.compiled.layout import LANES
from xsv.models.primitive.compiled.layout import CARRIED, SLOTS, Band


class Place(NamedTuple):
    """A point of a layer: the slab of that layer, the slab of the layer below, and the point."""

    here: int
    below: int
    point: int


@inlined
def points(band: Band, first_latitude: int) -> range:
    """The points of the chunk that begins with one of a band's latitudes, in both hemispheres."""
    start = first_latitude // LANES * band.points
    return range(start, start + band.points, LANES)


@inlined
def get(grids: Array, slab: int, slot: int, point: int) -> Lanes:
    """The lanes of a slot at a point."""
    return load(grids, (slab * SLOTS + slot) * grids.shape[2] + point)


@inlined
def put(grids: Array, slab: int, slot: int, point: int, value: Lanes) -> None:
    """Write the lanes of a slot at a point."""
    store(grids, (slab * SLOTS + slot) * grids.shape[2] + point, value)


@inlined
def add(grids: Array, slab: int, slot: int, point: int, value: Lanes) -> None:
    """Add to the lanes of a slot at a point."""
    put(grids, slab, slot, point, get(grids, slab, slot, point) + value)


@inlined
def vertical_advection(active: Array, slot: int, point: int, at_foot: Lanes, rate: Lanes) -> Lanes:
    """σ̇ ∂x/∂σ in a layer, for the quantity x of a slot. Call it for each layer, from the top.

    With Δx for the change from the layer above an edge to the layer below it, this is

        [σ̇ Δx at the head + σ̇ Δx at the foot] / 2Δσ.

    The caller gives σ̇ Δx `at_foot`, and 1/2Δσ as the `rate`. One layer's foot is the next layer's
    head, so the value at the foot is left in `CARRIED` for the next call.
    """
    at_head = get(active, CARRIED, slot, point)
    put(active, CARRIED, slot, point, at_foot)
    return rate * (at_head + at_foot)


@inlined
def vertical_advection_adjoint(active: Array, slot: int, point: int, at_foot: Lanes) -> Lanes:
    """The gradient with respect to a layer's x, from the two Δx that it is part of.

    The caller gives minus the gradient with respect to Δx `at_foot`. The layer's x has a minus sign
    in that Δx, and a plus sign in the Δx at its head, for which the last call left the value.
    """
    at_head = get(active, CARRIED, slot, point)
    put(active, CARRIED, slot, point, at_foot)
    return at_foot - at_head
