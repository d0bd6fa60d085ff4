"""From a state to the grids of a tendency, from the products back, and the transposes of both.

A state is (row, entry): each **row** is the spectrum of one variable in one layer. A **slab** is
the grids of one layer, or of whole columns, as (quantity, point). `work` is scratch spectra, and
the `Plan` has the tables of the transform. `layout.py` lists the rows of a state, a slab and
`work`. The two components of a vector are neighbours in a slab, so `slab[U:]` passes both.

All horizontal derivatives are taken here, in the spectrum. With k for the total wavenumber, a
vector field is held as the two spectra kψ and kχ, so that

    its curl is -k (kψ),    its divergence is -k (kχ),    and the gradient of f has kχ = k f.

The transposed transform of a grid that is weighted by area is the grid's spectrum. So the same
function serves to analyse the products, and as the adjoint of making a grid. It overwrites the
grid, as does every function here that reads grids.

The functions of `elementwise.py` write to their first argument: `set_product(result, s, a, b)` sets
result = s a b. A row times its `units` is in SI units, and a product with `kept` truncates it.
"""

from xsv.linalg.operators import Array
from xsv.models.harmonics.compiled.decorators import compiled, internal, spliced
from xsv.models.harmonics.compiled.elementwise import add_product, clear, set_product, set_scaled
from xsv.models.harmonics.compiled.lanes import load, store
from xsv.models.harmonics.compiled.layout import LANES, VALUES, Plan
from xsv.models.harmonics.compiled.transform import from_grid, to_grid
from xsv.models.primitive.compiled.layout import (
    DIVERGENCE,
    DIVERGENT,
    EASTWARD,
    FLUX_U,
    FORCE_U,
    HEATING,
    HUMIDITY,
    KINETIC,
    MEAN_U,
    NORTHWARD,
    OUTFLOW,
    ROTATIONAL,
    SCALAR,
    SLOPE_U,
    TEMPERATURE,
    VAPOUR_U,
    VORTICITY,
    Coefficients,
    U,
)

_SINE_OF_LATITUDE = 2
"""The entry of the harmonic (m, n) = (0, 1), which has the shape of the Coriolis parameter."""


@internal
def layer_to_grid(
    plan: Plan,
    coefficients: Coefficients,
    state: Array,
    layer: int,
    is_whole: bool,
    work: Array,
    slab: Array,
) -> None:
    """Fill a slab with a layer's wind, vorticity, divergence, temperature and any humidity.

    The vorticity includes the planet's if the state `is_whole`, and so is not a perturbation.
    """
    wavenumber = coefficients.wavenumber
    layers = len(coefficients.thickness)
    set_scaled(work[ROTATIONAL], coefficients.units[layer], state[layer])
    set_scaled(work[DIVERGENT], coefficients.units[layer], state[layers + layer])
    wind_to_grid(plan, coefficients, work, slab[U:])

    scalar = work[SCALAR]
    set_product(scalar, -1.0, wavenumber, work[ROTATIONAL])
    if is_whole:
        scalar[_SINE_OF_LATITUDE] += coefficients.planetary
    to_grid(plan, VALUES, scalar, slab[VORTICITY])
    set_product(scalar, -1.0, wavenumber, work[DIVERGENT])
    to_grid(plan, VALUES, scalar, slab[DIVERGENCE])

    row_to_grid(plan, coefficients, state, temperature_row(layers, layer), work, slab[TEMPERATURE])
    if coefficients.is_moist:
        row_to_grid(plan, coefficients, state, humidity_row(layers, layer), work, slab[HUMIDITY])


