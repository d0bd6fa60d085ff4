"""What one band of latitudes adds to the tendency: nonlinear, tangent-linear and adjoint.

A tendency is one sweep down the layers. Each layer in turn goes to the grid (`spectra.py`), is
replaced by its products (`products.py`), and comes back to the spectrum. So only two layers of one
band are on the grid at any time, and they stay in the cache. The basic state goes to the grid anew
in each linear run, so that a stored trajectory needs only spectra.

The gradient of the geopotential is left out. It is linear, and `steps.py` adds it in the spectrum.

A **band** is the group of latitudes that a thread works on at a time. The **basic** grids hold the
whole state. The **active** grids hold a perturbation or a gradient, and receive the products. Each
is divided into **slabs**: slabs 0 and 1 have the even and the odd layers in turn, and the slab
`COLUMN` has the quantities of whole columns. `work` is scratch spectra. `layout.py` shows them all.
"""

from xsv.linalg.operators import Array
from xsv.models.harmonics.compiled.decorators import internal, spliced
from xsv.models.harmonics.compiled.elementwise import clear
from xsv.models.harmonics.compiled.layout import ADJOINT, TANGENT, Plan
from xsv.models.primitive.compiled import outflow, products, spectra
from xsv.models.primitive.compiled.layout import (
    ACTIVE,
    BASIC,
    COLUMN,
    OUTFLOW,
    SLOPE_U,
    SLOPE_V,
    Band,
    Coefficients,
)


@internal
def tendency(
    plan: Plan,
    coefficients: Coefficients,
    band: Band,
    mode: int,
    state: Array,
    operand: Array,
    result: Array,
    grids: Array,
    work: Array,
) -> None:
    """Write the tendency of a whole `state` to `result`, or else apply its derivative.

    The tangent-linear and the adjoint form are taken about `state`, and applied to `operand`. The
    nonlinear form ignores `operand`. All three arrays are (row, entry).
    """
    if mode == ADJOINT:
        _adjoint_sweep(plan, coefficients, band, state, operand, result, grids, work)
    else:
        is_tangent = mode == TANGENT
        _forward_sweep(plan, coefficients, band, is_tangent, state, operand, result, grids, work)


@spliced
def _forward_sweep(
    plan: Plan,
    coefficients: Coefficients,
    band: Band,
    is_tangent: bool,
    state: Array,
    perturbation: Array,
    result: Array,
    grids: Array,
    work: Array,
) -> None:
    basic, active = grids[BASIC], grids[ACTIVE]
    layers = len(coefficients.thickness)

    spectra.column_to_grid(plan, coefficients, state, work, basic[COLUMN])
    if is_tangent:
        spectra.column_to_grid(plan, coefficients, perturbation, work, active[COLUMN])
    outflow.begin(band, basic, active, is_tangent)

    # A layer's products need the layer below too, so the grids are made one layer ahead.
    for layer in range(-1, layers):
        below = layer + 1
        if below < layers:
            slab = below % 2
            # The flag is `is_whole`: only a whole state has the planet's vorticity.
            spectra.layer_to_grid(plan, coefficients, state, below, True, work, basic[slab])
            if is_tangent:
                spectra.layer_to_grid(
                    plan, coefficients, perturbation, below, False, work, active[slab]
                )
        if layer >= 0:
            if is_tangent:
                products.tangent(coefficients, band, layer, basic, active)
            else:
                products.nonlinear(coefficients, band, layer, basic, active)
            spectra.products_to_tendency(plan, coefficients, active[layer % 2], layer, work, result)

    outflow.weigh(band, active if is_tangent else basic, active)
    spectra.outflow_to_tendency(plan, coefficients, active[COLUMN, OUTFLOW], work, result)


@spliced
def _adjoint_sweep(
    plan: Plan,
    coefficients: Coefficients,
    band: Band,
    state: Array,
    gradient: Array,
    result: Array,
    grids: Array,
    work: Array,
) -> None:
    """The transposed steps of the tangent-linear sweep, in reverse order.

    Only the layers keep their order, from the top down. `products.adjoint` says why.
    """
    basic, active = grids[BASIC], grids[ACTIVE]
    layers = len(coefficients.thickness)

    spectra.column_to_grid(plan, coefficients, state, work, basic[COLUMN])
    outflow.begin(band, basic, active, False)  # `is_tangent` is false: there is no perturbation

    spectra.outflow_to_tendency_adjoint(plan, coefficients, gradient, work, active[COLUMN, OUTFLOW])
    outflow.weigh(band, active, active)
    # Every layer will add to the gradient with respect to ∇π.
    clear(active[COLUMN, SLOPE_U])
    clear(active[COLUMN, SLOPE_V])

    for layer in range(-1, layers):
        below = layer + 1
        if below < layers:
            slab = below % 2
            # The flag is `is_whole`, as in the forward sweep.
            spectra.layer_to_grid(plan, coefficients, state, below, True, work, basic[slab])
            spectra.products_to_tendency_adjoint(
                plan, coefficients, gradient, below, work, active[slab]
            )
        if layer >= 0:
            products.adjoint(coefficients, band, layer, basic, active)
            spectra.layer_to_grid_adjoint(
                plan, coefficients, active[layer % 2], layer, work, result
            )

    outflow.begin_adjoint(band, basic, active)
    spectra.column_to_grid_adjoint(plan, coefficients, active[COLUMN], work, result)
