"""Running the nonlinear, tangent-linear and adjoint models on labelled states."""

from collections.abc import Sequence
from typing import TypeVar

import numpy as np
import pandas as pd
import xarray as xr

from xsv._progress import progress
from xsv.errors import InputError
from xsv.labelled.conventions.attributes import finish
from xsv.labelled.conventions.dates import dated
from xsv.labelled.conventions.records import ELAPSED, MODEL, WHOLE
from xsv.labelled.conventions.times import Clock, Time
from xsv.labelled.flow.flow import (
    Flow,
    differing_constants,
    is_whole,
    read_flow,
    read_flows,
    write_flows,
)
from xsv.labelled.flow.restoring import read_model
from xsv.labelled.flow.states import (
    Labelled,
    States,
    gridded,
    pair_up,
    read_states,
    read_values,
    require_states,
    row_numbers,
    to_grid,
)
from xsv.labelled.optimals.criteria import norm_name
from xsv.labelled.optimals.kinds import FORCING, FORCING_TIME
from xsv.labelled.optimals.vectors import is_vector_set, kind_of_optimals
from xsv.models.capabilities import FullModel

_BATCH = 8

Perturbation = TypeVar("Perturbation", xr.Dataset, xr.DataArray)


def time_unit(ds: xr.Dataset) -> pd.Timedelta:
    """The model's unit of time: N/(fS) in the Eady model, and 1/Ω on the sphere.

    Parameters
    ----------
    ds
        A flow, or any result that carries one.

    Returns
    -------
    pandas.Timedelta

    Examples
    --------
    >>> xsv.time_unit(eady).round("h")
    Timedelta('0 days 06:00:00')
    """
    if (unit := read_model(ds).time_unit) is None:
        raise InputError("this model was given no time_unit")
    return pd.Timedelta(round(1e6 * unit), "us")


def propagate(ds: xr.Dataset, perturbation: Perturbation, time: Time) -> Perturbation:
    """Evolve perturbations with the tangent-linear model.

    Parameters
    ----------
    ds
        A flow, or any result that carries one.
    perturbation
        A Dataset with `psi`, a DataArray of it, or a set of singular vectors, which stands for
        its initial vectors. Extra dimensions are kept.
    time
        How long to run.

    Returns
    -------
    xarray.Dataset or xarray.DataArray
        The evolved perturbations; a DataArray if one was given.

    Examples
    --------
    >>> flow.sv.norm(flow.sv.propagate(svs, "24h")).values.round(2)
    array([2.81, 2.81, 2.45, 2.51])
    """
    flow = read_flow(ds)
    states = read_perturbations(flow.model, perturbation)
    length = Clock(flow.model).read(time)
    result = states.mapped(flow.model.propagator(length)).dataset(flow.model, flow.model.variables)
    return _like(perturbation, flow, result, "Evolved perturbations", **{ELAPSED: length})


def adjoint(
    ds: xr.Dataset, perturbation: Perturbation, time: Time, *, norm: str | None = None
) -> Perturbation:
    """Carry perturbations or gradients back from `time` with the adjoint model.

    By default this is the transpose of `propagate` under the plain sum over grid points, so it
    turns the gradient of a forecast aspect with respect to the final grid values into its
    gradient with respect to the initial ones.

    Parameters
    ----------
    ds
        A flow, or any result that carries one.
    perturbation
        The fields at the final time, as for `propagate`.
    time
        The final time.
    norm
        Take the adjoint E⁻¹MᵀE in the inner product of this norm instead.

    Returns
    -------
    xarray.Dataset or xarray.DataArray
        The fields at time zero; a DataArray if one was given.

    Examples
    --------
    >>> flow.sv.adjoint(error, "48h")["psi"].dims
    ('level', 'lat', 'lon')
    """
    flow = read_flow(ds)
    model = flow.model
    backward = model.propagator(Clock(model).read(time)).T
    if norm is None:
        values = read_values(model, perturbation, "the perturbation", _suffix(perturbation))
        result = gridded(model, values.mapped(model.from_grid.T @ backward @ to_grid(model).T))
    else:
        metric = model.norm(norm_name(model, norm))
        backward = metric.inverse @ metric.inverse.T @ backward @ metric.factor.T @ metric.factor
        states = read_perturbations(model, perturbation).mapped(backward)
        result = states.dataset(model, model.variables)
    for name in model.variables:
        attrs = model.fields[name].attrs
        result[name].attrs = {**attrs, "long_name": f"adjoint {attrs['long_name']}"}
    return _like(perturbation, flow, result, "Adjoint perturbations")


