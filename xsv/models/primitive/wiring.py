"""How the formulas of the moist physics are joined into one step of a whole column.

`compiled/water.py` has the formulas, each for one layer. `step_column` says in which order they
are called, and which results feed which arguments. The compiled code cannot run that function, so
`program` runs it once with a **wire**, a whole number, in place of each value. The calls that it
records are a `Program`, which the compiled code follows forwards, or for the adjoint backwards.
"""

from collections.abc import Callable
from functools import lru_cache
from typing import Any

import numpy as np

from xsv.models.primitive.column import SURFACE_TEMPERATURE, Column
from xsv.models.primitive.compiled import water
from xsv.models.primitive.compiled.layout import SEA, Program
from xsv.models.quantities import GAS_CONSTANT, GRAVITY, KAPPA

_BULK_COEFFICIENT = 1.2e-3
"""For the fluxes of heat and vapour from the sea."""

# The times of relaxation, in s. Negative humidity is filled as quickly as vapour condenses.
_CONVECTION_TIME = 2 * 3600.0
_CONDENSATION_TIME = 3600.0


def field_count(column: Column) -> int:
    """How many fields the physics reads: T and q of each layer, ln pₛ, u, v, and the fixed ones."""
    return 2 * len(column) + 3 + SEA


def step_column(
    call: Callable[..., Any], column: Column, length: float, fields: list[Any]
) -> tuple[list[Any], list[Any], Any]:
    """The temperatures and the humidities after a time step, and the rain.

    `fields` are in the order that `Program` lists. Each formula is called as
    `call(formula, type of its result, *arguments)`, with even its keyword arguments by position.
    """
    layers = len(column)
    t = fields[:layers]
    q = fields[layers : 2 * layers]
    log_surface_pressure, u, v, sea_temperature, sea_share, secant_squared, _ = fields[2 * layers :]

    # The share of each relaxation that one step completes: 1 - exp(-Δt/τ).
    convection_share = -np.expm1(-length / _CONVECTION_TIME)
    condensation_share = -np.expm1(-length / _CONDENSATION_TIME)

    # 1. The sea warms and moistens the lowest layer.
    descent_factor = column.sigma[-1] ** -KAPPA
    layer_depth = GAS_CONSTANT * SURFACE_TEMPERATURE / GRAVITY * column.thickness[-1]  # m
    rate = _BULK_COEFFICIENT * length / layer_depth
    air = (t[-1], q[-1], log_surface_pressure, u, v)
    surface = (sea_temperature, sea_share, secant_squared, descent_factor, rate)
    t[-1], q[-1], surface_thinness = call(water.exchange, water.Exchanged, *air, *surface)

    # 2. A parcel rises from the lowest layer to the top.
    q_parcel = q[-1]
    parcels = _lift_parcel(call, column, t, q, surface_thinness)

    # 3. The sums over the whole column decide how much convection there is.
    shares = (convection_share, condensation_share)
    closure = call(water.close, water.Closure, q_parcel, *_column_sums(parcels[0]), *shares)
    decided = (closure.strength, closure.t_shift, closure.q_factor, closure.filled, closure.taken)

    # 4. Each layer relaxes, and what condenses there adds to the rain.
    rain = closure.rain
    for layer, parcel in enumerate(parcels):
        air_here = (t[layer], q[layer], surface_thinness)
        cloud = (parcel.reach, parcel.buoyancy, parcel.q_reference, parcel.deficit, parcel.surplus)
        constants = (column.sigma[layer], column.thickness[layer], condensation_share)
        t[layer], q[layer], rain = call(
            water.relax, water.Relaxed, *air_here, *cloud, *decided, rain, *constants
        )
    return t, q, rain


def _lift_parcel(
    call: Callable[..., Any], column: Column, t: list[Any], q: list[Any], surface_thinness: Any
) -> list[water.Risen]:
    """The parcel in each layer, listed from the top down."""
    lowest = len(column) - 1
    q_parcel = q[lowest]
    # The parcel sets out whole, with the lowest layer's temperature, and with six empty sums.
    t_dry, reach, sums = t[lowest], 1.0, [0.0] * 6

    parcels: list[water.Risen] = []
    for layer in reversed(range(len(column))):
        if layer == lowest:  # the parcel has not risen yet
            t_below, cooling = t[lowest], 0.0
        else:
            t_below, cooling = t[layer + 1], KAPPA * column.alpha[layer]
        air = (t[layer], q[layer], t_below, q_parcel, surface_thinness)
        constants = (column.sigma[layer], column.thickness[layer], cooling)
        parcel = call(water.rise, water.Risen, *air, t_dry, reach, *sums, *constants)
        t_dry, reach, sums = parcel.t_dry, parcel.reach, _column_sums(parcel)
        parcels.insert(0, parcel)
    return parcels


def _column_sums(parcel: water.Risen) -> list[Any]:
    """The sums over the layers that a parcel has passed, as `rise` and `close` take them."""
    return [
        parcel.cloud_mass,
        parcel.cloud_buoyancy,
        parcel.cloud_q,
        parcel.cloud_reference,
        parcel.column_deficit,
        parcel.column_surplus,
    ]


@lru_cache(maxsize=16)
def program(column: Column, length: float) -> Program:
    """The calls that `step_column` makes for one length of step."""
    values: list[float] = []  # by wire: the value before the first call
    calls: list[list[int]] = []

    def new_wire(value: float = 0.0) -> int:
        values.append(value)
        return len(values) - 1

    def wire_of(argument: int | float) -> int:
        # A whole number is a wire already. A float is a constant, and needs a wire to hold it.
        return argument if isinstance(argument, int) else new_wire(argument)

    def record(formula: Callable[..., Any], result_type: Any, *arguments: int | float) -> Any:
        argument_wires = [wire_of(argument) for argument in arguments]
        result_wires = [new_wire() for _ in result_type._fields]
        calls.append([water.FORMULAS.index(formula), result_wires[0], *argument_wires])
        return result_type(*result_wires)

    fields = [new_wire() for _ in range(field_count(column))]
    t, q, rain = step_column(record, column, length, fields)

    table = np.zeros((len(calls), max(map(len, calls))), int)
    for row, call in zip(table, calls, strict=True):
        row[: len(call)] = call
    return Program(calls=table, constants=np.array(values), results=np.array([*t, *q, rain]))
