"""An observing system simulation experiment, which tests a predicted reduction of error.

Analysis errors are drawn as control vectors: white noise that the root of the routine covariance
turns into errors of the state. Y maps control vectors to the extra observations, in units of the
observation errors.
"""

import numpy as np
import xarray as xr

from xsv._limits import require_at_most
from xsv._progress import progress
from xsv.errors import InputError, warn
from xsv.labelled.conventions.arguments import Seed, generator, whole_number
from xsv.labelled.conventions.attributes import described, finish, squared
from xsv.labelled.networks.observations import Observations
from xsv.labelled.networks.reductions import long_names, variance_in_vectors
from xsv.labelled.optimals.vector_set import VectorSet
from xsv.linalg.operators import Array, squared_lengths
from xsv.linalg.update import posterior_root
from xsv.methods.assimilation.hrr import rank_coordinate, read_hessian_vectors

_SAMPLES_AT_ONCE = 50


def simulate(
    svs: xr.Dataset,
    network: xr.Dataset,
    samples: int = 200,
    *,
    nonlinear: bool = False,
    rng: Seed = 0,
) -> xr.Dataset:
    """Measure the reduction that a network achieves, as in Table 2 of Leutbecher (2003).

    Each sample draws a routine analysis error and observation errors, assimilates the network,
    and forecasts with and without it. The flow is the truth.

    Parameters
    ----------
    svs
        Singular vectors whose initial norm is the routine analysis error covariance.
    network
        The extra observations.
    samples
        How many pairs of forecasts to run.
    nonlinear
        Whether to forecast with the nonlinear model rather than the tangent-linear one.
    rng
        The seed or generator of the errors.

    Returns
    -------
    xarray.Dataset
        Along `rank`, for the forecast error projected on the leading evolved vectors: the mean
        `reduction` of its squared norm, which `hrr(method="exact")` predicts, and its `fraction`
        of the mean without the network. `total_reduction` and `total_fraction` are the same for
        the whole error in the region. Each has a `_standard_error`.

    Examples
    --------
    >>> hessian.sv.simulate(sondes, samples=50)["fraction"].values.round(1)
    array([0. , 0.1, 0.1, 0.1])
    """
    whole_number(samples, "samples", 2)
    require_at_most(samples, "SAMPLES", task="the simulation", remedy="take fewer")
    vectors, covariance = read_hessian_vectors(svs)
    if len(vectors.criteria) > 1:
        raise InputError("a simulation needs vectors of one criterion, not of a weighted sum")
    observations = Observations.read(
        vectors.model, [network], date=vectors.flow.date, deadline=vectors.criteria[0].time
    )

    observed = observations.whitened @ covariance.root  # Y
    shrinking = posterior_root(observed, is_large=covariance.is_large)  # F, with FFᵀ = (I + YᵀY)⁻¹
    forecast_errors = _ForecastErrors(vectors, nonlinear)
    forecast_errors.warn_if_vectors_are_confined()

    draws = generator(rng)
    without_network, with_network = [], []
    with progress("simulation", "samples", samples) as tick:
        for start in range(0, samples, _SAMPLES_AT_ONCE):
            count = min(_SAMPLES_AT_ONCE, samples - start)
            noise = draws.standard_normal((count, observed.inputs + observed.outputs))
            analysis_errors, observation_errors = np.split(noise, [observed.inputs], axis=1)

            # The truth cancels from observed minus analysed values, which leaves their errors.
            departures = observation_errors - observed(analysis_errors)
            increments = shrinking(shrinking.T(observed.T(departures)))
            without_network.append(forecast_errors.squared(analysis_errors))
            with_network.append(forecast_errors.squared(analysis_errors + increments))
            tick(count)

    result = _statistics(vectors, np.vstack(without_network), np.vstack(with_network))
    return finish(result, "Simulated reduction of forecast error", samples=samples)


