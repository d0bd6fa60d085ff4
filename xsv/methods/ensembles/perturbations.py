"""Initial perturbations for an ensemble, sampled in the span of singular vectors."""

from collections.abc import Sequence

import numpy as np
import scipy
import xarray as xr

from xsv.errors import InputError, warn
from xsv.labelled.conventions.arguments import Seed, generator, positive, whole_number
from xsv.labelled.conventions.attributes import described, numbered, realizations
from xsv.labelled.conventions.times import Clock, Time
from xsv.labelled.flow.states import Labelled, States, require_states
from xsv.labelled.optimals.criteria import Criterion
from xsv.labelled.optimals.kinds import FORCING, FORCING_TIME
from xsv.labelled.optimals.vectors import Sets
from xsv.labelled.space import geometry
from xsv.labelled.space.grid import model_axes
from xsv.labelled.space.regions import Region
from xsv.linalg.operators import Array, Operator, squared_lengths
from xsv.methods.dynamics.inputs import read_perturbations
from xsv.methods.dynamics.sizes import excess
from xsv.methods.ensembles.directions import Amplitude, Directions, read_directions
from xsv.methods.vectors.variance import chosen_criteria
from xsv.models.capabilities import FullModel

_TRUNCATION = 3.0
"""The Gaussian of the coefficients is cut off at this many standard deviations."""

_SWAMPING_RATIO = 3.0
"""Evolved vectors that are more than this many times as large as the initial ones swamp them."""


