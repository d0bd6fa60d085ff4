"""The fields of states and perturbations on pressure levels."""

from collections.abc import Iterator
from typing import Any

import numpy as np
import xarray as xr

from xsv._limits import require_memory
from xsv.errors import InputError
from xsv.labelled.conventions.arguments import positive
from xsv.labelled.flow.states import States, pair_up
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
    return xr.Dataset(
        variables, {**rows.coords.variables, "level": level, **coordinates(horizontal)}
    )


def _each(
    model: FullModel, levels: Array, flows: States, changes: States | None, leads: Any
) -> Iterator[dict[str, Array]]:
    if changes is None:
        yield from (_one(model.starting_from(state), levels, None) for state in flows.block)
        return
    times, which_time = np.unique(np.broadcast_to(leads, len(changes.block)), return_inverse=True)
    basics = flows.block[None]
    if times.any() and model.pressures() is not None:
        basics = model.forecast(flows.block, times.tolist())
    for flow, change in zip(*pair_up(flows, changes)[:2], strict=True):
        basic = basics[which_time[change] % len(basics), flow]
        yield _one(model.starting_from(basic), levels, changes.block[change])


def _one(model: FullModel, levels: Array, change: Array | None) -> dict[str, Array]:
    if (own := model.on_pressure(levels, change)) is not None:
        return own
    axis = geometry.vertical(model)
    if axis is None or axis.attrs.get("units") != "hPa":
        raise InputError("this model's levels are no pressures in hPa, so it cannot take levels=")
    shown = {}
    for name, field in model.fields.items():
        if field.dims[:1] == (axis.name,):
            values = (
                field(model.state[None]) + field.offset if change is None else field(change[None])
            )
            true = field.true_axes[0]
            order = np.argsort(true.values)
            units, logs = np.eye(len(order))[order], np.log(true.values[order])
            weights = np.array([np.interp(np.log(levels), logs, each) for each in units.T]).T
            low, high = true.bounds or np.exp(logs[[0, -1]])
            weights[(levels < low * (1 - 1e-6)) | (levels > high * (1 + 1e-6))] = np.nan
            shown[name] = np.tensordot(weights, field.shown(values[0]), 1)
    return shown
