"""From spectra to the grid, products back, and the transposes of both.

`work` is room for eight spectra. Rows 1 and 2 hold the two parts of a wind, and the outer rows
stay zero, since `_turn` reads past its own.
"""

from xsv.linalg.operators import Array
from xsv.models.harmonics.compiled.decorators import compiled, internal
from xsv.models.harmonics.compiled.lanes import constant, load, store
from xsv.models.harmonics.compiled.layout import LANES, VALUES, Plan
from xsv.models.harmonics.compiled.transform import from_grid, to_grid
from xsv.models.primitive.compiled.layout import (
    DIVERGENCE,
    FLUX_U,
    FORCE_U,
    HEATING,
    HUMIDITY,
    KINETIC,
    MEAN_U,
    OUTFLOW,
    SLOPE_U,
    TEMPERATURE,
    VAPOUR_U,
    VORTICITY,
    Coefficients,
    U,
)


@internal
def layer_to_grid(
    plan: Plan, c: Coefficients, state: Array, k: int, spin: float, work: Array, slab: Array
) -> None:
    """The slots of layer k, with the planet's vorticity times `spin`."""
    layers = len(c.thickness)
    set_scaled(work[1], c.units[k], state[k])
    set_scaled(work[2], c.units[k], state[layers + k])
    wind_to_grid(plan, c, work, slab[U:])
    _set_product(work[3], -1.0, c.wavenumber, work[1])
    work[3, 2] += spin * c.planetary
    to_grid(plan, VALUES, work[3], slab[VORTICITY])
    _set_product(work[3], -1.0, c.wavenumber, work[2])
    to_grid(plan, VALUES, work[3], slab[DIVERGENCE])
    row_to_grid(plan, c, state, 2 * layers + k, work, slab[TEMPERATURE])
    if c.is_moist:
        row_to_grid(plan, c, state, 3 * layers + 1 + k, work, slab[HUMIDITY])


@internal
def row_to_grid(
    plan: Plan, c: Coefficients, state: Array, row: int, work: Array, grid: Array
) -> None:
    """A scalar in SI units."""
    set_scaled(work[3], c.units[row], state[row])
    to_grid(plan, VALUES, work[3], grid)


@internal
def layer_to_grid_adjoint(
    plan: Plan, c: Coefficients, slab: Array, k: int, work: Array, state: Array
) -> None:
    """The transpose of `layer_to_grid`, written to the layer's rows. The slab is used up."""
    layers = len(c.thickness)
    wind_from_grid(plan, c, slab[U:], work)
    for part in range(2):
        analyse(plan, slab[VORTICITY + part], work[3])
        add_product(work[1 + part], -1.0, c.wavenumber, work[3])
        set_scaled(state[part * layers + k], c.units[k], work[1 + part])
    for scalar in range(1 + c.is_moist):
        row = 2 * layers + k + scalar * (layers + 1)
        analyse(plan, slab[HUMIDITY if scalar else TEMPERATURE], work[3])
        _set_product(state[row], c.units[row], c.kept, work[3])


