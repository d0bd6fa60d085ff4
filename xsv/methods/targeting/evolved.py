"""Targeting with background errors that have evolved (Frame 2006, chapter 5)."""

from collections.abc import Iterator
from typing import Literal

import numpy as np
import xarray as xr

from xsv.errors import InputError, warn
from xsv.labelled.conventions.arguments import one_of, positive
from xsv.labelled.conventions.attributes import finish, squared
from xsv.labelled.conventions.times import Clock, Time
from xsv.labelled.flow.comparing import require_same_grid, same_equations
from xsv.labelled.flow.flow import Flow, bare_flow, read_flow
from xsv.labelled.flow.states import to_grid
from xsv.labelled.networks.observations import Observations
from xsv.labelled.networks.reductions import report
from xsv.labelled.networks.sets import Networks, NetworkSet
from xsv.labelled.optimals.covariance import Covariance
from xsv.labelled.optimals.criteria import NamedNorm, read_initial_norm
from xsv.labelled.optimals.vector_set import VectorSet, require_optimal
from xsv.labelled.optimals.vectors import read_vectors
from xsv.labelled.space import geometry
from xsv.labelled.space.regions import Region
from xsv.linalg.operators import Array
from xsv.linalg.update import explicit
from xsv.methods.assimilation.background import background_error
from xsv.methods.assimilation.moments import mean_square
from xsv.methods.vectors.solve import solve
from xsv.models.capabilities import FullModel

Responses = Iterator[tuple[Array, Array, Array]]
"""For each network: the gain on each aspect, what it sees of each error, and its own variances."""


def evolved_targeting(
    svs: xr.Dataset,
    networks: Networks,
    lead: Time,
    *,
    response: Literal["projection", "diagonal", "3dvar"] | None = None,
    covariance: xr.Dataset | None = None,
    weight: float = 1.0,
    observation_error: bool = False,
    n: int | Literal["all"] | None = None,
    region: Region | None = None,
    variance: float | None = None,
    earlier: xr.Dataset | None = None,
) -> xr.Dataset:
    """The variance that observations remove from errors that have grown for some time before.

    Errors that were white `lead` earlier are represented by a second set of singular vectors,
    evolved to the observing time. The assimilation does not know their covariance, so the
    reduction, eq. 5.25 of Frame (2006), can be negative.

    Parameters
    ----------
    svs
        Singular vectors from the observing to the verifying time.
    networks
        One network, or a mapping from names to networks.
    lead
        How long the background errors have evolved.
    response
        How the assimilation responds: "3dvar", BHᵀ(R + HBHᵀ)⁻¹H (eq. 5.24); "diagonal", the same
        with only the diagonal of the bracket (5.30); or "projection", which corrects the state at
        the grid points nearest to the observations and nowhere else (5.31). The default is the
        projection, with a warning: it heeds neither the observations' errors nor their variables.
    covariance
        The B that "3dvar" and "diagonal" assume. The default is `background_error()`.
    weight
        The share c of the error that a projection corrects.
    observation_error
        Whether to count the variance that observation errors add, which the thesis leaves out.
    n, region
        The size and final region of the second set. By default it is complete for the Eady model
        or without a lead, and otherwise as large as `svs`.
    variance
        The mean squared norm to which the background errors are scaled. The default is the
        dimension of the model for a projection, as in the thesis, and otherwise that of B.
    earlier
        The flow `lead` before, whose forecast must be the flow of `svs`. By default the model
        runs backward to find it.

    Returns
    -------
    xarray.Dataset
        As from `hrr`, without `rank`.

    Examples
    --------
    >>> column = xsv.network(x=5000, z=eady["z"], variable="psi", error=1)
    >>> gain = waves.sv.evolved_targeting(column, "12h", response="projection")
    """
    used = one_of(response or "projection", "response", ("projection", "diagonal", "3dvar"))
    if covariance is not None if used == "projection" else weight != 1:
        unused = "covariance" if used == "projection" else "weight"
        warn(f"{unused}= is ignored by the response {used!r}")
    vectors, share = require_optimal(read_vectors(svs)), positive(weight, "weight")
    if not isinstance(covariance, xr.Dataset | None):
        raise InputError("covariance must come from background_error or assimilate")
    model, start = vectors.model, vectors.initial_norm
    norm = start.name if isinstance(start, NamedNorm) else vectors.criteria[0].norm
    extra = NetworkSet.read(model, networks, date=vectors.flow.date).before(
        vectors.verification_time
    )
    length = Clock(model).read(lead, "lead")
    if n is None:
        n = "all" if model.traits.explicit or not length else len(vectors)
    elif n != "all" and not length and region is None:
        raise InputError("without a lead no error leads the others, so n must be 'all'")

    before = _earlier_flow(vectors.flow, length, earlier)
    errors = read_vectors(solve(before, lead, n, norm=norm, region=region)).unfolded().evolved
    aspects = _gradients(vectors.unfolded())
    projected, size = aspects @ errors.T, np.sum(model.norm(norm).factor(errors) ** 2)

    def scored(networks: NetworkSet, response: str) -> xr.Dataset:
        if response == "projection":
            usual = float(model.state.size)
            responses = _projections(networks, share * aspects, errors, observation_error)
        else:
            assumed = read_initial_norm(
                model, background_error(svs) if covariance is None else covariance
            )
            assert isinstance(assumed, Covariance)
            usual = mean_square(assumed, norm)
            responses = _variational(networks, aspects, errors, assumed, response)
        scale = (usual if variance is None else positive(variance, "variance")) / size
        reductions = []
        for gain, seen, own in responses:
            removed = 2 * np.sum(gain @ projected * seen) - np.sum(gain @ gain.T * (seen @ seen.T))
            added = np.sum(own[:, None] * gain**2) if observation_error else 0.0
            reductions.append(scale * removed - added)
        routine = xr.DataArray(scale * np.sum(projected**2))
        units = squared(model.norm(vectors.criteria[0].norm).units)
        return report(routine, np.array(reductions), networks, units)

    result = scored(extra, used)
    if response is None:
        fractions = np.ravel(result["fraction"])
        best = NetworkSet(extra.joined.take(extra.rows[fractions.argmax()]), 1)
        warn(
            "the default response, a projection, ignores the observations' errors and variables: "
            f"the best network removes {100 * fractions.max():.3g} % by it, and "
            f"{100 * scored(best, '3dvar')['fraction']:.3g} % by 3D-Var; pass response='3dvar', or "
            "'projection' for the experiment of Frame (2006)"
        )
    return finish(result, "Targeting with evolved background errors", response=used)


