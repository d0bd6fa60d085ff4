"""The outflow of mass from whole columns, on the grid, and the start of a sweep down the layers.

With π = ln pₛ, and brackets for the mean over σ, the outflow of a column is

    M(ground) = [D] + [v]·∇π = -∂π/∂t.

σ̇ needs it in every layer, so it is made first, from the transforms of the mean wind.
`layout.py` shows the basic and the active grids.
"""

from xsv.linalg.operators import Array
from xsv.models.harmonics.compiled.decorators import inlined, internal
from xsv.models.harmonics.compiled.lanes import Lanes, constant, load
from xsv.models.harmonics.compiled.layout import LANES
from xsv.models.primitive.compiled.layout import (
    CARRIED,
    HUMIDITY,
    MASS,
    MEAN_U,
    MEAN_V,
    OUTFLOW,
    SLOPE_U,
    SLOPE_V,
    WHOLE,
    Band,
)
from xsv.models.primitive.compiled.slots import add, get, points, put


@internal
def begin(band: Band, basic: Array, active: Array, is_tangent: bool) -> None:
    """Add [v]·∇π to the [D] in the slot `OUTFLOW`, and clear what the layers will carry down.

    In a tangent-linear run, the active grids gain the change of [v]·∇π.
    """
    for latitude in range(0, len(band.area), LANES):
        secant_squared = load(band.secant, latitude)
        for point in points(band, latitude):
            by_wind = along_slope(basic, WHOLE, MEAN_U, basic, point)
            add(basic, WHOLE, OUTFLOW, point, secant_squared * by_wind)
            if is_tangent:
                by_d_wind = along_slope(active, WHOLE, MEAN_U, basic, point)
                by_d_slope = along_slope(basic, WHOLE, MEAN_U, active, point)
                add(active, WHOLE, OUTFLOW, point, secant_squared * (by_d_wind + by_d_slope))

            # Nothing comes in through the top of the atmosphere.
            put(basic, CARRIED, MASS, point, constant(0.0))
            for slot in range(HUMIDITY + 1):
                put(active, CARRIED, slot, point, constant(0.0))


@internal
def begin_adjoint(band: Band, basic: Array, active: Array) -> None:
    """The transpose of the tangent-linear part of `begin`, which follows the lowest layer.

    It leaves the gradients with respect to [D], [v] and ∇π in the slab `WHOLE`.
    """
    for latitude in range(0, len(band.area), LANES):
        secant_squared = load(band.secant, latitude)
        for point in points(band, latitude):
            # `products.adjoint` has counted every M(k) from M(ground), and summed their gradients.
            add(active, WHOLE, OUTFLOW, point, get(active, CARRIED, MASS, point))

            gradient = secant_squared * get(active, WHOLE, OUTFLOW, point)
            put(active, WHOLE, MEAN_U, point, gradient * get(basic, WHOLE, SLOPE_U, point))
            put(active, WHOLE, MEAN_V, point, gradient * get(basic, WHOLE, SLOPE_V, point))
            add(active, WHOLE, SLOPE_U, point, gradient * get(basic, WHOLE, MEAN_U, point))
            add(active, WHOLE, SLOPE_V, point, gradient * get(basic, WHOLE, MEAN_V, point))


@internal
def weigh(band: Band, source: Array, active: Array) -> None:
    """Write the outflow of the `source` grids, times each point's area, to the active grids."""
    for latitude in range(0, len(band.area), LANES):
        area = load(band.area, latitude)
        for point in points(band, latitude):
            put(active, WHOLE, OUTFLOW, point, area * get(source, WHOLE, OUTFLOW, point))


@inlined
def along_slope(winds: Array, slab: int, u_slot: int, slopes: Array, point: int) -> Lanes:
    """v·∇π cos²φ, with the wind from one set of grids and ∇π from another, or from the same."""
    v_slot = u_slot + 1
    eastward = get(winds, slab, u_slot, point) * get(slopes, WHOLE, SLOPE_U, point)
    northward = get(winds, slab, v_slot, point) * get(slopes, WHOLE, SLOPE_V, point)
    return eastward + northward
