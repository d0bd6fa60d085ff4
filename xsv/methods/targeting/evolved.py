"""Targeting with background errors that have evolved (Frame 2006, chapter 5).

A background is itself a short forecast, so its errors have begun to grow by the observing time. The
method assumes that errors of every shape were equally likely some time before, which is the lead.
The singular vectors of the lead, evolved to its end, then stand for the background errors.
"""

from dataclasses import dataclass
from typing import Literal

import numpy as np
import xarray as xr

from xsv.errors import InputError, warn
from xsv.labelled.conventions.arguments import one_of, positive
from xsv.labelled.conventions.attributes import finish, squared
from xsv.labelled.conventions.times import Clock, Time
from xsv.labelled.flow.comparing import require_same_grid, same_equations
from xsv.labelled.flow.flow import Flow, bare_flow, read_flow
from xsv.labelled.networks.reductions import report, variance_in_vectors
from xsv.labelled.networks.sets import Networks, NetworkSet
from xsv.labelled.optimals.covariance import Covariance
from xsv.labelled.optimals.criteria import NamedNorm, read_initial_norm
from xsv.labelled.optimals.vector_set import VectorSet, require_optimal
from xsv.labelled.optimals.vectors import read_vectors
from xsv.labelled.space.regions import Region
from xsv.linalg.operators import Array
from xsv.methods.assimilation.background import background_error
from xsv.methods.assimilation.moments import mean_square
from xsv.methods.targeting.responses import projection_responses, variational_responses
from xsv.methods.vectors.solve import solve
from xsv.models.capabilities import FullModel

_RESPONSES = ("projection", "diagonal", "3dvar")

_ARRIVAL_TOLERANCE = 1e-3
"""By what share of its size the forecast from the earlier flow may miss the vectors' flow."""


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
    response_used = one_of(response or "projection", "response", _RESPONSES)
    if response_used == "projection" and covariance is not None:
        warn(f"covariance= is ignored by the response {response_used!r}")
    if response_used != "projection" and weight != 1:
        warn(f"weight= is ignored by the response {response_used!r}")
    vectors = require_optimal(read_vectors(svs))
    weight = positive(weight, "weight")
    if not isinstance(covariance, xr.Dataset | None):
        raise InputError("covariance must come from background_error or assimilate")
    network_set = NetworkSet.read(
        vectors.model, networks, date=vectors.flow.date, deadline=vectors.verification_time
    )

    experiment = _Experiment(
        svs=svs,
        vectors=vectors,
        errors=_evolved_errors(vectors, lead, n, region, earlier),
        aspects=_gradients(vectors.unfolded()),
        covariance=covariance,
        weight=weight,
        variance=variance,
        observation_error=observation_error,
    )
    result = experiment.run(network_set, response_used)
    if response is None:
        _warn_of_projection(experiment, network_set, result)
    return finish(result, "Targeting with evolved background errors", response=response_used)


@dataclass(frozen=True, eq=False)
class _Experiment:
    """All that is needed to score networks. The last four fields are the user's arguments."""

    svs: xr.Dataset
    vectors: VectorSet
    errors: Array
    """The background errors, one in each row, before they are scaled to their variance."""
    aspects: Array
    """The `_gradients` of the vectors."""
    covariance: xr.Dataset | None
    weight: float
    variance: float | None
    observation_error: bool

    def run(self, networks: NetworkSet, response_name: str) -> xr.Dataset:
        """The variance that each network removes, if the assimilation responds in some way."""
        model = self.vectors.model
        norm = _error_norm(self.vectors)
        if response_name == "projection":
            variance = float(model.state.size)
            responses = projection_responses(
                networks,
                self.weight * self.aspects,
                self.errors,
                with_observation_errors=self.observation_error,
            )
        else:
            assumed = self._assumed_covariance()
            variance = mean_square(assumed, norm)
            responses = variational_responses(
                networks, self.aspects, self.errors, assumed, diagonal=response_name == "diagonal"
            )
        if self.variance is not None:
            variance = positive(self.variance, "variance")
        # This factor on any variance of the errors gives them the mean squared norm `variance`.
        scale = variance / np.sum(model.norm(norm).factor(self.errors) ** 2)

        error_aspects = self.aspects @ self.errors.T
        reductions = []
        for response in responses:
            reduction = scale * response.variance_removed(error_aspects)
            if self.observation_error:
                reduction -= response.variance_added()
            reductions.append(reduction)
        routine = xr.DataArray(scale * np.sum(error_aspects**2))
        units = squared(model.norm(self.vectors.criteria[0].norm).units)
        whole = variance_in_vectors(len(self.vectors))
        return report(routine, np.array(reductions), networks, units, whole)

    def _assumed_covariance(self) -> Covariance:
        """The B that the assimilation believes in."""
        covariance = background_error(self.svs) if self.covariance is None else self.covariance
        assumed = read_initial_norm(self.vectors.model, covariance)
        assert isinstance(assumed, Covariance)
        return assumed