class _ForecastErrors:
    """Forecasts analysis errors, and measures the results as a set of singular vectors does."""

    def __init__(self, vectors: VectorSet, nonlinear: bool) -> None:
        model, criterion = vectors.model, vectors.criteria[0]
        self._vectors = vectors
        self._time = criterion.time
        self._root = vectors.initial_norm.root
        self._tangent = model.propagator(criterion.time)
        self._measure = criterion.measure(model)

        # The evolved vectors at unit length, by (unfolded vector, measured element). Where the
        # region leaves a vector no size, its row is zero and nothing projects on it.
        self._directions = self._measure(vectors.unfolded().evolved)
        lengths = np.linalg.norm(self._directions, axis=1, keepdims=True)
        self._directions /= np.where(lengths > 1e-10 * lengths.max(), lengths, np.inf)

        # Only nonlinear forecasts need the true forecast, to subtract from theirs.
        self._truth = None
        if nonlinear:
            self._truth = model.forecast(model.state[None], [criterion.time])[0]

    def squared(self, control: Array) -> Array:
        """The squared forecast errors of some analysis errors, with one row for each sample.

        A row has the error projected on the leading vectors at each rank, and last the whole error.
        """
        model = self._vectors.model
        initial = self._root(control)
        if self._truth is None:
            final = self._tangent(initial)
        else:
            final = model.forecast(model.state + initial, [self._time])[0] - self._truth
        measured = self._measure(final)
        by_vector = self._vectors.folded_sum((self._directions @ measured.T) ** 2)
        by_rank = np.cumsum(by_vector, axis=0).T  # (sample, rank)
        return np.column_stack([by_rank, squared_lengths(measured)])

    def warn_if_vectors_are_confined(self) -> None:
        """Warn if errors from outside the set's span also end up along its evolved vectors."""
        # With G the map from a control vector to its measured forecast error, a true singular
        # vector v has GᵀGv = σ²v. One run on the sum of the vectors tests them all.
        growth = self._measure @ self._tangent @ self._root
        control = self._vectors.control
        variances = self._vectors.values**2
        actual = growth.T(growth(control.sum(axis=0, keepdims=True)))
        expected = variances @ control
        if np.linalg.norm(actual - expected) > 0.01 * np.linalg.norm(variances):
            warn(
                "these vectors were sought in a subspace, so hrr counts only the errors that start "
                "in it, while the simulation counts all that end along them; the two will differ"
            )


def _statistics(vectors: VectorSet, without_network: Array, with_network: Array) -> xr.Dataset:
    """The mean reduction and fraction, from two arrays as `_ForecastErrors.squared` gives them."""
    removed = without_network - with_network
    reduction = removed.mean(axis=0)
    routine = without_network.mean(axis=0)
    fraction = reduction / routine
    # The fraction is a ratio of two means. To first order it scatters as the mean of these does.
    fraction_terms = (removed - fraction * without_network) / routine

    units = squared(vectors.units)
    return xr.Dataset(coords={"rank": rank_coordinate(vectors)}).assign(
        _with_standard_error("reduction", units, reduction, removed)
        | _with_standard_error("fraction", "1", fraction, fraction_terms)
    )


def _with_standard_error(
    name: str, units: str, mean: Array, samples: Array
) -> dict[str, xr.Variable]:
    """The variables for one statistic and its standard error, by rank and for the whole error."""
    standard_error = samples.std(axis=0, ddof=1) / np.sqrt(len(samples))
    variables = {}
    in_vectors = long_names(variance_in_vectors("rank"))[name]
    in_all = long_names("the whole forecast error variance")[name]
    for key, prefix, values in (
        (name, "realised", mean),
        (f"{name}_standard_error", "standard error of realised", standard_error),
    ):
        by_rank = described(f"{prefix} {in_vectors}", units)
        of_whole = described(f"{prefix} {in_all}", units)
        variables[key] = xr.Variable("rank", values[:-1], by_rank)
        variables[f"total_{key}"] = xr.Variable((), values[-1], of_whole)
    return variables
