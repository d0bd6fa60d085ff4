"""Physical fields of flows and perturbations, on the grid and wave by wave."""

import numpy as np
import xarray as xr
from numpy.typing import ArrayLike

from xsv.errors import InputError
from xsv.labelled.conventions.attributes import described, finish
from xsv.labelled.conventions.times import Clock
from xsv.labelled.flow.flow import is_whole, read_flows
from xsv.labelled.flow.pressure_levels import on_levels, read_levels
from xsv.labelled.flow.states import Labelled, States, read_states
from xsv.labelled.kinds import is_vector_set
from xsv.labelled.space.grid import model_axes, true_positions
from xsv.linalg.operators import Array
from xsv.methods.dynamics.inputs import read_perturbations
from xsv.models.capabilities import FullModel


def fields(
    ds: xr.Dataset, perturbation: Labelled | None = None, levels: ArrayLike | None = None
) -> xr.Dataset:
    """Every physical field that the model derives from its state.

    Parameters
    ----------
    ds
        A flow, or any result that carries one.
    perturbation
        The perturbations to show, as for `propagate`. By default `ds` itself is shown: the
        whole state of a flow, or the `_initial` and `_evolved` fields of singular vectors.
        A whole state's potential vorticity includes the planet's, and a perturbation's does not.
        The difference of two flows is a perturbation.
    levels
        Pressures in hPa to interpolate to, in place of the model's own levels. Values below the
        ground or outside the column are NaN. A perturbation's fields are linear, about the flow
        at its own `lead_time` if it has one.

    Returns
    -------
    xarray.Dataset
        `psi`, `v`, `temperature` and `potential_vorticity`; on the sphere also `u` and `height`.
        The primitive equations add `vorticity`, and have `potential_vorticity`, `surface_pressure`
        and `sea_level_pressure` with `levels`, or else `divergence` and `log_surface_pressure`.

    Examples
    --------
    >>> flow.sv.fields(levels=[500])["height"].dims
    ('level', 'lat', 'lon')
    """
    model, flows = read_flows(ds)
    if levels is not None:
        shown = _on_levels(ds, model, flows, perturbation, read_levels(levels))
    elif perturbation is not None:
        shown = read_perturbations(model, perturbation).dataset(model, model.fields)
    elif is_vector_set(ds):
        shown = xr.merge([_at(ds, model, "initial"), _at(ds, model, "evolved")], compat="override")
    elif is_whole(ds, model):
        shown = flows.dataset(model, model.fields, whole=True)
    else:
        shown = read_perturbations(model, ds).dataset(model, model.fields)
    return finish(shown, "Physical fields")


def waves(ds: xr.Dataset, perturbation: Labelled | None = None) -> xr.Dataset:
    """The amplitude and phase of each zonal wave in every physical field.

    A field is the sum of amplitude × cos(kx + phase) over its waves.

    Parameters
    ----------
    ds, perturbation
        As for `fields`.

    Returns
    -------
    xarray.Dataset
        `<field>_amplitude` and `<field>_phase`, with the periodic dimension replaced by
        `wavenumber` (Eady) or `zonal_wavenumber` (sphere).

    Examples
    --------
    >>> eady.sv.waves(waves)["psi_amplitude"].dims
    ('sv', 'wavenumber', 'z')
    """
    model = read_flows(ds)[0]
    axis = next((axis for axis in model_axes(model).values() if axis.waves), None)
    if axis is None or axis.waves is None or model.waves.wavenumbers is None:
        raise InputError("this model has no zonal waves")
    on_grid = fields(ds, perturbation).drop_vars([axis.name, axis.waves], errors="ignore")
    numbers = np.arange(model.waves.wavenumbers.max() + 1, dtype="int32")

    variables = {}
    for name, field in on_grid.data_vars.items():
        field = field.transpose(..., axis.name)
        spectrum = np.fft.rfft(field.values, norm="forward")[..., numbers] * np.where(numbers, 2, 1)
        dims, attrs = (*field.dims[:-1], axis.waves), field.attrs
        amplitude = {**attrs, "long_name": f"amplitude of {attrs['long_name']}"}
        phase = described(f"phase of {attrs['long_name']}", "radian")
        variables[f"{name}_amplitude"] = xr.Variable(dims, np.abs(spectrum), amplitude)
        variables[f"{name}_phase"] = xr.Variable(dims, np.angle(spectrum), phase)
    # CF wants the dimensions of space last.
    space = [name for name in model_axes(model) if name != axis.name]
    variables = {
        name: each.transpose(..., *(dim for dim in space if dim in each.dims))
        for name, each in variables.items()
    }
    counted = xr.Variable(axis.waves, numbers, described("waves round the domain"))
    return finish(xr.Dataset(variables, {**on_grid.coords, axis.waves: counted}), "Zonal waves")


def _on_levels(
    ds: xr.Dataset, model: FullModel, flows: States, perturbation: Labelled | None, levels: Array
) -> xr.Dataset:
    clock = Clock(model)
    if perturbation is None and is_whole(ds, model):
        return on_levels(model, levels, flows)
    if perturbation is None and is_vector_set(ds):
        parts = []
        for when in ("initial", "evolved"):
            states = read_states(model, ds, f"the {when} vectors", f"_{when}")
            leads = 0.0 if when == "initial" else _by_row(states, "optimisation_time", clock)
            part = on_levels(model, levels, flows, states, leads)
            for each in part.values():
                each.attrs["long_name"] = f"{when} {each.attrs['long_name']}"
            parts.append(part.rename({name: f"{name}_{when}" for name in part}))
        return xr.merge(parts, compat="override").transpose(*states.rows.dims, ...)
    states = read_perturbations(model, ds if perturbation is None else perturbation)
    leads = _by_row(states, "lead_time", clock) - np.min(clock.elapsed(flows.rows))
    return on_levels(model, levels, flows, states, np.maximum(leads, 0))


def _by_row(states: States, name: str, clock: Clock) -> Array:
    if name not in states.rows.coords:
        return np.zeros(1)
    return np.ravel(
        clock.stored(states.rows[name].broadcast_like(states.rows).transpose(*states.rows.dims))
    )


def _at(svs: xr.Dataset, model: FullModel, when: str) -> xr.Dataset:
    states = read_states(model, svs, f"the {when} vectors", f"_{when}")
    grid = states.dataset(model, ()).assign_coords(true_positions(model, model.fields))
    return grid.assign(
        {
            f"{name}_{when}": states.variable(f, prefix=f"{when} ")
            for name, f in model.fields.items()
        }
    )