def _warn_of_projection(experiment: _Experiment, networks: NetworkSet, result: xr.Dataset) -> None:
    """Tell a user who named no response what 3D-Var would make of the best network."""
    fractions = np.ravel(result["fraction"])
    best_rows = networks.rows[fractions.argmax()]
    by_3dvar = experiment.run(NetworkSet(networks.joined.take(best_rows), 1), "3dvar")
    whole = variance_in_vectors(len(experiment.vectors))
    warn(
        "the default response, a projection, ignores the observations' errors and variables: "
        f"the best network removes {100 * fractions.max():.3g} % of {whole} by it, and "
        f"{100 * by_3dvar['fraction']:.3g} % by 3D-Var; pass response='3dvar', or "
        "'projection' for the experiment of Frame (2006)"
    )


def _error_norm(vectors: VectorSet) -> str:
    """The norm in which errors were white: the initial one, unless that is a covariance."""
    if isinstance(vectors.initial_norm, NamedNorm):
        return vectors.initial_norm.name
    return vectors.criteria[0].norm


def _evolved_errors(
    vectors: VectorSet,
    lead: Time,
    n: int | Literal["all"] | None,
    region: Region | None,
    earlier: xr.Dataset | None,
) -> Array:
    """The evolved singular vectors of the lead, which ends where the user's vectors start."""
    model = vectors.model
    duration = Clock(model).read(lead, "lead")
    if n is None:
        n = "all" if model.traits.explicit or not duration else len(vectors)
    elif n != "all" and not duration and region is None:
        raise InputError("without a lead no error leads the others, so n must be 'all'")
    start = _earlier_flow(vectors.flow, duration, earlier)
    second_set = solve(start, lead, n, norm=_error_norm(vectors), region=region)
    return read_vectors(second_set).unfolded().evolved


def _earlier_flow(flow: Flow, lead: float, earlier: xr.Dataset | None) -> xr.Dataset:
    """The flow at the start of the trajectory that arrives at `flow` after the lead."""
    model = flow.model
    if earlier is not None:
        start = read_flow(earlier).model
        failure = "the earlier flow does not lead here"
    elif model.traits.is_linear or not lead:  # the flow was the same then
        return bare_flow(flow)
    else:
        start = model.starting_from(model.running.hindcast(lead))
        failure = "running backward fails"
    require_same_grid(start, model, "the two flows")
    # Tangent and adjoint functions alone leave no way to follow the trajectory.
    if start.traits.has_forecast and not _arrives(start, model, lead):
        raise InputError(
            f"{failure} over {Clock(model).words(lead)}; solve on earlier.sv.forecast(lead), and "
            "pass earlier="
        )
    return bare_flow(Flow(start, {}))


def _arrives(start: FullModel, end: FullModel, lead: float) -> bool:
    """Whether a forecast from the basic state of one model gives that of another."""
    forecast = start.forecast(start.state[None], [lead])[0, 0]
    if not same_equations(start, end):
        return False
    misses = np.linalg.norm(forecast - end.state) > _ARRIVAL_TOLERANCE * np.linalg.norm(end.state)
    return not misses


def _gradients(vectors: VectorSet) -> Array:
    """The row σE₀v for each vector v, where E₀ is the metric of the initial norm.

    Its product with an initial error is the forecast error's component along the evolved vector.
    """
    model = vectors.model
    if isinstance(vectors.initial_norm, NamedNorm):
        factor = model.norm(vectors.initial_norm.name).factor
        return factor.T(vectors.values[:, None] * vectors.control)
    if len(vectors.criteria) > 1:
        raise InputError("Hessian singular vectors of several criteria are not supported here")
    # E₀ is the inverse of a covariance, which is not at hand. But σ²E₀v = MᵀEMv, where M is the
    # propagator and E the final metric.
    criterion = vectors.criteria[0]
    measure = criterion.measure(model)
    backward = (measure @ model.propagator(criterion.time)).T
    # Dividing by infinity gives no gradient to a vector whose σ is only rounding.
    is_significant = vectors.values > 1e-10 * vectors.values.max()
    divisors = np.where(is_significant, vectors.values, np.inf)
    return backward(measure(vectors.evolved) / divisors[:, None])