def _earlier_flow(flow: Flow, lead: float, earlier: xr.Dataset | None) -> xr.Dataset:
    """The flow at the start of the trajectory that passes through `flow` after `lead`."""
    model = flow.model
    if earlier is not None:
        before = read_flow(earlier).model
    elif model.traits.is_linear or not lead:
        return bare_flow(flow)
    else:
        before = model.starting_from(model.running.hindcast(lead))
    require_same_grid(before, model, "the two flows")
    # Tangent and adjoint functions alone leave no way to follow the trajectory.
    if before.traits.has_forecast:
        arrived = before.forecast(before.state[None], [lead])[0, 0]
        if not same_equations(before, model) or np.linalg.norm(
            arrived - model.state
        ) > 1e-3 * np.linalg.norm(model.state):
            cause = (
                "running backward fails"
                if earlier is None
                else "the earlier flow does not lead here"
            )
            raise InputError(
                f"{cause} over {Clock(model).words(lead)}; solve on earlier.sv.forecast(lead), and "
                "pass earlier="
            )
    return bare_flow(Flow(before, {}))


def _gradients(vectors: VectorSet) -> Array:
    """For each vector, what gives an initial error's final projection on it: σE₀v."""
    if isinstance(vectors.initial_norm, NamedNorm):
        factor = vectors.model.norm(vectors.initial_norm.name).factor
        return factor.T(vectors.values[:, None] * vectors.control)
    if len(vectors.criteria) > 1:
        raise InputError("Hessian singular vectors of several criteria are not supported here")
    # A covariance has no inverse to offer, but σ²E₀v = MᵀEMv.
    measure = vectors.criteria[0].measure(vectors.model)
    backward = (measure @ vectors.model.propagator(vectors.criteria[0].time)).T
    values = np.where(vectors.values > 1e-10 * vectors.values.max(), vectors.values, np.inf)
    return backward(measure(vectors.evolved) / values[:, None])


def _variational(
    networks: NetworkSet, aspects: Array, errors: Array, assumed: Covariance, response: str
) -> Responses:
    in_control, seen = assumed.root.T(aspects), networks.joined.whitened(errors).T
    for rows, own in zip(networks.rows, networks, strict=True):
        observed = explicit(own.whitened @ assumed.root)
        bracket, signal = np.eye(len(own)) + observed @ observed.T, observed @ in_control.T
        if response == "diagonal":
            # The diagonal is that of the observations themselves, which whitening has mixed.
            mix = np.linalg.inv(explicit(own.whitening))
            gain = mix.T @ (mix @ signal / np.vecdot(mix @ bracket, mix)[:, None])
        else:
            gain = np.linalg.solve(bracket, signal)
        yield gain, seen[rows], np.ones(len(own))


def _projections(
    networks: NetworkSet, aspects: Array, errors: Array, with_errors: bool
) -> Responses:
    observations = networks.joined
    model, columns = observations.model, observations.columns
    if columns["time"].any():
        raise InputError(
            "a projection acts at the observing time, so observations can have no time"
        )
    is_direct = np.isin(columns["variable"], model.variables).all()
    if with_errors and (not is_direct or observations.correlated_groups()):
        raise InputError(
            f"with observation errors, a projection needs uncorrelated observations of "
            f"{', '.join(model.variables)}; use response='3dvar' for others"
        )
    points = _nearest_points(model, observations)
    gains, values = model.from_grid.T(aspects).T, to_grid(model)(errors).T
    for rows in networks.rows:
        row, variable = np.nonzero(points[rows] >= 0)
        unique, which = np.unique(points[rows][row, variable], return_inverse=True)
        # Several observations of one point are averaged.
        own = np.bincount(which, columns["error"][rows][row] ** 2) / np.bincount(which) ** 2
        yield gains[unique], values[unique], own


def _nearest_points(model: FullModel, observations: Observations) -> Array:
    """By observation and variable of the model, the grid value that it corrects, or -1."""
    columns, start, points = observations.observer.on_grid(observations.columns), 0, []
    derived = ~np.isin(columns["variable"], model.variables)
    for name in model.variables:
        field = model.fields[name]
        cells = [geometry.nearest(a.values, columns[a.name], a.period) for a in field.axes]
        index = start + np.ravel_multi_index(cells, field.shape)
        is_meant = (derived | (columns["variable"] == name)) & ~observations.unseen
        points.append(np.where(is_meant, index, -1))
        start += field.operator.outputs
    return np.column_stack(points)
