"""One time step of the moist physics in every column: nonlinear, tangent-linear or adjoint.

The fields go to the grid, each column runs a `Program`, and the changes come back to the spectrum.
A **program** is a list of calls of the formulas in `water.py`, as `layout.py` describes. Unlike the
dynamics, the physics needs a whole column at once. So its grids hold every layer and the whole
globe. They are (2, field, point): the **basic** grids have the whole state, and the **active**
grids have a perturbation, a gradient or the changes. Each field is a folded grid, whose order of
points `harmonics/compiled/layout.py` shows.

The program runs on `LANES` columns at a time, and each of those columns is a **lane**. A **wire**
is the number of one of the program's variables, and `values` is a flat array of (wire, lane). An
array of the same shape has their `derivatives`: the perturbation of each value in a tangent-linear
run, and the gradient with respect to each value in an adjoint run.

A **team** is the threads that take the step together. At `meet`, each waits until all have arrived.
"""

from xsv.linalg.operators import Array
from xsv.models.harmonics.compiled.decorators import compiled, internal, spliced
from xsv.models.harmonics.compiled.elementwise import add_product, clear, set_scaled
from xsv.models.harmonics.compiled.lanes import Lanes, constant, load, store
from xsv.models.harmonics.compiled.layout import (
    ADJOINT,
    LANES,
    NONLINEAR,
    TANGENT,
    VALUES,
    Plan,
    Team,
)
from xsv.models.harmonics.compiled.meetings import meet, share_of
from xsv.models.harmonics.compiled.transform import to_grid
from xsv.models.primitive.compiled import spectra, water
from xsv.models.primitive.compiled.derivatives import differentiated
from xsv.models.primitive.compiled.layout import (
    ACTIVE,
    BASIC,
    DIVERGENT,
    ROTATIONAL,
    SCALAR,
    SEA,
    Coefficients,
    Program,
)

_exchange, _exchange_tangent, _exchange_adjoint = differentiated(water.exchange)
_rise, _rise_tangent, _rise_adjoint = differentiated(water.rise)
_close, _close_tangent, _close_adjoint = differentiated(water.close)
_relax, _relax_tangent, _relax_adjoint = differentiated(water.relax)

# The numbers by which a program calls the formulas. Any other number is `water.relax`.
_EXCHANGE = water.FORMULAS.index(water.exchange)
_RISE = water.FORMULAS.index(water.rise)
_CLOSE = water.FORMULAS.index(water.close)


@compiled
def adjust(
    plan: Plan,
    coefficients: Coefficients,
    program: Program,
    mode: int,
    basic: Array,
    state: Array,
    room: tuple[Array, Array, Array, Array],
    team: Team,
) -> None:
    """Add to a state, a perturbation or a gradient its change in one step of the moist physics.

    `basic` is the whole state before the step. Both it and `state` are (row, entry). Except in the
    adjoint, the rain or its perturbation is left in the last of the active grids.

    `room` is the work arrays: the grids, the values, their derivatives, and scratch spectra like
    `Room.work`. A team has the grids in common. Its members share out the fields for the
    transforms, and the columns for the program.
    """
    grids, values, derivatives, work = room

    meet(team)
    _state_to_grids(plan, coefficients, basic, work, grids[BASIC], team)
    if mode == TANGENT:
        _state_to_grids(plan, coefficients, state, work, grids[ACTIVE], team)
    elif mode == ADJOINT:
        _add_changes_adjoint(plan, coefficients, state, work, grids[ACTIVE], team)

    meet(team)
    chunks = plan.tables.shape[1]
    longitudes = len(plan.twiddles)
    start, stop = share_of(team, chunks * longitudes * 2)  # each is `LANES` columns
    for point in range(start * LANES, stop * LANES, LANES):
        _run_program(program, mode, grids, point, values, derivatives)

    meet(team)
    if mode == ADJOINT:
        _state_to_grids_adjoint(plan, coefficients, grids[ACTIVE], work, state, team)
    else:
        _add_changes(plan, coefficients, grids[ACTIVE], work, state, team)
    meet(team)


@internal
def _state_to_grids(
    plan: Plan, coefficients: Coefficients, state: Array, work: Array, grids: Array, team: Team
) -> None:
    """Write a state's temperatures, humidities, π and lowest wind to `grids` (field, point)."""
    layers = len(coefficients.thickness)
    scalars = 2 * layers + 1
    for field in range(team.member, scalars, team.size):
        spectra.row_to_grid(plan, coefficients, state, _row(field, layers), work, grids[field])

    if team.member == team.size - 1:  # no member has fewer scalars than the last
        lowest = layers - 1
        set_scaled(work[ROTATIONAL], coefficients.units[lowest], state[lowest])
        set_scaled(work[DIVERGENT], coefficients.units[lowest], state[layers + lowest])
        spectra.wind_to_grid(plan, coefficients, work, grids[scalars:])


@spliced
def _state_to_grids_adjoint(
    plan: Plan, coefficients: Coefficients, grids: Array, work: Array, state: Array, team: Team
) -> None:
    """Add the transpose of `_state_to_grids` to a state."""
    units, kept = coefficients.units, coefficients.kept
    layers = len(coefficients.thickness)
    scalars = 2 * layers + 1
    for field in range(team.member, scalars, team.size):
        row = _row(field, layers)
        spectra.analyse(plan, grids[field], work[SCALAR])
        add_product(state[row], units[row], kept, work[SCALAR])

    if team.member == team.size - 1:
        lowest = layers - 1
        spectra.wind_from_grid(plan, coefficients, grids[scalars:], work)
        add_product(state[lowest], units[lowest], kept, work[ROTATIONAL])
        add_product(state[layers + lowest], units[lowest], kept, work[DIVERGENT])


