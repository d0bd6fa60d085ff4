"""Background error covariances, their standard deviations and their samples."""

from collections.abc import Iterator
from typing import Any

import numpy as np
import xarray as xr

from xsv._system import progress
from xsv.errors import InputError
from xsv.labelled.arguments import Seed, generator, positive, whole_number
from xsv.labelled.cf import described, realizations
from xsv.labelled.covariance import Covariance, read_covariance
from xsv.labelled.flow import Flow, read_flow
from xsv.labelled.grid import true_positions
from xsv.labelled.norms import norm_name
from xsv.labelled.states import Labelled, States, read_states, require_states
from xsv.linalg.operators import Array, unit_batches
from xsv.models.capabilities import FullModel


def background_error(
    ds: xr.Dataset,
    *,
    amplitude: float | None = None,
    length: float | None = None,
    depth: float | None = None,
    norm: str | None = None,
    ensemble: Labelled | None = None,
) -> xr.Dataset:
    """A background error covariance B.

    By default the errors of ψ are homogeneous and isotropic. Their correlation is
    exp(-r²/2L²) in the horizontal and (1 + s/D) exp(-s/D) in the vertical, and the errors of the
    other fields are in balance with them. For a user's model the default is the inverse metric of
    its first norm.

    Parameters
    ----------
    ds
        A flow, or any result that carries one.
    amplitude
        The standard deviation of a wind component, by default 2.5 m s-1. With `norm`, the
        root-mean-square size of an error in that norm, by default such that it is 2.5 m s-1 in the
        energy norm. With `ensemble`, a factor on the spread, by default 1.
    length, depth
        L and D in km, by default 500 and 3.
    norm
        Make B proportional to the inverse of this norm's metric instead, such as "energy".
    ensemble
        Make B the sample covariance of these states instead. They need one extra dimension.

    Returns
    -------
    xarray.Dataset
        A covariance, for `assimilate` or for `solve(initial_norm=...)`. `<field>_std` is the
        standard deviation of each field.
    """
    flow = read_flow(ds)
    model = flow.model
    if (norm is not None) + (ensemble is not None) + (length is not None or depth is not None) > 1:
        raise InputError("give length and depth, or norm, or ensemble: they are alternatives")
    members = None
    settings: dict[str, Any]
    if ensemble is not None:
        states = read_states(model, ensemble, "the ensemble")
        if states.rows.ndim != 1 or len(states.block) < 2:
            raise InputError(
                "the ensemble needs one extra dimension with two or more members; it has "
                f"{dict(states.rows.sizes)}"
            )
        settings, members = {"kind": "ensemble"}, states.block - states.block.mean(axis=0)
    elif norm is not None or (length is depth is None and model.homogeneous_errors(500, 3) is None):
        settings = {"kind": "norm", "norm": norm_name(model, norm)}
    else:
        settings = {
            "kind": "homogeneous",
            "length": positive(500 if length is None else length, "length"),
            "depth": positive(3 if depth is None else depth, "depth"),
        }
    usual = _usual_amplitude(model, settings) if amplitude is None else amplitude
    settings["amplitude"] = positive(usual, "amplitude")
    return write_covariance(flow, Covariance(model, settings, members), "Background error")


def _usual_amplitude(model: FullModel, settings: dict[str, Any]) -> float:
    if settings["kind"] == "ensemble":
        return 1.0
    if not model.traits.is_dimensional:
        return float(np.sqrt(model.state.size))
    if settings.get("norm") in (None, model.norm_names[0]):
        return 2.5
    unit = Covariance(model, settings | {"amplitude": 1.0})
    return 2.5 / mean_square(unit, model.norm_names[0]) ** 0.5


def sample(covariance: xr.Dataset, members: int = 50, *, rng: Seed = 0) -> xr.Dataset:
    """Draw Gaussian errors from a covariance.

    Parameters
    ----------
    covariance
        From `background_error` or `assimilate`.
    members
        How many errors to draw.
    rng
        The seed or generator.

    Returns
    -------
    xarray.Dataset
        `psi` along `realization`.
    """
    flow = read_flow(covariance)
    root = read_covariance(covariance, flow.model).root
    require_states(flow.model, whole_number(members, "members"), "fewer members")
    noise = generator(rng).standard_normal((members, root.inputs))
    errors = States.along(root(noise), realizations(members))
    return flow.result(errors.dataset(flow.model, flow.model.variables), "Samples of error")


def write_covariance(
    flow: Flow, covariance: Covariance, title: str, more: xr.Dataset | None = None
) -> xr.Dataset:
    """A covariance as a Dataset that shows its standard deviations."""
    shown = {}
    for name, variance in _variances(covariance).items():
        field = flow.model.fields[name]
        attrs = {**field.attrs, "long_name": f"standard deviation of {field.attrs['long_name']}"}
        shown[f"{name}_std"] = xr.Variable(field.dims, field.shown(np.sqrt(variance)), attrs)
    square = np.nansum(shown[f"{flow.model.variables[0]}_std"].values ** 2)
    shown["sv_std_square"] = xr.Variable((), square, described("sum by which edits are noticed"))
    ds = xr.Dataset(shown, true_positions(flow.model, flow.model.fields))
    return flow.result(ds.merge(covariance.carried()).merge(more or {}), title)


def mean_square(covariance: Covariance, norm: str) -> float:
    """The expected squared norm of an error."""
    factor = covariance.model.norm(norm).factor
    return sum(float(np.sum(factor(columns) ** 2)) for columns in _columns(covariance))


def _variances(covariance: Covariance) -> dict[str, Array]:
    """The variance of every field: its square, summed over the columns of the root."""
    fields = covariance.model.fields
    totals = {name: np.zeros(field.shape) for name, field in fields.items()}
    for columns in _columns(covariance):
        for name, field in fields.items():
            values = field(columns)
            totals[name] += np.einsum("i...,i...->...", values, values)
    if covariance.is_homogeneous and covariance.model.waves:
        for name, field in fields.items():
            zonal = tuple(index for index, axis in enumerate(field.axes) if axis.waves)
            totals[name][...] = totals[name].mean(axis=zonal, keepdims=True)
    return totals


def _columns(covariance: Covariance) -> Iterator[Array]:
    """Batches of the root's columns.

    For a homogeneous covariance one column carries every wave, so its squares are right only in
    the zonal mean.
    """
    waves = covariance.model.waves if covariance.is_homogeneous else None
    if waves is not None:
        yield covariance.root(waves.units(weighted=True))
        return
    with progress("standard deviations", "vectors", covariance.size) as tick:
        for units in unit_batches(covariance.size):
            yield covariance.root(units)
            tick(len(units))
