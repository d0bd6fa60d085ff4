"""Initial perturbations for an ensemble, sampled in the span of singular vectors."""

from collections.abc import Mapping, Sequence
from itertools import combinations
from typing import Any

import numpy as np
import scipy
import xarray as xr

from xsv.errors import InputError, warn
from xsv.labelled.conventions.arguments import Seed, generator, listed, positive, whole_number
from xsv.labelled.conventions.attributes import described, numbered, realizations
from xsv.labelled.conventions.times import Clock, Time
from xsv.labelled.flow.comparing import require_same_grid
from xsv.labelled.flow.states import Labelled, States, require_states
from xsv.labelled.optimals.criteria import Criterion, NamedNorm
from xsv.labelled.optimals.kinds import FORCING, FORCING_TIME
from xsv.labelled.optimals.vector_set import VectorSet, on_one_flow
from xsv.labelled.optimals.vectors import Sets, read_sets, require_singular
from xsv.labelled.space import geometry
from xsv.labelled.space.grid import model_axes
from xsv.labelled.space.regions import Region
from xsv.linalg.operators import Array, resized, squared_lengths
from xsv.methods.dynamics.inputs import read_perturbations
from xsv.methods.dynamics.sizes import excess
from xsv.methods.vectors.variance import chosen_criteria
from xsv.models.capabilities import FullModel

Amplitude = float | Sequence[float] | Mapping[Any, float]

_CUT = 3.0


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
    first, directions, widths = _directions(svs, amplitude, evolved, evolved_amplitude)
    if own := sum(len(each.unfolded()) for each in read_sets(evolved)):
        _warn_if_swamped(first, widths[:, None] * directions, own)
    require_states(first.model, members, "fewer members")
    tail = scipy.special.ndtr(-_CUT)
    chances = generator(rng).uniform(tail, 1 - tail, (members // 2, len(widths)))
    signs = np.tile([[1.0], [-1.0]], (members // 2, 1))
    drawn = widths * scipy.special.ndtri(chances)
    states = States.along(signs * np.repeat(drawn @ directions, 2, axis=0), realizations(members))
    if large := excess(first.model, states.block[::2]):
        warn(
            f"these perturbations are unrealistically large: they reach {large[0]}; multiply the "
            f"amplitudes by {large[1]:.2g}, or calibrate them"
        )
    result = states.dataset(first.model, first.model.variables)
    result["coefficient"] = xr.DataArray(
        signs * np.repeat(drawn, 2, axis=0),
        {"vector": numbered("vector", len(widths), "sampled vector, each phase counted")},
        dims=("realization", "vector"),
        attrs=described("coefficient of the vector"),
    )
    if first.kind == FORCING:
        meaning = "time over which the tendency sums to these fields"
        result.coords[FORCING_TIME] = Clock(first.model).variable((), first.times[0], meaning)
    return first.flow.result(result, "Ensemble perturbations")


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
    first, directions, widths = _directions(svs, amplitude, evolved, evolved_amplitude)
    criteria, _ = chosen_criteria(first, time, norm, region)
    if len(criteria) > 1:
        raise InputError("the set has several criteria; give the time, norm and region to match at")
    model, measure = first.model, criteria[0].measure(first.model)
    if isinstance(error, xr.Dataset) or np.ndim(error):
        errors = read_perturbations(model, error).block  # type: ignore[arg-type]
        error = np.sqrt(squared_lengths(measure(errors)).mean())
    else:
        # The result of `norm` is already a sum over just the region.
        share = 1 if getattr(error, "name", "") == "norm" else _share(model, criteria[0])
        error = share**0.5 * positive(np.asarray(error).item(), "error")
    if first.kind == FORCING:
        evolved_directions = model.forcing.response(criteria[0].time)(directions / first.times[0])
    else:
        evolved_directions = model.propagator(criteria[0].time)(directions)
    sizes = squared_lengths(measure(evolved_directions))
    kept = 1 - 2 * _CUT * np.exp(-(_CUT**2) / 2) / np.sqrt(2 * np.pi) / scipy.special.erf(
        _CUT / 2**0.5
    )
    return positive(error, "error") / float(np.sqrt(kept * widths**2 @ sizes))


def _warn_if_swamped(first: VectorSet, directions: Array, evolved: int) -> None:
    """Warn if the last, evolved, directions are typically far larger than the others."""
    squares = squared_lengths(first.model.norm(first.criteria[0].norm).factor(directions))
    if (ratio := np.sqrt(squares[-evolved:].mean() / squares[:-evolved].mean())) > 3:
        warn(
            f"the evolved vectors are {ratio:.3g} times as large as the initial ones, and swamp "
            f"them; multiply evolved_amplitude by {1 / ratio:.2g} to match them"
        )


def _share(model: FullModel, criterion: Criterion) -> float:
    """The region's share of the domain, if the norm is a mean; one without units is a sum."""
    if criterion.region is None or model.norm(criterion.norm).units == "1":
        return 1.0
    axes = [model_axes(model)[str(dim)] for dim in criterion.region.dims]
    return float((geometry.shares(axes) * criterion.region).sum())


def _directions(
    svs: Sets,
    amplitude: Amplitude,
    evolved: Sets | None,
    evolved_amplitude: float | Sequence[float],
) -> tuple[VectorSet, Array, Array]:
    """The first set, every direction to sample, and the width of each."""
    sets = [each.unfolded() for each in read_sets(svs, any_kind=True)]
    earlier = [each.unfolded() for each in read_sets(evolved)]
    if not sets:
        raise InputError("there is no set of vectors to sample")
    if earlier or {(each.kind, each.verification_time) for each in sets} != {
        (FORCING, sets[0].verification_time)
    }:
        for each in sets:
            require_singular(each.kind)
    sets = on_one_flow(sets, "; pass earlier ones as evolved=")
    first = sets[0]
    for (i, a), (j, b) in combinations(enumerate(sets, 1), 2):
        if (shared := np.abs(a.control @ b.control.T).max(initial=0)) > 0.01:
            warn(
                f"sets {i} and {j} are not orthogonal (two vectors overlap by {shared:.2f}), so "
                "what they share is sampled twice; join them with xsv.combine first"
            )
    directions = [each.initial for each in sets]
    for each in earlier:
        require_same_grid(each.model, first.model, "the sets")
        start = first.initial_norm
        norm = first.model.norm(
            start.name if isinstance(start, NamedNorm) else each.criteria[0].norm
        )
        grown = resized(each.evolved, first.model.state.size)
        directions.append(grown / np.sqrt(squared_lengths(norm.factor(grown)))[:, None])
    widths = [
        *_widths(sets, amplitude, "amplitude"),
        *_widths(earlier, evolved_amplitude, "evolved_amplitude"),
    ]
    return first, np.vstack(directions), np.concatenate(widths)


def _widths(sets: Sequence[VectorSet], amplitude: Amplitude, name: str) -> list[Array]:
    if isinstance(amplitude, Mapping):
        labels = [each.columns.get("set", np.full(len(each), None)).tolist() for each in sets]
        if (known := {label for some in labels for label in some}) != set(amplitude):
            raise InputError(
                f"a mapping as {name} needs exactly the labels {listed(known - {None})}"
            )
        return [np.array([positive(amplitude[label], name) for label in some]) for some in labels]
    given = np.ravel(amplitude).tolist()
    if np.ndim(amplitude) and len(given) != len(sets):
        raise InputError(f"{name} must be one number, or one for each of the {len(sets)} sets")
    pairs = zip(sets, np.broadcast_to(given, len(sets)).tolist(), strict=True)
    return [np.full(len(each), positive(width, name)) for each, width in pairs]