@internal
def column_to_grid(plan: Plan, c: Coefficients, state: Array, work: Array, slab: Array) -> None:
    """The slots of the whole column."""
    layers = len(c.thickness)
    clear(work[1])
    _set_product(work[2], c.units[3 * layers], c.wavenumber, state[3 * layers])
    wind_to_grid(plan, c, work, slab[SLOPE_U:])
    clear(work[2])
    for row in range(2 * layers):
        add_product(
            work[1 + row // layers], c.thickness[row % layers] * c.units[row], c.kept, state[row]
        )
    wind_to_grid(plan, c, work, slab[MEAN_U:])
    _set_product(work[3], -1.0, c.wavenumber, work[2])
    to_grid(plan, VALUES, work[3], slab[OUTFLOW])


@internal
def column_to_grid_adjoint(
    plan: Plan, c: Coefficients, slab: Array, work: Array, state: Array
) -> None:
    """The transpose of `column_to_grid`, added to the winds and written to π."""
    layers = len(c.thickness)
    wind_from_grid(plan, c, slab[SLOPE_U:], work)
    _set_product(state[3 * layers], c.units[3 * layers], c.wavenumber, work[2])
    wind_from_grid(plan, c, slab[MEAN_U:], work)
    analyse(plan, slab[OUTFLOW], work[3])
    add_product(work[2], -1.0, c.wavenumber, work[3])
    for row in range(2 * layers):
        add_product(
            state[row], c.thickness[row % layers] * c.units[row], c.kept, work[1 + row // layers]
        )


@internal
def products_to_tendency(
    plan: Plan, c: Coefficients, slab: Array, k: int, work: Array, change: Array
) -> None:
    """Write the tendency of layer k from its weighted products, which are used up."""
    layers = len(c.thickness)
    wind_from_grid(plan, c, slab[FORCE_U:], work)
    analyse(plan, slab[KINETIC], work[3])
    add_product(work[2], -1.0, c.wavenumber, work[3])
    set_scaled(change[k], 1 / c.units[k], work[1])
    set_scaled(change[layers + k], 1 / c.units[k], work[2])
    for scalar in range(1 + c.is_moist):
        row = 2 * layers + k + scalar * (layers + 1)
        wind_from_grid(plan, c, slab[VAPOUR_U if scalar else FLUX_U :], work)
        analyse(plan, slab[HUMIDITY if scalar else HEATING], work[3])
        add_product(work[3], 1.0, c.wavenumber, work[2])
        _set_product(change[row], 1 / c.units[row], c.kept, work[3])


@internal
def products_to_tendency_adjoint(
    plan: Plan, c: Coefficients, change: Array, k: int, work: Array, slab: Array
) -> None:
    """The transpose of `products_to_tendency`."""
    layers = len(c.thickness)
    for scalar in range(1 + c.is_moist):
        row = 2 * layers + k + scalar * (layers + 1)
        _set_product(work[3], 1 / c.units[row], c.kept, change[row])
        to_grid(plan, VALUES, work[3], slab[HUMIDITY if scalar else HEATING])
        clear(work[1])
        _set_product(work[2], 1.0, c.wavenumber, work[3])
        wind_to_grid(plan, c, work, slab[VAPOUR_U if scalar else FLUX_U :])
    set_scaled(work[1], 1 / c.units[k], change[k])
    set_scaled(work[2], 1 / c.units[k], change[layers + k])
    wind_to_grid(plan, c, work, slab[FORCE_U:])
    _set_product(work[3], -1.0, c.wavenumber, work[2])
    to_grid(plan, VALUES, work[3], slab[KINETIC])


@internal
def outflow_to_tendency(
    plan: Plan, c: Coefficients, grid: Array, work: Array, change: Array
) -> None:
    """Write the tendency of π from the weighted outflow, which is used up."""
    analyse(plan, grid, work[3])
    row = 3 * len(c.thickness)
    _set_product(change[row], -1 / c.units[row], c.kept, work[3])


@internal
def outflow_to_tendency_adjoint(
    plan: Plan, c: Coefficients, change: Array, work: Array, grid: Array
) -> None:
    """The transpose of `outflow_to_tendency`."""
    row = 3 * len(c.thickness)
    _set_product(work[3], -1 / c.units[row], c.kept, change[row])
    to_grid(plan, VALUES, work[3], grid)


@compiled
def mask(
    plan: Plan, c: Coefficients, weights: Array, parts: Array, work: Array, slab: Array
) -> None:
    """Multiply layers (layer, part, spectrum) in place by `weights`, for wind and for heat."""
    for k in range(len(parts)):
        set_scaled(work[1], 1.0, parts[k, 0])
        set_scaled(work[2], 1.0, parts[k, 1])
        wind_to_grid(plan, c, work, slab)
        to_grid(plan, VALUES, parts[k, 2], slab[2])
        for slot in range(3):
            _set_product(slab[slot], 1.0, weights[slot // 2], slab[slot])
        wind_from_grid(plan, c, slab, work)
        analyse(plan, slab[2], work[3])
        for part in range(3):
            _set_product(parts[k, part], 1.0, c.kept, work[1 + part])


@internal
def wind_to_grid(plan: Plan, c: Coefficients, work: Array, grids: Array) -> None:
    """The two components of the wind in `work`."""
    _turn(c.turning[0], work[1], work[2], work[4], work[5])
    to_grid(plan, VALUES, work[4], grids[0])
    to_grid(plan, VALUES, work[5], grids[1])


@internal
def wind_from_grid(plan: Plan, c: Coefficients, grids: Array, work: Array) -> None:
    """The transpose of `wind_to_grid`."""
    analyse(plan, grids[0], work[4])
    analyse(plan, grids[1], work[5])
    _turn(c.turning[1], work[4], work[5], work[1], work[2])


@internal
def analyse(plan: Plan, grid: Array, spectrum: Array) -> None:
    """Write the transposed transform of a grid."""
    clear(spectrum)
    from_grid(plan, VALUES, grid, spectrum)


@internal
def _turn(bands: Array, a: Array, b: Array, first: Array, second: Array) -> None:
    """Set first = E b - N a and second = E a + N b, which keeps its form when transposed.

    E, eastward, swaps real and imaginary parts, and N, northward, couples neighbouring degrees.
    """
    size = len(a)
    for at in range(0, size, LANES):
        down, back = load(bands, at), load(bands, size + at)
        ahead, up = load(bands, 2 * size + at), load(bands, 3 * size + at)
        east_a = back * load(a, at - 1) + ahead * load(a, at + 1)
        east_b = back * load(b, at - 1) + ahead * load(b, at + 1)
        store(first, at, east_b - down * load(a, at - 2) - up * load(a, at + 2))
        store(second, at, east_a + down * load(b, at - 2) + up * load(b, at + 2))


@internal
def clear(result: Array) -> None:
    """Set to zero."""
    for at in range(0, len(result), LANES):
        store(result, at, constant(0.0))


@internal
def set_scaled(result: Array, scale: float, a: Array) -> None:
    """Write a multiple of a spectrum."""
    for at in range(0, len(result), LANES):
        store(result, at, constant(scale) * load(a, at))


@internal
def _set_product(result: Array, scale: float, a: Array, b: Array) -> None:
    for at in range(0, len(result), LANES):
        store(result, at, constant(scale) * load(a, at) * load(b, at))


@internal
def add_product(result: Array, scale: float, a: Array, b: Array) -> None:
    """Add a multiple of the product of two spectra."""
    for at in range(0, len(result), LANES):
        store(result, at, load(result, at) + constant(scale) * load(a, at) * load(b, at))
