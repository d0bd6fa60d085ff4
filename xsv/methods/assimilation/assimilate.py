"""Variational assimilation: the analysis error covariance, and increments."""

from dataclasses import replace

import numpy as np
import xarray as xr
from numpy.typing import ArrayLike

from xsv._progress import progress
from xsv.errors import InputError
from xsv.labelled.conventions.arguments import whole_number
from xsv.labelled.conventions.attributes import described
from xsv.labelled.flow.flow import read_flow
from xsv.labelled.flow.states import Labelled, States, row_numbers
from xsv.labelled.networks.observations import Observations
from xsv.labelled.optimals.covariance import Covariance, Update, read_covariance
from xsv.labelled.space.grid import finite_values
from xsv.linalg.lanczos import solve_lanczos
from xsv.linalg.operators import Array, Operator, diagonal, matrix
from xsv.linalg.problem import Problem, Term
from xsv.linalg.sectors import Partition
from xsv.methods.assimilation.background import write_covariance
from xsv.methods.dynamics.inputs import read_perturbations


def observe(ds: xr.Dataset, perturbation: Labelled, network: xr.Dataset) -> xr.DataArray:
    """What a network would see of perturbations: the observation operator H.

    Interpolation is cubic in the horizontal and linear in height or log pressure. For an
    observation after the analysis time, the tangent-linear model runs first.

    Parameters
    ----------
    ds
        A flow, or any result that carries one.
    perturbation
        Perturbations at time zero, as for `propagate`.
    network
        The observations.

    Returns
    -------
    xarray.DataArray
        Values along `obs`, each in the units of its variable, and along any extra dimensions.
        Those that the model cannot see are zero, and counted in `attrs["observations_left_out"]`.

    Examples
    --------
    >>> flow.sv.observe(noise, sondes).sizes["obs"]
    18
    """
    flow = read_flow(ds)
    observations = Observations.read(flow.model, [network], date=flow.date)
    seen = read_perturbations(flow.model, perturbation).mapped(observations.operator)
    return xr.DataArray(
        seen.block.reshape(*seen.rows.shape, seen.block.shape[1]),
        seen.rows.coords,
        dims=(*seen.rows.dims, "obs"),
        name="observed",
        attrs=described("perturbation at the observation, in the units of the variable")
        | observations.attrs,
    )


def assimilate(
    covariance: xr.Dataset,
    network: xr.Dataset,
    *,
    rank: int | None = None,
    departures: ArrayLike | None = None,
) -> xr.Dataset:
    """The analysis error covariance A = (B⁻¹ + HᵀR⁻¹H)⁻¹, the inverse of the Hessian.

    This is 3D-Var, or strong-constraint 4D-Var if observations have times. B is never inverted.

    Parameters
    ----------
    covariance
        B, or an earlier A.
    network
        The observations.
    rank
        Use only this many leading eigenpairs of the Hessian in control space (Leutbecher 2003,
        eq. 32). The default is exact.
    departures
        Observed minus background values along `obs`. A DataArray may have extra dimensions.

    Returns
    -------
    xarray.Dataset
        A covariance with `<field>_std`, which is computed when it is first read or saved. With
        `departures` it also holds the analysis increment AHᵀR⁻¹d as `psi_increment`; with `rank`,
        the part of it along the eigenvectors, which leaves the error that the covariance states.

    Examples
    --------
    >>> better = analysis_error.sv.assimilate(sondes)
    >>> round(float((better["u_std"] / analysis_error["u_std"]).min()), 2)
    0.69
    """
    flow = read_flow(covariance)
    model = flow.model
    prior = read_covariance(covariance, model)
    observations = Observations.read(model, [network], date=flow.date)
    given = None if departures is None else _read_departures(departures, len(observations))
    posterior = updated(prior, observations, rank)

    increments = xr.Dataset()
    if given is not None:
        spread = posterior.root @ posterior.root.T
        if posterior is not prior and (eigenpairs := posterior.updates[-1].eigenpairs):
            # Beyond its eigenvectors this A is still B, which would take the departures undamped.
            values, vectors = eigenpairs
            leading = prior.root @ matrix(vectors.T / np.sqrt(values))
            spread = leading @ leading.T
        states = given.mapped(spread @ observations.whitened.T @ observations.whitening)
        increments = states.dataset(model, ())
        for name in model.variables:
            increments[f"{name}_increment"] = states.variable(
                model.fields[name], prefix="increment of "
            )
    return write_covariance(flow, posterior, "Analysis error", increments).assign_attrs(
        observations.attrs
    )


def updated(prior: Covariance, observations: Observations, rank: int | None = None) -> Covariance:
    """A covariance after one more network."""
    if not len(observations):
        return prior
    eigenpairs = None
    if rank is not None:
        eigenpairs = _hessian(observations.whitened @ prior.root, whole_number(rank, "rank"))
    return replace(prior, updates=(*prior.updates, Update(observations, eigenpairs)))


def _hessian(observed: Operator, rank: int) -> tuple[Array, Array]:
    """The leading eigenpairs of I + YᵀY. Beyond the number of observations, all are 1."""
    space, image = Partition.whole(observed.inputs), Partition.whole(observed.outputs)
    term = Term(observed, diagonal(np.ones(observed.outputs)))
    with progress("Hessian eigenpairs", "iterations") as tick:
        triplets = solve_lanczos(
            Problem([term], space, image, np.zeros((0, space.size))),
            min(rank, observed.inputs, observed.outputs),
            tick,
            tol=1e-9,
            rng=np.random.default_rng(0),
            safeguard=True,
            max_runs=space.size,
        ).triplets
    return np.array([1 + t.value**2 for t in triplets]), np.array([t.vector for t in triplets])


def _read_departures(departures: ArrayLike, count: int) -> States:
    if not isinstance(departures, xr.DataArray):
        departures = xr.DataArray(np.ravel(departures), dims="obs")
    if departures.sizes.get("obs") != count:
        raise InputError(
            f"departures needs a dimension 'obs' with the network's {count} values; it has "
            f"{dict(departures.sizes)}"
        )
    departures = departures.transpose(..., "obs")
    rows = row_numbers(departures.sum("obs"))
    return States(finite_values(departures, "departures").reshape(rows.size, count), rows)
