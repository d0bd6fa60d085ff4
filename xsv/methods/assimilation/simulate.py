"""An observing system simulation experiment that checks a predicted reduction."""

import numpy as np
import xarray as xr

from xsv._limits import require_at_most
from xsv._progress import progress
from xsv.errors import InputError, warn
from xsv.labelled.conventions.arguments import Seed, generator, whole_number
from xsv.labelled.conventions.attributes import described, finish, squared
from xsv.labelled.networks.observations import Observations
from xsv.labelled.optimals.vector_set import VectorSet
from xsv.linalg.operators import Array, Operator, squared_lengths
from xsv.linalg.update import posterior_root
from xsv.methods.assimilation.hrr import rank_coordinate, read_hessian_vectors

_BATCH = 50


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
    require_at_most(
        whole_number(samples, "samples", 2), "SAMPLES", task="the simulation", remedy="take fewer"
    )
    vectors, covariance = read_hessian_vectors(svs)
    if len(vectors.criteria) > 1:
        raise InputError("a simulation needs vectors of one criterion, not of a weighted sum")
    model, criterion = vectors.model, vectors.criteria[0]
    observations = Observations.read(model, [network], date=vectors.flow.date).before(
        criterion.time
    )
    observed = observations.whitened @ covariance.root
    shrinking, measure = (
        posterior_root(observed, is_large=covariance.is_large),
        criterion.measure(model),
    )
    # Where the region leaves a vector no size, nothing projects on it.
    axes = measure(vectors.unfolded().evolved)
    lengths = np.linalg.norm(axes, axis=1, keepdims=True)
    axes /= np.where(lengths > 1e-10 * lengths.max(), lengths, np.inf)

    tangent = model.propagator(criterion.time)
    _warn_if_confined(vectors, measure @ tangent @ covariance.root)
    if nonlinear:
        truth = model.forecast(model.state[None], [criterion.time])[0]

    def sizes(control: Array) -> Array:
        """Squared forecast errors by sample: projected at each rank, and then whole."""
        errors = covariance.root(control)
        final = measure(
            model.forecast(model.state + errors, [criterion.time])[0] - truth
            if nonlinear
            else tangent(errors)
        )
        projected = np.cumsum(vectors.folded_sum((axes @ final.T) ** 2), axis=0).T
        return np.column_stack([projected, squared_lengths(final)])

    draws = generator(rng)
    without, with_network = [], []
    with progress("simulation", "samples", samples) as tick:
        for start in range(0, samples, _BATCH):
            shape = (min(_BATCH, samples - start), observed.inputs + observed.outputs)
            control, noise = np.split(draws.standard_normal(shape), [observed.inputs], axis=1)
            increment = shrinking(shrinking.T(observed.T(noise - observed(control))))
            without.append(sizes(control))
            with_network.append(sizes(control + increment))
            tick(len(control))

    before = np.vstack(without)
    removed = before - np.vstack(with_network)
    fraction = removed.mean(axis=0) / before.mean(axis=0)
    scatter = (removed - fraction * before) / before.mean(axis=0)  # of a ratio, to first order
    result = xr.Dataset(coords={"rank": rank_coordinate(vectors)})
    for name, meaning, units, mean, spread in (
        ("reduction", "realised reduction", squared(vectors.units), removed.mean(axis=0), removed),
        ("fraction", "realised fraction removed", "1", fraction, scatter),
    ):
        error = spread.std(axis=0, ddof=1) / np.sqrt(samples)
        for suffix, prefix, values in (
            ("", "", mean),
            ("_standard_error", "standard error of ", error),
        ):
            result[name + suffix] = ("rank", values[:-1], described(prefix + meaning, units))
            whole = described(f"{prefix}{meaning}, for the whole error", units)
            result[f"total_{name}{suffix}"] = ((), values[-1], whole)
    return finish(result, "Simulated reduction of forecast error", samples=samples)


def _warn_if_confined(vectors: VectorSet, growth: Operator) -> None:
    """Say so if errors from outside the set's span also end up along its evolved vectors."""
    control, squares = vectors.control, vectors.values**2
    product = growth.T(growth(control.sum(axis=0, keepdims=True)))
    if np.linalg.norm(product - squares @ control) > 0.01 * np.linalg.norm(squares):
        warn(
            "these vectors were sought in a subspace, so hrr counts only the errors that start in "
            "it, while the simulation counts all that end along them; the two will differ"
        )
