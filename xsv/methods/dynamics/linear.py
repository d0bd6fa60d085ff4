"""Running the tangent-linear model and its adjoint on labelled perturbations."""

import xarray as xr

from xsv.labelled.conventions.records import ELAPSED
from xsv.labelled.conventions.times import Clock, Time
from xsv.labelled.flow.flow import read_flow
from xsv.labelled.flow.states import Labelled, gridded, read_values, to_grid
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
        its initial vectors. Extra dimensions are kept.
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
    evolved = initial.mapped(model.propagator(length)).dataset(model, model.variables)
    result = flow.result(evolved, "Evolved perturbations", **{ELAPSED: length})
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
        The fields at time zero; a DataArray if one was given.

    Examples
    --------
    >>> flow.sv.adjoint(error, "48h")["psi"].dims
    ('level', 'lat', 'lon')
    """
    flow = read_flow(ds)
    model = flow.model
    tangent = model.propagator(Clock(model).read(time))
    if norm is None:
        initial = _adjoint_on_grid(model, tangent, perturbation)
    else:
        initial = _adjoint_in_norm(model, tangent, perturbation, norm)
    for name in model.variables:
        attrs = model.fields[name].attrs
        initial[name].attrs = {**attrs, "long_name": f"adjoint {attrs['long_name']}"}
    return in_form_of(perturbation, flow.result(initial, "Adjoint perturbations"), model)


def _adjoint_on_grid(model: FullModel, tangent: Operator, gradient: Labelled) -> xr.Dataset:
    """Apply the transpose of the whole map from initial grid values to final grid values."""
    # A gradient is no state, so its grid values must not be fitted to the model's state first.
    final = read_values(model, gradient, "the perturbation", variable_suffix(gradient))
    backward = model.from_grid.T @ tangent.T @ to_grid(model).T
    return gridded(model, final.mapped(backward))


def _adjoint_in_norm(
    model: FullModel, tangent: Operator, perturbation: Labelled, name: str
) -> xr.Dataset:
    """Apply E⁻¹MᵀE, where M is the tangent-linear model and E is the metric of a norm."""
    norm = model.norm(norm_name(model, name))
    # A norm holds its metric as a factor F, with E = FᵀF, and as the inverse of that factor.
    backward = norm.inverse @ norm.inverse.T @ tangent.T @ norm.factor.T @ norm.factor
    final = read_perturbations(model, perturbation)
    return final.mapped(backward).dataset(model, model.variables)