def forecast(
    ds: xr.Dataset,
    time: Time | Sequence[Time],
    perturbation: Labelled | None = None,
    *,
    forcing: Labelled | None = None,
) -> xr.Dataset:
    """Run the nonlinear model.

    Parameters
    ----------
    ds
        A flow, or any result that carries one. It may have extra dimensions.
    time
        How long to run. A list gives a dimension `lead_time`.
    perturbation
        What to add to the initial state, as for `propagate`. Extra dimensions broadcast.
    forcing
        A constant tendency to add throughout: forcing vectors, their `perturbations`, or any fields
        with a coordinate `forcing_time`, over which the tendency sums to them.

    Returns
    -------
    xarray.Dataset
        The forecast `psi`, with its `lead_time`, its valid `time` and its
        `forecast_reference_time`. It is a flow in its turn.

    Examples
    --------
    >>> flow.sv.forecast(["24h", "48h"])["psi"].dims
    ('lead_time', 'level', 'lat', 'lon')
    """
    model, flows = read_flows(ds)
    clock = Clock(model)
    lengths = clock.read_many(time, "time")
    added = States.single(np.zeros(flows.block.shape[1]))
    if perturbation is not None:
        added = read_perturbations(model, perturbation)
    if perturbation is not None and FORCING_TIME in perturbation.coords:
        raise InputError("these perturbations are a forcing; pass them as forcing=")
    if forcing is not None:
        tendencies = read_forcing(model, forcing)
        first, second, rows = pair_up(added, tendencies)
        added, pushes = States(added.block[first], rows), tendencies.block[second]
    which_flow, which_added, rows = pair_up(flows, added)
    if "lead_time" in rows.dims:
        raise InputError("select one lead_time to forecast from")

    require_states(model, rows.size * len(lengths), "fewer times or members, or a lazy ensemble")
    final = np.empty((rows.size, len(lengths), flows.block.shape[1]))
    with progress("forecast", "members", rows.size) as tick:
        for index, state in enumerate(flows.block):
            own, started = np.flatnonzero(which_flow == index), model.starting_from(state)
            for some in np.split(own, range(_BATCH, len(own), _BATCH)):
                initial = state + added.block[which_added[some]]
                if forcing is None:
                    final[some] = started.forecast(initial, lengths).swapaxes(0, 1)
                else:
                    pairs = zip(initial, pushes[which_added[some]], strict=True)
                    final[some] = [started.forcing.forecast(x, lengths, f) for x, f in pairs]
                tick(len(some))

    lead_time = clock.lead_time(np.add(lengths, clock.elapsed(flows.rows)))
    rows = rows.drop_vars("lead_time", errors="ignore").expand_dims(lead_time=len(lengths), axis=-1)
    states = States(
        final.reshape(rows.size, -1), row_numbers(rows.assign_coords(lead_time=lead_time))
    )
    # An unperturbed forecast never leaves what its own model does with that state.
    models = (
        [model]
        if perturbation is forcing is None
        else [model.starting_from(s).onward() for s in flows.block]
    )
    result = write_flows(models[0], states, "Forecast").assign(
        differing_constants(models, flows.rows)
    )
    result = result if np.ndim(time) else result.isel(lead_time=0)  # type: ignore[arg-type]
    return finish(dated(result, flows.rows, clock), "Forecast")


def regrid(ds: xr.Dataset, state: Perturbation) -> Perturbation:
    """Bring states or perturbations of another truncation onto a flow's grid.

    Scales that the flow's model lacks are dropped, and those that the state lacks are zero. Other
    methods do the same by themselves, but warn of what they drop. The primitive equations also
    convert between sets of layers, and give a flow the surface pressure of their own orography.

    Parameters
    ----------
    ds
        A flow, or any result that carries one.
    state
        Fields from xsv, as for `propagate`.

    Returns
    -------
    xarray.Dataset or xarray.DataArray
        A flow if a flow was given, and otherwise a perturbation of `ds`.

    Examples
    --------
    >>> xsv.sphere(xsv.sample_analysis(), truncation=21).sv.regrid(error)["psi"].shape
    (3, 32, 64)
    """
    flow = read_flow(ds)
    model = flow.model
    states = read_states(model, state, "the state", _suffix(state), quietly=True)
    # On sigma levels there are several variables, so bare perturbations come as a Dataset too.
    is_bare = model.levels.follow_surface and WHOLE not in getattr(state, "variables", ())
    if isinstance(state, xr.Dataset) and is_whole(state, model) and not is_bare:
        if MODEL in state.variables and state[MODEL].attrs.get("model") == model.name:
            source, own = read_flows(state)
            states = States(model.levels.adopted(source, own.block, states.block), own.rows)
        return write_flows(model, states, "Flow")
    return _like(state, flow, states.dataset(model, model.variables), "Perturbations")


def read_perturbations(model: FullModel, perturbation: Labelled) -> States:
    """Perturbations in any of the forms that `propagate` takes."""
    return read_states(model, perturbation, "the perturbation", _suffix(perturbation))


def read_forcing(model: FullModel, forcing: Labelled) -> States:
    """Tendencies per unit of the model's time, in any of the forms that `forecast` takes."""
    is_set = (
        isinstance(forcing, xr.Dataset)
        and is_vector_set(forcing)
        and kind_of_optimals(forcing) == FORCING
    )
    name = "optimisation_time" if is_set else FORCING_TIME
    if name not in getattr(forcing, "coords", ()) or forcing[name].ndim:
        raise InputError(
            "a forcing must be forcing vectors, or fields with one coordinate 'forcing_time', over "
            "which the tendency sums to them"
        )
    states = read_perturbations(model, forcing)
    if not (time := Clock(model).read(forcing[name].reset_coords(drop=True), name)):
        raise InputError(f"{name} must be above zero")
    return States(states.block / time, states.rows.drop_vars(FORCING_TIME, errors="ignore"))


def _suffix(perturbation: Labelled) -> str:
    return "_initial" if is_vector_set(perturbation) else ""


def _like(
    given: Perturbation, flow: Flow, result: xr.Dataset, title: str, **attrs: float
) -> Perturbation:
    whole = flow.result(result, title, **attrs)
    if isinstance(given, xr.DataArray):
        return whole[flow.model.variables[0]]
    return whole