@spliced
def _add_changes(
    plan: Plan, coefficients: Coefficients, grids: Array, work: Array, state: Array, team: Team
) -> None:
    """Add to a state the changes of temperature and humidity, from grids weighted by area."""
    layers = len(coefficients.thickness)
    for field in range(team.member, 2 * layers, team.size):
        row = _row(field, layers)
        spectra.analyse(plan, grids[field], work[SCALAR])
        add_product(state[row], 1 / coefficients.units[row], coefficients.kept, work[SCALAR])


@spliced
def _add_changes_adjoint(
    plan: Plan, coefficients: Coefficients, state: Array, work: Array, grids: Array, team: Team
) -> None:
    """Write the transpose of `_add_changes` to the grids."""
    layers = len(coefficients.thickness)
    for field in range(team.member, 2 * layers, team.size):
        row = _row(field, layers)
        set_scaled(work[SCALAR], 1 / coefficients.units[row], state[row])
        to_grid(plan, VALUES, work[SCALAR], grids[field])


@internal
def _row(field: int, layers: int) -> int:
    """The row of a state that one of a program's scalar fields comes from."""
    if field < layers:
        return spectra.temperature_row(layers, field)
    if field < 2 * layers:
        return spectra.humidity_row(layers, field - layers)
    return spectra.pressure_row(layers)


@spliced
def _run_program(
    program: Program, mode: int, grids: Array, point: int, values: Array, derivatives: Array
) -> None:
    """Run the program on the `LANES` columns at a point, and write the outcome to the active grids.

    Forwards, that is the changes of the fields, times the area. In the adjoint it is the gradients
    with respect to the fields.
    """
    basic, active = grids[BASIC], grids[ACTIVE]
    fields, points = basic.shape
    for field in range(fields):
        store(values, field * LANES, load(basic, field * points + point))
    area = load(values, (fields - 1) * LANES)

    # Each call is the number of a formula, and then its wires. The last `SEA` fields are fixed, and
    # so have no derivatives.
    calls = program.calls
    if mode == TANGENT:
        for field in range(fields - SEA):
            store(derivatives, field * LANES, load(active, field * points + point))
        for call in range(len(calls)):
            _call_tangent(calls[call, 0], values, derivatives, calls[call, 1:])
    else:  # the adjoint too needs all the values of the basic state
        for call in range(len(calls)):
            _call_nonlinear(calls[call, 0], values, derivatives, calls[call, 1:])

    if mode == ADJOINT:
        _write_changes_adjoint(program, active, point, area, derivatives)
        for call in range(len(calls) - 1, -1, -1):
            _call_adjoint(calls[call, 0], values, derivatives, calls[call, 1:])
        for field in range(fields - SEA):
            store(active, field * points + point, load(derivatives, field * LANES))
    else:
        _write_changes(program, values if mode == NONLINEAR else derivatives, area, active, point)


@spliced
def _write_changes(program: Program, values: Array, area: Lanes, active: Array, point: int) -> None:
    """Write area (new - old) of each temperature and humidity to the grids, and last the rain."""
    fields, points = active.shape
    changed_fields = len(program.results) - 1
    for field in range(changed_fields):
        change = load(values, program.results[field] * LANES) - load(values, field * LANES)
        store(active, field * points + point, area * change)
    rain = load(values, program.results[changed_fields] * LANES)
    store(active, (fields - 1) * points + point, rain)


@spliced
def _write_changes_adjoint(
    program: Program, active: Array, point: int, area: Lanes, gradients: Array
) -> None:
    """Start the gradients of all values, as the transpose of `_write_changes` without the rain."""
    points = active.shape[1]
    clear(gradients)
    for field in range(len(program.results) - 1):
        gradient = area * load(active, field * points + point)
        store(gradients, program.results[field] * LANES, gradient)
        store(gradients, field * LANES, constant(0.0) - gradient)


# Compiled code cannot look up a formula in a table, so each mode spells out the choice.


@internal
def _call_nonlinear(formula: int, values: Array, derivatives: Array, wires: Array) -> None:
    if formula == _EXCHANGE:
        _exchange(values, derivatives, wires)
    elif formula == _RISE:
        _rise(values, derivatives, wires)
    elif formula == _CLOSE:
        _close(values, derivatives, wires)
    else:
        _relax(values, derivatives, wires)


@internal
def _call_tangent(formula: int, values: Array, derivatives: Array, wires: Array) -> None:
    if formula == _EXCHANGE:
        _exchange_tangent(values, derivatives, wires)
    elif formula == _RISE:
        _rise_tangent(values, derivatives, wires)
    elif formula == _CLOSE:
        _close_tangent(values, derivatives, wires)
    else:
        _relax_tangent(values, derivatives, wires)


@internal
def _call_adjoint(formula: int, values: Array, derivatives: Array, wires: Array) -> None:
    if formula == _EXCHANGE:
        _exchange_adjoint(values, derivatives, wires)
    elif formula == _RISE:
        _rise_adjoint(values, derivatives, wires)
    elif formula == _CLOSE:
        _close_adjoint(values, derivatives, wires)
    else:
        _relax_adjoint(values, derivatives, wires)