@internal
def layer_to_grid_adjoint(
    plan: Plan, coefficients: Coefficients, slab: Array, layer: int, work: Array, state: Array
) -> None:
    """Write the transpose of `layer_to_grid` to a layer's rows of a state."""
    wavenumber, kept, units = coefficients.wavenumber, coefficients.kept, coefficients.units
    layers = len(coefficients.thickness)
    scalar = work[SCALAR]
    wind_from_grid(plan, coefficients, slab[U:], work)

    analyse(plan, slab[VORTICITY], scalar)
    add_product(work[ROTATIONAL], -1.0, wavenumber, scalar)
    set_scaled(state[layer], units[layer], work[ROTATIONAL])

    analyse(plan, slab[DIVERGENCE], scalar)
    add_product(work[DIVERGENT], -1.0, wavenumber, scalar)
    set_scaled(state[layers + layer], units[layer], work[DIVERGENT])

    row = temperature_row(layers, layer)
    analyse(plan, slab[TEMPERATURE], scalar)
    set_product(state[row], units[row], kept, scalar)
    if coefficients.is_moist:
        row = humidity_row(layers, layer)
        analyse(plan, slab[HUMIDITY], scalar)
        set_product(state[row], units[row], kept, scalar)


@internal
def column_to_grid(
    plan: Plan, coefficients: Coefficients, state: Array, work: Array, slab: Array
) -> None:
    """Fill the slab `COLUMN` with ∇π, the wind's mean over σ, and the divergence of that mean."""
    wavenumber, kept, units = coefficients.wavenumber, coefficients.kept, coefficients.units
    layers = len(coefficients.thickness)
    rotational, divergent = work[ROTATIONAL], work[DIVERGENT]

    row = pressure_row(layers)
    clear(rotational)
    set_product(divergent, units[row], wavenumber, state[row])
    wind_to_grid(plan, coefficients, work, slab[SLOPE_U:])

    clear(divergent)  # the rotational part is still zero
    for layer in range(layers):
        weight = coefficients.thickness[layer] * units[layer]
        add_product(rotational, weight, kept, state[layer])
        add_product(divergent, weight, kept, state[layers + layer])
    wind_to_grid(plan, coefficients, work, slab[MEAN_U:])

    set_product(work[SCALAR], -1.0, wavenumber, divergent)
    to_grid(plan, VALUES, work[SCALAR], slab[OUTFLOW])


@internal
def column_to_grid_adjoint(
    plan: Plan, coefficients: Coefficients, slab: Array, work: Array, state: Array
) -> None:
    """The transpose of `column_to_grid`. It writes the row of π, and adds to the rows of wind."""
    wavenumber, kept, units = coefficients.wavenumber, coefficients.kept, coefficients.units
    layers = len(coefficients.thickness)
    rotational, divergent = work[ROTATIONAL], work[DIVERGENT]

    row = pressure_row(layers)
    wind_from_grid(plan, coefficients, slab[SLOPE_U:], work)
    set_product(state[row], units[row], wavenumber, divergent)

    wind_from_grid(plan, coefficients, slab[MEAN_U:], work)
    analyse(plan, slab[OUTFLOW], work[SCALAR])
    add_product(divergent, -1.0, wavenumber, work[SCALAR])
    for layer in range(layers):
        weight = coefficients.thickness[layer] * units[layer]
        add_product(state[layer], weight, kept, rotational)
        add_product(state[layers + layer], weight, kept, divergent)


@internal
def products_to_tendency(
    plan: Plan, coefficients: Coefficients, slab: Array, layer: int, work: Array, tendency: Array
) -> None:
    """Write a layer's rows of a tendency, from the weighted products in a slab."""
    layers = len(coefficients.thickness)

    # ∂v/∂t = force - ∇ v²/2
    wind_from_grid(plan, coefficients, slab[FORCE_U:], work)
    analyse(plan, slab[KINETIC], work[SCALAR])
    add_product(work[DIVERGENT], -1.0, coefficients.wavenumber, work[SCALAR])
    set_scaled(tendency[layer], 1 / coefficients.units[layer], work[ROTATIONAL])
    set_scaled(tendency[layers + layer], 1 / coefficients.units[layer], work[DIVERGENT])

    row = temperature_row(layers, layer)
    _transport(plan, coefficients, slab[HEATING], slab[FLUX_U:], work, tendency, row)
    if coefficients.is_moist:
        row = humidity_row(layers, layer)
        _transport(plan, coefficients, slab[HUMIDITY], slab[VAPOUR_U:], work, tendency, row)


