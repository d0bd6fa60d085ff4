"""Variational assimilation: the analysis error covariance, and increments.

B is the covariance before the observations, and A the covariance after them. H is the observation
operator, and R the covariance of the observation errors.
"""

from dataclasses import replace

import numpy as np
import xarray as xr
from numpy.typing import ArrayLike

from xsv._progress import progress
from xsv.errors import InputError
from xsv.labelled.conventions.arguments import whole_number
from xsv.labelled.conventions.attributes import described
from xsv.labelled.conventions.times import as_timedeltas
from xsv.labelled.flow.belonging import (
    INCREMENT_SUFFIX,
    Nature,
    leads_after,
    nature_of,
    object_to_linear_map,
    warn_of_unused_increment,
)
from xsv.labelled.flow.flow import Flow, about_forecast, read_flow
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
        Perturbations, as for `propagate`. Evolved ones are observed in the flow at their own time,
        from which the network's lead times then count. Whole states are taken only where H
        gives their true values: on fixed levels, at the analysis time.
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
    model = flow.model
    states = read_perturbations(model, perturbation, or_whole=True)
    are_whole = nature_of(model, perturbation, states) is Nature.WHOLE
    leads = np.zeros(len(states.block))
    if model.traits.is_dimensional and not model.running.is_steady and not are_whole:
        leads = leads_after(ds, model, perturbation, states)

    values: dict[int, Array] = {}  # by row
    for lead in np.unique(leads).tolist() or [0.0]:
        observations = _observations_after(flow, lead, network).seeing_spare()
        if are_whole and not _sees_whole_states(observations):
            object_to_linear_map(states, "the perturbation")
        rows = np.flatnonzero(leads == lead)
        values.update(zip(rows, observations.operator(states.block[rows]), strict=True))
    seen = States(np.array([values[row] for row in range(len(leads))]), states.rows)
    attrs = described("perturbation at the observation, in the units of the variable")
    return xr.DataArray(
        seen.block.reshape(*seen.rows.shape, len(observations)),
        seen.rows.coords,
        dims=(*seen.rows.dims, "obs"),
        name="observed",
        attrs=attrs | observations.attrs,
    )


def _sees_whole_states(observations: Observations) -> bool:
    """Whether the linear operator H gives the true values of a whole state too."""
    model, columns = observations.model, observations.columns
    if model.levels.follow_surface or np.any(columns["time"] > 0):
        return False
    return not any(np.any(model.fields[name].offset) for name in set(columns["variable"]))


def _observations_after(flow: Flow, lead: float, network: xr.Dataset) -> Observations:
    """A network as it sees perturbations that are valid `lead` seconds after a flow."""
    date = flow.date
    if lead and isinstance(date, np.datetime64):
        date = date + as_timedeltas(lead)
    return Observations.read(about_forecast(flow.model, lead), [network], date=date)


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
        Its flow is still the background. As a perturbation it stands for the increment, so
        `flow.sv.forecast(times, perturbation=analysis)` is the forecast from the analysis.

    Examples
    --------
    >>> better = analysis_error.sv.assimilate(sondes)
    >>> round(float((better["u_std"] / analysis_error["u_std"]).min()), 2)
    0.69
    """
    flow = read_flow(covariance)
    prior = read_covariance(covariance, flow.model)
    observations = Observations.read(flow.model, [network], date=flow.date)
    # Wrong departures are refused before the update, which may take long.
    innovations = None if departures is None else _read_departures(departures, len(observations))
    if departures is not None:
        warn_of_unused_increment(covariance, flow.model)
    posterior = updated(prior, observations, rank)

    increments = None
    if innovations is not None:
        increments = _increments(prior, posterior, observations, innovations)
    result = write_covariance(flow, posterior, "Analysis error", increments)
    return result.assign_attrs(observations.attrs)


def updated(prior: Covariance, observations: Observations, rank: int | None = None) -> Covariance:
    """A covariance after more observations: exact, or from `rank` eigenpairs of their Hessian."""
    observations = observations.without_spare()
    if len(observations) == 0:
        return prior
    eigenpairs = None
    if rank is not None:
        observed = observations.whitened @ prior.root
        eigenpairs = _hessian_eigenpairs(observed, whole_number(rank, "rank"))
    return replace(prior, updates=(*prior.updates, Update(observations, eigenpairs)))


def _increments(
    prior: Covariance, posterior: Covariance, observations: Observations, departures: States
) -> xr.Dataset:
    """The analysis increments AHᵀR⁻¹d for some departures d, as `<variable>_increment`."""
    root = posterior.root
    if posterior is not prior and posterior.updates[-1].eigenpairs:
        # Beyond its eigenvectors this A is still B, which would take the departures undamped. So
        # only the part of A along the eigenvectors is used.
        eigenvalues, eigenvectors = posterior.updates[-1].eigenpairs
        root = prior.root @ matrix(eigenvectors.T / np.sqrt(eigenvalues))

    # With W the whitening, WᵀW = R⁻¹ and `whitened` is WH.
    gain = root @ root.T @ observations.whitened.T @ observations.whitening
    increments = departures.mapped(gain)
    model = prior.model
    result = increments.dataset(model, ())
    for name in model.variables:
        field = model.fields[name]
        result[name + INCREMENT_SUFFIX] = increments.variable(field, prefix="increment of ")
    return result


def _hessian_eigenpairs(observed: Operator, rank: int) -> tuple[Array, Array]:
    """The leading eigenvalues of the Hessian I + YᵀY, and its eigenvectors in rows.

    Y is `observed`, which maps control vectors to observations in units of their errors. The
    eigenvectors are the singular vectors of Y, and a singular value s gives the eigenvalue 1 + s².
    """
    controls = Partition.whole(observed.inputs)
    observations = Partition.whole(observed.outputs)
    plain_length = diagonal(np.ones(observed.outputs))
    no_excluded_vectors = np.zeros((0, controls.size))
    problem = Problem([Term(observed, plain_length)], controls, observations, no_excluded_vectors)

    # Beyond the number of observations all eigenvalues are 1, and would change nothing.
    count = min(rank, observed.inputs, observed.outputs)
    with progress("Hessian eigenpairs", "iterations") as tick:
        solution = solve_lanczos(
            problem,
            count,
            tick,
            tol=1e-9,
            rng=np.random.default_rng(0),
            safeguard=True,
            max_runs=controls.size,
        )
    eigenvalues = np.array([1 + triplet.value**2 for triplet in solution.triplets])
    eigenvectors = np.array([triplet.vector for triplet in solution.triplets])
    return eigenvalues, eigenvectors


def _read_departures(departures: ArrayLike, count: int) -> States:
    """Departures from `count` observations, with one row for each point of any extra dimensions."""
    if not isinstance(departures, xr.DataArray):
        departures = xr.DataArray(np.ravel(departures), dims="obs")
    if departures.sizes.get("obs") != count:
        raise InputError(
            f"departures needs a dimension 'obs' with the network's {count} values; it has "
            f"{dict(departures.sizes)}"
        )
    departures = departures.transpose(..., "obs")
    rows = row_numbers(departures.sum("obs"))  # the sum only serves to drop the dimension
    return States(finite_values(departures, "departures").reshape(rows.size, count), rows)
