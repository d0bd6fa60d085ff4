"""The outflow of mass from whole columns, on the grid, and the start of a sweep down the layers.

Let M(σ) be the outflow from all the air above a level, D the divergence, v the wind and π = ln pₛ.
With brackets for the mean over σ, the outflow of a whole column is

    M(ground) = [D] + [v]·∇π = -∂π/∂t.

The tendency is made in a **sweep**: a loop over the layers from the top down. The vertical motion
σ̇ needs M(ground) in every layer, so M(ground) is made before the sweep, from the transforms of the
mean wind.

There are two arrays of grids. The **basic** grids hold the whole state, and the **active** grids
hold the perturbation of a tangent-linear run or the gradient of an adjoint run. Both are (slab,
slot, point). A **slot** is the grid of one quantity, and a **slab** is a group of slots. So
`get(basic, COLUMN, MEAN_U, point)` reads the mean eastward wind at a point. The slab `COLUMN` has
the quantities of whole columns, among them the "slope" ∇π. The slab `CARRIED` has what each layer
hands to the layer below, such as the outflow so far in its slot `MASS`. `layout.py` lists all the
slots.

A call covers one **band**: the group of latitudes that a thread works on at a time. Each `get`,
`put` or `add` handles `LANES` latitudes at once, as a short vector of the type `Lanes`. `load`
reads such a vector from a plain array, and `constant` fills it with one number.
"""

from xsv.linalg.operators import Array
from xsv.models.harmonics.compiled.decorators import inlined, internal
from xsv.models.harmonics.compiled.lanes import Lanes, constant, load
from xsv.models.harmonics.compiled.layout import LANES
from xsv.models.primitive.compiled.layout import (
    CARRIED,
    COLUMN,
    HUMIDITY,
    MASS,
    MEAN_U,
    MEAN_V,
    OUTFLOW,
    SLOPE_U,
    SLOPE_V,
    Band,
)
from xsv.models.primitive.compiled.slots import add, get, points, put


@internal
def begin(band: Band, basic: Array, active: Array, is_tangent: bool) -> None:
    """Add [v]·∇π to the [D] in the slot `OUTFLOW`, and clear what the layers will carry down.

    In a tangent-linear run, the active grids gain the change of [v]·∇π.
    """
    for latitude in range(0, len(band.area), LANES):
        # On the grid, the wind and ∇π each have a factor cos φ, which 1/cos²φ takes out again.
        secant_squared = load(band.secant, latitude)
        for point in points(band, latitude):
            by_wind = along_slope(basic, COLUMN, MEAN_U, basic, point)
            add(basic, COLUMN, OUTFLOW, point, secant_squared * by_wind)
            if is_tangent:  # δ([v]·∇π) = [δv]·∇π + [v]·∇δπ
                by_d_wind = along_slope(active, COLUMN, MEAN_U, basic, point)
                by_d_slope = along_slope(basic, COLUMN, MEAN_U, active, point)
                add(active, COLUMN, OUTFLOW, point, secant_squared * (by_d_wind + by_d_slope))

            # Nothing comes in through the top of the atmosphere.
            put(basic, CARRIED, MASS, point, constant(0.0))
            for slot in range(HUMIDITY + 1):  # the humidity is the last slot of `CARRIED`
                put(active, CARRIED, slot, point, constant(0.0))


@internal
def begin_adjoint(band: Band, basic: Array, active: Array) -> None:
    """The transpose of the tangent-linear part of `begin`. It runs after the sweep has ended.

    It leaves the gradients with respect to [D], [v] and ∇π in the slab `COLUMN`.
    """
    for latitude in range(0, len(band.area), LANES):
        secant_squared = load(band.secant, latitude)
        for point in points(band, latitude):
            # `products.adjoint` takes each layer's M as M(ground) less the outflow below the layer.
            # So M(ground) gains the gradients for every M, which the sweep has summed in `MASS`.
            add(active, COLUMN, OUTFLOW, point, get(active, CARRIED, MASS, point))

            gradient = secant_squared * get(active, COLUMN, OUTFLOW, point)
            put(active, COLUMN, MEAN_U, point, gradient * get(basic, COLUMN, SLOPE_U, point))
            put(active, COLUMN, MEAN_V, point, gradient * get(basic, COLUMN, SLOPE_V, point))
            add(active, COLUMN, SLOPE_U, point, gradient * get(basic, COLUMN, MEAN_U, point))
            add(active, COLUMN, SLOPE_V, point, gradient * get(basic, COLUMN, MEAN_V, point))


@internal
def weigh(band: Band, source: Array, active: Array) -> None:
    """Write the outflow of the `source` grids, times each point's area, to the active grids.

    The areas are the weights of the integral that takes the outflow from the grid to its spectrum.
    """
    for latitude in range(0, len(band.area), LANES):
        area = load(band.area, latitude)
        for point in points(band, latitude):
            put(active, COLUMN, OUTFLOW, point, area * get(source, COLUMN, OUTFLOW, point))


@inlined
def along_slope(winds: Array, slab: int, u_slot: int, slopes: Array, point: int) -> Lanes:
    """v·∇π cos²φ, with the wind from one set of grids and ∇π from another, or from the same.

    The wind is in the given slab of `winds`: u is in the slot `u_slot`, and v in the next slot.
    """
    v_slot = u_slot + 1
    eastward = get(winds, slab, u_slot, point) * get(slopes, COLUMN, SLOPE_U, point)
    northward = get(winds, slab, v_slot, point) * get(slopes, COLUMN, SLOPE_V, point)
    return eastward + northward
