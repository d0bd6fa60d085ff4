"""One band of latitudes' part of the tendency, but for the gradient of the geopotential."""

from xsv.linalg.operators import Array
from xsv.models.harmonics.compiled.decorators import internal
from xsv.models.harmonics.compiled.layout import ADJOINT, NONLINEAR, TANGENT, Plan
from xsv.models.primitive.compiled import products, spectra
from xsv.models.primitive.compiled.layout import (
    OUTFLOW,
    SLOPE_U,
    SLOPE_V,
    WHOLE,
    Band,
    Coefficients,
)


@internal
def tendency(
    plan: Plan,
    c: Coefficients,
    band: Band,
    mode: int,
    state: Array,
    given: Array,
    result: Array,
    grids: Array,
    work: Array,
) -> None:
    """Write the tendency of a whole `state`, or its tangent or adjoint form applied to `given`."""
    basic, own, layers = grids[0], grids[1], len(c.thickness)
    spectra.column_to_grid(plan, c, state, work, basic[WHOLE])
    if mode == TANGENT:
        spectra.column_to_grid(plan, c, given, work, own[WHOLE])
    products.begin(band, basic, own, mode == TANGENT)
    if mode == ADJOINT:
        spectra.outflow_to_tendency_adjoint(plan, c, given, work, own[WHOLE, OUTFLOW])
        products.weigh_outflow(band, own, own)
        spectra.clear(own[WHOLE, SLOPE_U])
        spectra.clear(own[WHOLE, SLOPE_V])

    # Each layer's products need the next layer too, so the grids are made one turn ahead.
    for ahead in range(layers + 1):
        if ahead < layers:
            spectra.layer_to_grid(plan, c, state, ahead, 1.0, work, basic[ahead % 2])
            if mode == TANGENT:
                spectra.layer_to_grid(plan, c, given, ahead, 0.0, work, own[ahead % 2])
            elif mode == ADJOINT:
                spectra.products_to_tendency_adjoint(plan, c, given, ahead, work, own[ahead % 2])
        k = ahead - 1
        if k < 0:
            continue
        if mode == ADJOINT:
            products.adjoint(c, band, k, basic, own)
            spectra.layer_to_grid_adjoint(plan, c, own[k % 2], k, work, result)
            continue
        if mode == TANGENT:
            products.tangent(c, band, k, basic, own)
        else:
            products.nonlinear(c, band, k, basic, own)
        spectra.products_to_tendency(plan, c, own[k % 2], k, work, result)

    if mode == ADJOINT:
        products.end_adjoint(band, basic, own)
        spectra.column_to_grid_adjoint(plan, c, own[WHOLE], work, result)
    else:
        products.weigh_outflow(band, basic if mode == NONLINEAR else own, own)
        spectra.outflow_to_tendency(plan, c, own[WHOLE, OUTFLOW], work, result)