def perturbations(
    svs: Sets,
    members: int = 50,
    amplitude: Amplitude = 1.0,
    rng: Seed = 0,
    *,
    evolved: Sets | None = None,
    evolved_amplitude: float | Sequence[float] = 1.0,
) -> xr.Dataset:
    """Random combinations Σαᵢvᵢ of singular vectors, in plus-minus pairs.

    Each α comes from a Gaussian that is truncated at three standard deviations, which leaves it
    97.3 % of its variance (Leutbecher and Palmer 2008). Both phases of a wave are sampled.

    Parameters
    ----------
    svs
        A set, or for `xsv.perturbations` a list of mutually orthogonal sets of one flow. Dry
        and moist sets of one analysis give perturbations of the moist flow. Forcing vectors give
        the `forcing` of `ensemble`.
    members
        An even number. Each even member is the opposite of the one before.
    amplitude
        The width of the Gaussian: a number, one for each set of a list, or a mapping from the
        `set` labels of a combined set. The default of 1 suits Hessian singular vectors. A unit of
        energy is far more than an analysis error, so other sets need less; see `calibrate`.
    rng
        The seed or generator. More members leave the first ones as they were.
    evolved
        Sets from an earlier time, whose evolved vectors are sampled too, scaled to unit norm.
    evolved_amplitude
        Their width: a number, or one for each set.

    Returns
    -------
    xarray.Dataset
        `psi` along `realization`, and the `coefficient` of each `vector`.

    Examples
    --------
    >>> svs.sv.perturbations(10, amplitude=0.1)["psi"].dims
    ('realization', 'level', 'lat', 'lon')
    """
    if whole_number(members, "members", 2) % 2:
        raise InputError(f"members come in plus-minus pairs, so {members} must be even")
    directions = read_directions(svs, amplitude, evolved, evolved_amplitude)
    first_set = directions.first_set
    model = first_set.model
    if directions.evolved_count:
        _warn_if_swamped(directions)
    require_states(model, members, "fewer members")

    direction_count = len(directions.widths)
    draws = _truncated_gaussian(generator(rng), (members // 2, direction_count))
    coefficients = directions.widths * draws  # (pair, direction)
    states = States.along(_with_opposites(coefficients @ directions.vectors), realizations(members))
    if too_large := excess(model, states.block[::2]):  # one of each pair is enough
        warn(
            f"these perturbations are unrealistically large: they reach {too_large.description}; "
            f"multiply the amplitudes by {too_large.factor:.2g}, or calibrate them"
        )

    result = states.dataset(model, model.variables)
    result["coefficient"] = xr.DataArray(
        _with_opposites(coefficients),
        {"vector": numbered("vector", direction_count, "sampled vector, each phase counted")},
        dims=("realization", "vector"),
        attrs=described("coefficient of the vector"),
    )
    if first_set.kind == FORCING:
        meaning = "time over which the tendency sums to these fields"
        result.coords[FORCING_TIME] = Clock(model).variable((), first_set.times[0], meaning)
    return first_set.flow.result(result, "Ensemble perturbations")


def calibrate(
    svs: Sets,
    error: float | Labelled,
    time: Time | None = None,
    *,
    norm: str | None = None,
    region: Region | None = None,
    amplitude: Amplitude = 1.0,
    evolved: Sets | None = None,
    evolved_amplitude: float | Sequence[float] = 1.0,
) -> float:
    """The factor on the amplitudes that makes an ensemble's spread match an error.

    The spread is the expected root-mean-square norm of a perturbation, evolved linearly.

    Parameters
    ----------
    svs, amplitude, evolved, evolved_amplitude
        As for `perturbations`.
    error
        Forecast errors, or their size as a mean over the region: in the kinetic norm, 2 means
        2 m s-1 in each wind component there. A result of `norm` for the same region serves too.
    time, norm, region
        Where to match. Each is by default the first set's own; `time="0h"` matches at the start.

    Returns
    -------
    float
        The factor.

    Examples
    --------
    >>> amplitude = svs.sv.calibrate(2.0)  # a spread of 2 m/s at 48 h
    >>> added = svs.sv.perturbations(10, amplitude)
    """
    directions = read_directions(svs, amplitude, evolved, evolved_amplitude)
    first_set = directions.first_set
    model = first_set.model
    criteria, _ = chosen_criteria(first_set, time, norm, region)
    if len(criteria) > 1:
        raise InputError("the set has several criteria; give the time, norm and region to match at")
    criterion = criteria[0]
    measure = criterion.measure(model)
    error_size = positive(_size_of_error(model, criterion, measure, error), "error")

    if first_set.kind == FORCING:
        tendencies = directions.vectors / first_set.times[0]
        final = model.forcing.response(criterion.time)(tendencies)
    else:
        final = model.propagator(criterion.time)(directions.vectors)
    # The coefficients are independent, so the variances of the directions add up.
    coefficient_variances = _variance_of_truncated_gaussian() * directions.widths**2
    spread = np.sqrt(coefficient_variances @ squared_lengths(measure(final)))
    return error_size / float(spread)


def _truncated_gaussian(rng: np.random.Generator, shape: tuple[int, int]) -> Array:
    """Draws from the standard Gaussian without its tails, by inverting its distribution."""
    tail = scipy.special.ndtr(-_TRUNCATION)
    return scipy.special.ndtri(rng.uniform(tail, 1 - tail, shape))


def _variance_of_truncated_gaussian() -> float:
    """The variance of `_truncated_gaussian`, which is 0.973."""
    density_at_cut = np.exp(-(_TRUNCATION**2) / 2) / np.sqrt(2 * np.pi)
    probability_within = scipy.special.erf(_TRUNCATION / np.sqrt(2))
    return 1 - 2 * _TRUNCATION * density_at_cut / probability_within


def _with_opposites(rows: Array) -> Array:
    """Each row, followed by its opposite."""
    pairs = np.repeat(rows, 2, axis=0)
    pairs[1::2] *= -1
    return pairs


def _warn_if_swamped(directions: Directions) -> None:
    """Warn if the evolved vectors are sampled at a far larger size than the initial vectors."""
    first_set = directions.first_set
    norm = first_set.model.norm(first_set.criteria[0].norm)
    squares = squared_lengths(norm.factor(directions.widths[:, None] * directions.vectors))
    of_initial, of_evolved = np.split(squares, [-directions.evolved_count])
    ratio = np.sqrt(of_evolved.mean() / of_initial.mean())
    if ratio > _SWAMPING_RATIO:
        warn(
            f"the evolved vectors are {ratio:.3g} times as large as the initial ones, and swamp "
            f"them; multiply evolved_amplitude by {1 / ratio:.2g} to match them"
        )


def _size_of_error(
    model: FullModel, criterion: Criterion, measure: Operator, error: float | Labelled
) -> float:
    """The argument `error` of `calibrate` as a root-mean-square norm over the region."""
    if isinstance(error, xr.Dataset) or np.ndim(error):
        errors = read_perturbations(model, error, "the error").block  # type: ignore[arg-type]
        return np.sqrt(squared_lengths(measure(errors)).mean())

    size = positive(np.asarray(error).item(), "error")
    if getattr(error, "name", "") == "norm":  # a result of `xsv.norm` needs no conversion
        return size
    # A plain number is a mean over the region, whereas a norm is a mean over the whole domain of
    # a field that is zero outside the region.
    return _share_of_domain(model, criterion) ** 0.5 * size


def _share_of_domain(model: FullModel, criterion: Criterion) -> float:
    """The region's share of the domain. It is one for a norm without units, which is a sum."""
    if criterion.region is None or model.norm(criterion.norm).units == "1":
        return 1.0
    axes = [model_axes(model)[str(dim)] for dim in criterion.region.dims]
    return float((geometry.shares(axes) * criterion.region).sum())
