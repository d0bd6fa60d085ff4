"""The fields of states and perturbations on pressure levels."""

from collections.abc import Iterator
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


def read_levels(levels: Any) -> Array:
    """One pressure in hPa, or several different ones."""
    given = np.array([positive(each, "each level") for each in np.ravel(levels).tolist()])
    if not given.size or len(set(given)) < len(given) or given.max() > 1100:
        raise InputError(f"levels must be different pressures in hPa, up to 1100, not {levels!r}")
    return given


def on_levels(
    model: FullModel, levels: Array, flows: States, changes: States | None = None, leads: Any = 0.0
) -> xr.Dataset:
    """The fields of whole states, or of `changes` to the flows after their `leads`."""
    rows = flows.rows if changes is None else pair_up(flows, changes)[2]
    horizontal = geometry.horizontal(model)
    points = int(np.prod([len(axis.values) for axis in horizontal]))
    require_memory(
        20 * rows.size * len(levels) * points, task="these fields", remedy="select fewer"
    )
    each = list(_each(model, levels, flows, changes, leads))
    if not each:
        raise InputError("there are no states to show")
    attrs = PRIMITIVE_ATTRS | {name: field.attrs for name, field in model.fields.items()}
    variables = {}
    for name, first in each[0].items():
        dims = ("level", *(axis.name for axis in horizontal))[-first.ndim :]
        values = np.reshape([one[name] for one in each], rows.shape + first.shape)
        described = {k: v for k, v in attrs[name].items() if k != "comment"}
        variables[name] = xr.Variable((*rows.dims, *dims), values, described)
    level = xr.Variable("level", levels, dict(PRESSURE_ATTRS))
    ds = xr.Dataset(variables, {**rows.coords.variables, "level": level, **coordinates(horizontal)})
    return marked_as_whole(model, ds) if changes is None else ds


def _each(
    model: FullModel, levels: Array, flows: States, changes: States | None, leads: Any
) -> Iterator[dict[str, Array]]:
    if changes is None:
        yield from (
            model.starting_from(state).levels.fields_at(levels, None) for state in flows.block
        )
        return
    times, which_time = np.unique(np.broadcast_to(leads, len(changes.block)), return_inverse=True)
    basics = model.levels.states_that_place_them(flows.block, times.tolist())
    for flow, change in zip(*pair_up(flows, changes)[:2], strict=True):
        basic = basics[which_time[change], flow]
        yield model.starting_from(basic).levels.fields_at(levels, changes.block[change])
