"""Running the tangent-linear model and its adjoint on labelled perturbations."""

import xarray as xr

from xsv.labelled.conventions.attributes import described, reciprocal
from xsv.labelled.conventions.dates import without_single_dates
from xsv.labelled.conventions.records import GRADIENT
from xsv.labelled.conventions.times import Clock, Time
from xsv.labelled.flow.belonging import read_gradients, warn_if_later, warn_of_unused_increment
from xsv.labelled.flow.flow import read_flow
from xsv.labelled.flow.states import Labelled, States, gridded, to_grid
from xsv.labelled.optimals.criteria import norm_name
from xsv.linalg.operators import Operator
from xsv.methods.dynamics.inputs import (
    Perturbation,
    in_form_of,
    read_perturbations,
    variable_suffix,
)
from xsv.models.capabilities import FullModel


def propagate(ds: xr.Dataset, perturbation: Perturbation, time: Time) -> Perturbation:
    """Evolve perturbations with the tangent-linear model.

    Parameters
    ----------
    ds
        A flow, or any result that carries one.
    perturbation
        A Dataset with `psi`, a DataArray of it, or a set of singular vectors, which stands for
        its initial vectors. Extra dimensions are kept. It is applied at the time of the flow, so
        to carry an evolved perturbation on, call this on the flow's forecast.
    time
        How long to run.

    Returns
    -------
    xarray.Dataset or xarray.DataArray
        The evolved perturbations; a DataArray if one was given.

    Examples
    --------
    >>> flow.sv.norm(flow.sv.propagate(perturbation=svs, time="24h")).values.round(2)
    array([2.81, 2.81, 2.45, 2.51])
    """
    flow = read_flow(ds)
    model = flow.model
    initial = read_perturbations(model, perturbation)
    length = Clock(model).read(time)
    warn_of_unused_increment(ds, model, initial)
    warn_if_later(ds, model, perturbation, initial)
    evolved = _as_dataset(model, initial.mapped(model.propagator(length)))
    result = flow.evolved(evolved, "Evolved perturbations", length)
    return in_form_of(perturbation, result, model)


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
        The fields at time zero; a DataArray if one was given. A gradient is in the reciprocal
        of each field's units, as for an aspect without units. With `norm` it is a perturbation.

    Examples
    --------
    >>> flow.sv.adjoint(error, "48h")["psi"].dims
    ('level', 'lat', 'lon')
    """
    flow = read_flow(ds)
    model = flow.model
    tangent = model.propagator(Clock(model).read(time))
    warn_of_unused_increment(ds, model)
    if norm is None:
        result = flow.result(_adjoint_on_grid(model, tangent, perturbation), "Gradient")
    else:
        initial = _adjoint_in_norm(model, tangent, perturbation, norm)
        result = flow.result(initial, "Adjoint perturbations")
    return in_form_of(perturbation, result, model)


def _as_dataset(model: FullModel, states: States) -> xr.Dataset:
    """Perturbations as fields, ready to take their date from the flow."""
    return States(states.block, without_single_dates(states.rows)).dataset(model, model.variables)


def _adjoint_on_grid(model: FullModel, tangent: Operator, gradient: Labelled) -> xr.Dataset:
    """Apply the transpose of the whole map from initial grid values to final grid values."""
    # A gradient is no state, so its grid values must not be fitted to the model's state first.
    # A whole state is the gradient of half its sum of squares, which needs fields of one unit.
    suffix, or_whole = variable_suffix(gradient, model), not model.levels.follow_surface
    final = read_gradients(model, gradient, "the perturbation", suffix, or_whole=or_whole)
    backward = model.from_grid.T @ tangent.T @ to_grid(model).T
    initial = gridded(model, States(backward(final.block), without_single_dates(final.rows)))
    for name in model.variables:
        attrs = model.fields[name].attrs
        units = reciprocal(attrs["units"])
        initial[name].attrs = described(f"gradient with respect to {attrs['long_name']}", units)
        if "units_metadata" in attrs:
            initial[name].attrs["units_metadata"] = attrs["units_metadata"]
    initial[GRADIENT] = (), 1.0, described("1 in a gradient that has not been scaled")
    return initial


def _adjoint_in_norm(
    model: FullModel, tangent: Operator, perturbation: Labelled, name: str
) -> xr.Dataset:
    """Apply E⁻¹MᵀE, where M is the tangent-linear model and E is the metric of a norm."""
    norm = model.norm(norm_name(model, name))
    # A norm holds its metric as a factor F, with E = FᵀF, and as the inverse of that factor.
    backward = norm.inverse @ norm.inverse.T @ tangent.T @ norm.factor.T @ norm.factor
    # A whole state is the gradient, in the norm, of half its own squared norm.
    final = read_perturbations(model, perturbation, or_whole=True)
    initial = _as_dataset(model, final.mapped(backward))
    for variable in model.variables:
        attrs = initial[variable].attrs
        attrs["long_name"] = f"adjoint {attrs['long_name']}"
    return initial