@spliced
def _transport(
    plan: Plan,
    coefficients: Coefficients,
    source: Array,
    flux: Array,
    work: Array,
    tendency: Array,
    row: int,
) -> None:
    """Write source - ∇·flux to a row of a tendency."""
    scalar = work[SCALAR]
    wind_from_grid(plan, coefficients, flux, work)
    analyse(plan, source, scalar)
    add_product(scalar, 1.0, coefficients.wavenumber, work[DIVERGENT])
    set_product(tendency[row], 1 / coefficients.units[row], coefficients.kept, scalar)


@internal
def products_to_tendency_adjoint(
    plan: Plan, coefficients: Coefficients, tendency: Array, layer: int, work: Array, slab: Array
) -> None:
    """The transpose of `products_to_tendency`: fill a slab from a layer's rows."""
    layers = len(coefficients.thickness)

    row = temperature_row(layers, layer)
    _transport_adjoint(plan, coefficients, tendency, row, work, slab[HEATING], slab[FLUX_U:])
    if coefficients.is_moist:
        row = humidity_row(layers, layer)
        _transport_adjoint(plan, coefficients, tendency, row, work, slab[HUMIDITY], slab[VAPOUR_U:])

    set_scaled(work[ROTATIONAL], 1 / coefficients.units[layer], tendency[layer])
    set_scaled(work[DIVERGENT], 1 / coefficients.units[layer], tendency[layers + layer])
    wind_to_grid(plan, coefficients, work, slab[FORCE_U:])
    set_product(work[SCALAR], -1.0, coefficients.wavenumber, work[DIVERGENT])
    to_grid(plan, VALUES, work[SCALAR], slab[KINETIC])


@spliced
def _transport_adjoint(
    plan: Plan,
    coefficients: Coefficients,
    tendency: Array,
    row: int,
    work: Array,
    source: Array,
    flux: Array,
) -> None:
    """The transpose of `_transport`."""
    scalar = work[SCALAR]
    set_product(scalar, 1 / coefficients.units[row], coefficients.kept, tendency[row])
    to_grid(plan, VALUES, scalar, source)
    clear(work[ROTATIONAL])
    set_product(work[DIVERGENT], 1.0, coefficients.wavenumber, scalar)
    wind_to_grid(plan, coefficients, work, flux)


@spliced
def outflow_to_tendency(
    plan: Plan, coefficients: Coefficients, outflow: Array, work: Array, tendency: Array
) -> None:
    """Write ∂π/∂t to a tendency: minus the spectrum of the weighted grid of the outflow."""
    row = pressure_row(len(coefficients.thickness))
    analyse(plan, outflow, work[SCALAR])
    set_product(tendency[row], -1 / coefficients.units[row], coefficients.kept, work[SCALAR])


@spliced
def outflow_to_tendency_adjoint(
    plan: Plan, coefficients: Coefficients, tendency: Array, work: Array, outflow: Array
) -> None:
    """The transpose of `outflow_to_tendency`."""
    row = pressure_row(len(coefficients.thickness))
    set_product(work[SCALAR], -1 / coefficients.units[row], coefficients.kept, tendency[row])
    to_grid(plan, VALUES, work[SCALAR], outflow)


