"""Physical fields of flows and perturbations, on the grid and wave by wave."""

import numpy as np
import xarray as xr
from numpy.typing import ArrayLike

from xsv.errors import InputError
from xsv.labelled.conventions.attributes import described, finish
from xsv.labelled.conventions.times import Clock
from xsv.labelled.flow.belonging import Nature, leads_after, nature_of
from xsv.labelled.flow.flow import about_mean, is_whole, read_flows
from xsv.labelled.flow.pressure_levels import on_levels, read_levels
from xsv.labelled.flow.states import Labelled, States, read_states
from xsv.labelled.kinds import is_vector_set
from xsv.labelled.space.grid import model_axes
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
        The quasi-geostrophic potential vorticity of `ds` itself includes the planet's, and that
        of anything given here does not.
        The difference of two flows is a perturbation.
    levels
        Pressures in hPa to interpolate to, in place of the model's own levels. Values below the
        ground or outside the column are NaN. A perturbation's fields are linear, about the flow
        at the time when the perturbation is valid.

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
    pressures = None if levels is None else read_levels(levels)
    if perturbation is not None:
        result = _of_given_fields(ds, model, flows, perturbation, pressures)
    elif is_vector_set(ds):
        result = _of_vectors(model, flows, ds, pressures)
    elif is_whole(ds, model):
        result = _of_whole_states(model, flows, pressures)
    else:
        result = _of_given_fields(ds, model, flows, ds, pressures)
    return finish(result, "Physical fields")


def _of_whole_states(model: FullModel, flows: States, pressures: Array | None) -> xr.Dataset:
    """The fields of whole states, at some pressures or else on the model's levels."""
    if pressures is None:
        return flows.dataset(model, model.fields, whole=True)
    return on_levels(model, pressures, flows)


def _of_given_fields(
    ds: xr.Dataset, model: FullModel, flows: States, perturbation: Labelled, pressures: Array | None
) -> xr.Dataset:
    """The fields of perturbations of the flows of `ds`, or of whole states given in their place."""
    typical = about_mean(model, flows)
    states = read_perturbations(typical, perturbation, or_whole=True)
    # On fixed levels the fields are linear, so a whole state may stand for a perturbation of rest.
    # That is how a user gets the potential vorticity without the planet's.
    if model.levels.follow_surface and nature_of(typical, perturbation, states) is Nature.WHOLE:
        return _of_whole_states(model, states, pressures)
    if pressures is None:
        return states.dataset(model, model.fields)

    # Where a pressure lies among the model's levels depends on the flow at the perturbation's
    # time, and so do rain and potential vorticity.
    return on_levels(model, pressures, flows, states, leads_after(ds, model, perturbation, states))


def _of_vectors(
    model: FullModel, flows: States, svs: xr.Dataset, pressures: Array | None
) -> xr.Dataset:
    """The fields of a set of vectors, as `<field>_initial` and `<field>_evolved`."""
    parts = []
    for when in ("initial", "evolved"):
        states = read_states(model, svs, f"the {when} vectors", f"_{when}")
        if pressures is None:
            part = states.dataset(model, model.fields)
        elif when == "initial":
            part = on_levels(model, pressures, flows, states)
        else:
            times = _time_of_each_row(states, "optimisation_time", Clock(model))
            part = on_levels(model, pressures, flows, states, times)
        for field in part.values():
            field.attrs["long_name"] = f"{when} {field.attrs['long_name']}"
        parts.append(part.rename({name: f"{name}_{when}" for name in part}))

    merged = xr.merge(parts, compat="override")
    if pressures is None:
        return merged
    # Interpolation has put the dimensions of the flows before those of the vectors.
    return merged.transpose(*states.rows.dims, ...)


def _time_of_each_row(states: States, name: str, clock: Clock) -> Array:
    """The coordinate `name` as a time for each state, or a single zero if the states lack it."""
    rows = states.rows
    if name not in rows.coords:
        return np.zeros(1)
    times = rows[name].broadcast_like(rows).transpose(*rows.dims)
    return np.ravel(clock.stored(times))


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
    model, _ = read_flows(ds)
    axes = model_axes(model)
    # The zonal axis names, as its `waves`, the dimension that is to replace it.
    zonal = next((axis for axis in axes.values() if axis.waves), None)
    if zonal is None or zonal.waves is None or model.waves.wavenumbers is None:
        raise InputError("this model has no zonal waves")
    on_grid = fields(ds, perturbation).drop_vars([zonal.name, zonal.waves], errors="ignore")

    wavenumbers = np.arange(model.waves.wavenumbers.max() + 1, dtype="int32")
    # A real wave is the sum of two complex conjugates, of which rfft gives one. The mean has none.
    doubling = np.where(wavenumbers == 0, 1, 2)
    variables = {}
    for name, field in on_grid.data_vars.items():
        field = field.transpose(..., zonal.name)
        spectrum = np.fft.rfft(field.values, norm="forward")[..., wavenumbers] * doubling
        dims = (*field.dims[:-1], zonal.waves)
        title = field.attrs["long_name"]
        amplitude_attrs = {**field.attrs, "long_name": f"amplitude of {title}"}
        amplitude = xr.Variable(dims, np.abs(spectrum), amplitude_attrs)
        phase = xr.Variable(dims, np.angle(spectrum), described(f"phase of {title}", "radian"))
        # CF wants the dimensions of space last.
        space_dims = [dim for dim in axes if dim in dims]
        variables[f"{name}_amplitude"] = amplitude.transpose(..., *space_dims)
        variables[f"{name}_phase"] = phase.transpose(..., *space_dims)

    wavenumber = xr.Variable(zonal.waves, wavenumbers, described("waves round the domain"))
    return finish(xr.Dataset(variables, {**on_grid.coords, zonal.waves: wavenumber}), "Zonal waves")
