"""The directions in which an ensemble is perturbed, and how widely each is sampled.

A direction is one initial singular vector, or one evolved vector of an earlier set. Its width is
the standard deviation of the Gaussian from which its coefficient is drawn.
"""

from collections.abc import Mapping, Sequence
from itertools import combinations
from typing import Any, NamedTuple

import numpy as np

from xsv.errors import InputError, warn
from xsv.labelled.conventions.arguments import listed, positive
from xsv.labelled.flow.comparing import require_same_grid
from xsv.labelled.optimals.criteria import NamedNorm
from xsv.labelled.optimals.kinds import FORCING
from xsv.labelled.optimals.vector_set import VectorSet, on_one_flow
from xsv.labelled.optimals.vectors import Sets, read_sets, require_singular
from xsv.linalg.operators import Array, resized, squared_lengths

Amplitude = float | Sequence[float] | Mapping[Any, float]

_LARGEST_OVERLAP = 0.01
"""Two sets count as orthogonal if no two of their unit vectors have a larger inner product."""


class Directions(NamedTuple):
    """All the directions that some sets of vectors offer. Each phase of a wave is a direction."""

    first_set: VectorSet
    """The first set, which gives the flow and the default time, norm and region."""

    vectors: Array
    """By (direction, element). The evolved vectors come last."""

    widths: Array
    """The width of each direction."""

    evolved_count: int
    """How many of the directions are evolved vectors."""


def read_directions(
    svs: Sets, amplitude: Amplitude, evolved: Sets | None, evolved_amplitude: Amplitude
) -> Directions:
    """The directions and widths that the arguments of `perturbations` ask for."""
    sets = [vectors.unfolded() for vectors in read_sets(svs, any_kind=True)]
    earlier_sets = [vectors.unfolded() for vectors in read_sets(evolved)]
    if not sets:
        raise InputError("there is no set of vectors to sample")
    # Forcing vectors are tendencies over some time. They mix only with others of the same time.
    if earlier_sets or not _are_forcings_of_one_time(sets):
        for vectors in sets:
            require_singular(vectors.kind)
    sets = on_one_flow(sets, "; pass earlier ones as evolved=")
    _warn_if_not_orthogonal(sets)

    initial_blocks = [vectors.initial for vectors in sets]
    evolved_blocks = [_evolved_at_unit_norm(earlier, sets[0]) for earlier in earlier_sets]
    initial_widths = _widths(sets, amplitude, "amplitude")
    evolved_widths = _widths(earlier_sets, evolved_amplitude, "evolved_amplitude")
    return Directions(
        first_set=sets[0],
        vectors=np.vstack(initial_blocks + evolved_blocks),
        widths=np.array(initial_widths + evolved_widths),
        evolved_count=len(evolved_widths),
    )


def _are_forcings_of_one_time(sets: Sequence[VectorSet]) -> bool:
    time = sets[0].verification_time
    return all(vectors.kind == FORCING and vectors.verification_time == time for vectors in sets)


def _warn_if_not_orthogonal(sets: Sequence[VectorSet]) -> None:
    for i, j in combinations(range(len(sets)), 2):
        # The plain product of two control vectors is their inner product in the initial norm.
        overlap = np.abs(sets[i].control @ sets[j].control.T).max(initial=0)
        if overlap > _LARGEST_OVERLAP:
            warn(
                f"sets {i + 1} and {j + 1} are not orthogonal (two vectors overlap by "
                f"{overlap:.2f}), so what they share is sampled twice; join them with xsv.combine "
                "first"
            )


def _evolved_at_unit_norm(earlier: VectorSet, first_set: VectorSet) -> Array:
    """The evolved vectors of an earlier set, as perturbations of size one for the first set."""
    model = first_set.model
    require_same_grid(earlier.model, model, "the sets")
    if isinstance(first_set.initial_norm, NamedNorm):
        norm = model.norm(first_set.initial_norm.name)
    else:
        # A covariance is never inverted, so it cannot measure the size of a vector.
        norm = model.norm(earlier.criteria[0].norm)
    evolved = resized(earlier.evolved, model.state.size)  # one set may be dry and the other moist
    return evolved / np.sqrt(squared_lengths(norm.factor(evolved)))[:, None]


def _widths(sets: Sequence[VectorSet], amplitude: Amplitude, name: str) -> list[float]:
    """The width of every vector of some sets, from the argument called `name`."""
    if isinstance(amplitude, Mapping):
        return _widths_by_label(sets, amplitude, name)

    by_set = np.ravel(amplitude).tolist()
    if np.ndim(amplitude) == 0:
        by_set = by_set * len(sets)
    elif len(by_set) != len(sets):
        raise InputError(f"{name} must be one number, or one for each of the {len(sets)} sets")
    widths = []
    for vectors, width in zip(sets, by_set, strict=True):
        widths += [positive(width, name)] * len(vectors)
    return widths


def _widths_by_label(
    sets: Sequence[VectorSet], amplitude: Mapping[Any, float], name: str
) -> list[float]:
    """The widths of the vectors of combined sets, which label each vector with its `set`."""
    labels = []
    for vectors in sets:
        if "set" in vectors.columns:
            labels += vectors.columns["set"].tolist()
        else:
            labels += [None] * len(vectors)
    if set(labels) != set(amplitude):
        raise InputError(
            f"a mapping as {name} needs exactly the labels {listed(set(labels) - {None})}"
        )
    return [positive(amplitude[label], name) for label in labels]