@compiled
def mask(
    plan: Plan, coefficients: Coefficients, weights: Array, layers: Array, work: Array, grids: Array
) -> None:
    """Multiply the wind and the temperature of some layers by a field on the grid, in place.

    `layers` is (layer, 3, entry): the rotational wind, the divergent wind and the temperature.
    `weights` is two folded grids: the field times the area over cos²φ, for the wind, and the field
    times the area. `grids` is scratch space for three folded grids.
    """
    kept = coefficients.kept
    u, v, t = grids[0], grids[1], grids[2]
    for layer in range(len(layers)):
        rotational, divergent, temperature = layers[layer, 0], layers[layer, 1], layers[layer, 2]
        set_scaled(work[ROTATIONAL], 1.0, rotational)
        set_scaled(work[DIVERGENT], 1.0, divergent)
        wind_to_grid(plan, coefficients, work, grids)
        to_grid(plan, VALUES, temperature, t)

        set_product(u, 1.0, weights[0], u)
        set_product(v, 1.0, weights[0], v)
        set_product(t, 1.0, weights[1], t)

        wind_from_grid(plan, coefficients, grids, work)
        analyse(plan, t, work[SCALAR])
        set_product(rotational, 1.0, kept, work[ROTATIONAL])
        set_product(divergent, 1.0, kept, work[DIVERGENT])
        set_product(temperature, 1.0, kept, work[SCALAR])


@internal
def row_to_grid(
    plan: Plan, coefficients: Coefficients, state: Array, row: int, work: Array, grid: Array
) -> None:
    """Write one scalar row of a state to a grid, in SI units."""
    set_scaled(work[SCALAR], coefficients.units[row], state[row])
    to_grid(plan, VALUES, work[SCALAR], grid)


@internal
def analyse(plan: Plan, grid: Array, spectrum: Array) -> None:
    """Write the transposed transform of a grid to a spectrum."""
    clear(spectrum)
    from_grid(plan, VALUES, grid, spectrum)


@internal
def wind_to_grid(plan: Plan, coefficients: Coefficients, work: Array, grids: Array) -> None:
    """Write u cos φ and v cos φ to the first two `grids`, for the vector field in `work`."""
    eastward, northward = work[EASTWARD], work[NORTHWARD]
    _turn(coefficients.turning[0], work[ROTATIONAL], work[DIVERGENT], eastward, northward)
    to_grid(plan, VALUES, eastward, grids[0])
    to_grid(plan, VALUES, northward, grids[1])


@internal
def wind_from_grid(plan: Plan, coefficients: Coefficients, grids: Array, work: Array) -> None:
    """The transpose of `wind_to_grid`. It writes the rotational and divergent rows of `work`."""
    eastward, northward = work[EASTWARD], work[NORTHWARD]
    analyse(plan, grids[0], eastward)
    analyse(plan, grids[1], northward)
    _turn(coefficients.turning[1], eastward, northward, work[ROTATIONAL], work[DIVERGENT])


@internal
def _turn(diagonals: Array, a: Array, b: Array, first: Array, second: Array) -> None:
    """Set first = E b - N a and second = E a + N b.

    E and N are the eastward and the northward derivative, times cos φ / k. So if a and b are kψ and
    kχ, the results are u cos φ and v cos φ. The transpose has the same form, with other diagonals.

    E multiplies by im, which swaps the real and the imaginary part: it takes from the entries one
    place away. N couples the degree n to n - 1 and n + 1, which are two places away. `diagonals` is
    (4, entry): the weights of the entries two back, one back, one ahead and two ahead.
    """
    entries = len(a)
    for entry in range(0, entries, LANES):
        two_back = load(diagonals, entry)
        one_back = load(diagonals, entries + entry)
        one_ahead = load(diagonals, 2 * entries + entry)
        two_ahead = load(diagonals, 3 * entries + entry)

        east_a = one_back * load(a, entry - 1) + one_ahead * load(a, entry + 1)
        east_b = one_back * load(b, entry - 1) + one_ahead * load(b, entry + 1)
        store(first, entry, east_b - two_back * load(a, entry - 2) - two_ahead * load(a, entry + 2))
        store(
            second, entry, east_a + two_back * load(b, entry - 2) + two_ahead * load(b, entry + 2)
        )


@spliced
def temperature_row(layers: int, layer: int) -> int:
    """The row of a state that has a layer's temperature."""
    return 2 * layers + layer


@spliced
def pressure_row(layers: int) -> int:
    """The row of a state that has π."""
    return 3 * layers


@spliced
def humidity_row(layers: int, layer: int) -> int:
    """The row of a state that has a layer's humidity."""
    return 3 * layers + 1 + layer
