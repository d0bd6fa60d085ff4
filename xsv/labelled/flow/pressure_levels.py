"""The fields of states and perturbations on pressure levels."""

from typing import Any

import numpy as np
import xarray as xr

from xsv._limits import require_memory
from xsv.errors import InputError
from xsv.labelled.conventions.arguments import positive
from xsv.labelled.flow.states import States, marked_as_whole, pair_up
from xsv.labelled.space import geometry
from xsv.labelled.space.grid import coordinates
from xsv.linalg.operators import Array
from xsv.models.capabilities import FullModel
from xsv.models.quantities import PRESSURE_ATTRS, PRIMITIVE_ATTRS

_HIGHEST_PRESSURE = 1100  # hPa; a larger number is probably in Pa

_ARRAYS_FOR_EACH_STATE = 20
"""About ten fields are computed for each state, and are then copied into one array."""


def read_levels(levels: Any) -> Array:
    """One pressure in hPa, or several different ones, as an array."""
    pressures = np.array([positive(level, "each level") for level in np.ravel(levels).tolist()])
    has_repeats = len(set(pressures)) < len(pressures)
    if not pressures.size or has_repeats or pressures.max() > _HIGHEST_PRESSURE:
        raise InputError(
            f"levels must be different pressures in hPa, up to {_HIGHEST_PRESSURE}, not {levels!r}"
        )
    return pressures


def on_levels(
    model: FullModel, levels: Array, flows: States, changes: States | None = None, leads: Any = 0.0
) -> xr.Dataset:
    """The fields of the whole states `flows` on pressure levels, or those of `changes` to them.

    `leads` says how long after its flow each change holds, in model time. The fields of a change
    are linear about the flow as it is by then.
    """
    rows = flows.rows if changes is None else pair_up(flows, changes)[2]
    horizontal = geometry.horizontal(model)
    points = len(levels) * int(np.prod([len(axis.values) for axis in horizontal]))
    require_memory(
        _ARRAYS_FOR_EACH_STATE * rows.size * points, task="these fields", remedy="select fewer"
    )
    if changes is None:
        by_row = [model.starting_from(state).levels.fields_at(levels) for state in flows.block]
    else:
        by_row = _fields_of_changes(model, levels, flows, changes, leads)
    if not by_row:
        raise InputError("there are no states to show")

    # Some fields, such as the sea-level pressure, exist only here and not on the model's levels.
    known_attrs = PRIMITIVE_ATTRS | {name: field.attrs for name, field in model.fields.items()}
    grid_dims = ("level", *(axis.name for axis in horizontal))
    variables = {}
    for name, first in by_row[0].items():
        dims = (*rows.dims, *grid_dims[-first.ndim :])  # a field at the surface has no level
        values = np.reshape([fields[name] for fields in by_row], rows.shape + first.shape)
        # A field's comment tells of the model's own levels.
        attrs = {key: value for key, value in known_attrs[name].items() if key != "comment"}
        variables[name] = xr.Variable(dims, values, attrs)

    level = xr.Variable("level", levels, dict(PRESSURE_ATTRS))
    ds = xr.Dataset(variables, {**rows.coords.variables, "level": level, **coordinates(horizontal)})
    if changes is None:
        return marked_as_whole(model, ds)
    return ds


def _fields_of_changes(
    model: FullModel, levels: Array, flows: States, changes: States, leads: Any
) -> list[dict[str, Array]]:
    """The linear fields for each pair of a flow and a change."""
    lead_of_change = np.broadcast_to(leads, len(changes.block))
    times, time_of_change = np.unique(lead_of_change, return_inverse=True)
    basic_states = model.levels.states_that_place_them(flows.block, times.tolist())

    flow_rows, change_rows, _ = pair_up(flows, changes)
    by_row = []
    for flow_row, change_row in zip(flow_rows, change_rows, strict=True):
        later_model = model.starting_from(basic_states[time_of_change[change_row], flow_row])
        by_row.append(later_model.levels.fields_at(levels, changes.block[change_row]))
    return by_row
