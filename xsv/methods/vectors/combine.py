"""Making one orthonormal set out of several (Leutbecher 2007, section 2.3).

In a zonally symmetric problem each vector is a wave that stands for two *phases*, a quarter of a
wavelength apart. To *unfold* a set is to list both phases as vectors of their own. A *criterion* is
a time, a final norm and a region, by which growth is measured.
"""

from collections.abc import Mapping, Sequence
from dataclasses import replace

import numpy as np
import xarray as xr

from xsv.errors import InputError, warn
from xsv.labelled.conventions.arguments import positive
from xsv.labelled.optimals.criteria import Criterion
from xsv.labelled.optimals.vector_set import VectorSet, on_one_flow
from xsv.labelled.optimals.vectors import Sets, read_sets, read_vectors
from xsv.labelled.optimals.writing import write_vectors
from xsv.linalg.operators import Array, squared_lengths
from xsv.linalg.subspace import gram_schmidt, span

_UNCHANGED = 1e-10
"""A unit vector that orthonormalising moves by no more than this is not evolved again."""


def unfold(svs: xr.Dataset) -> xr.Dataset:
    """List both phases of every wave as vectors of their own.

    Parameters
    ----------
    svs
        A set of singular vectors.

    Returns
    -------
    xarray.Dataset
        The same space with `multiplicity` 1 throughout. The second phase follows the first, and
        is the first shifted west by a quarter of a wavelength.

    Examples
    --------
    >>> waves.sv.unfold()["singular_value"].values.round(1)
    array([24.4, 24.4, 22.3, 22.3, 17.9, 17.9])
    """
    unfolded = read_vectors(svs, any_kind=True).unfolded()
    return write_vectors(unfolded).assign_attrs(svs.attrs)


def orthonormalise(svs: xr.Dataset, against: Sets, *, tol: float = 1e-4) -> xr.Dataset:
    """Keep the part of a set that lies outside other sets, orthonormal and in order.

    This is eq. 14 of Leutbecher (2007), in the initial norm. The vectors are no longer optimal;
    `solve(orthogonal_to=...)` finds the ones that are.

    Parameters
    ----------
    svs
        A set of singular vectors.
    against
        A set or a list of sets, on the same grid and of the same initial norm.
    tol
        A vector with no more than this fraction of its length left is dropped, with a warning.

    Returns
    -------
    xarray.Dataset
        A set in which `singular_value` is each new vector's own amplification.

    Examples
    --------
    >>> outside = svs.sv.orthonormalise(flow.sv.solve("24h", 2))
    """
    vectors, integrations = _orthonormalised(read_vectors(svs), read_sets(against), tol)
    return write_vectors(vectors, integrations=integrations)


def combine(
    sets: Sequence[xr.Dataset] | Mapping[str, xr.Dataset], *, tol: float = 1e-4
) -> xr.Dataset:
    """Join sets into one, orthonormalising each against those before it.

    Parameters
    ----------
    sets
        Sets of one flow and initial norm: a list, or a mapping from names to sets. They may
        differ in optimisation time, final norm and region. Dry and moist sets of one analysis
        join on the moist flow.
    tol
        A vector with no more than this fraction of its length left is dropped, with a warning.

    Returns
    -------
    xarray.Dataset
        One set, whose coordinate `set` gives each vector's origin: a name, or a place in the
        list counted from 1. Each vector is evolved and measured as its own set was.

    Examples
    --------
    >>> xsv.combine([svs, flow.sv.solve("24h", 2)]).sizes["sv"]
    6
    """
    if isinstance(sets, xr.Dataset) or not len(sets):
        raise InputError("combine needs a list of sets, such as [first, second]")
    if isinstance(sets, Mapping):
        labels = np.array([str(name) for name in sets])
        originals = read_sets(list(sets.values()))
    else:
        labels = np.arange(1, len(sets) + 1)
        originals = read_sets(sets)

    remedy = ", and a set carries only one; orthonormalise(against) works across flows"
    on_one_flow(originals, remedy)  # to refuse different flows before any integration
    if not all(vectors.is_zonal for vectors in originals):
        originals = [vectors.unfolded() for vectors in originals]

    # Each set is evolved on its own flow, which may be dry, and only then moves to the shared flow.
    parts: list[VectorSet] = []
    total_integrations = 0
    for vectors in originals:
        part, integrations = _orthonormalised(vectors, parts, tol)
        parts.append(part)
        total_integrations += integrations
    joined = _joined(on_one_flow(parts, remedy))
    joined.columns["set"] = np.repeat(labels, [len(part) for part in parts])
    return write_vectors(joined, integrations=total_integrations)


def _orthonormalised(
    vectors: VectorSet, others: Sequence[VectorSet], tol: float
) -> tuple[VectorSet, int]:
    """The part of a set outside some other sets, and the integrations that evolving it took."""
    other_controls = [other.controls_in(vectors.model, vectors.initial_norm) for other in others]
    excluded = np.vstack([vectors.control[:0], *other_controls])
    del other_controls

    lost_columns = ["residual"]  # the new vectors are not optimal
    stay_waves = vectors.is_zonal and all(other.is_zonal for other in others)
    if not stay_waves:
        vectors = vectors.unfolded()
        lost_columns.append("zonal_wavenumber")

    # Both phases of every wave take part. They stay a pair, so again only the first is stored.
    control, is_phase_kept = gram_schmidt(
        vectors.unfolded().control, span(excluded), positive(tol, "tol")
    )
    control = control[vectors.is_first_phase[is_phase_kept]]
    is_kept = is_phase_kept[vectors.is_first_phase]
    if not is_kept.all():
        dropped = ", ".join(map(str, vectors.sv.values[~is_kept]))
        warn(f"dropped sv {dropped}: nothing is left outside the space of the vectors before")

    kept = vectors.take(is_kept)
    for name in lost_columns:
        kept.columns.pop(name, None)
    return _with_new_controls(kept, control)


def _with_new_controls(vectors: VectorSet, control: Array) -> tuple[VectorSet, int]:
    """A set with new control vectors, evolved and measured; and the integrations that this took.

    To save memory, the new set takes over the array `evolved` of the old set, and overwrites it.
    """
    model = vectors.model
    initial = vectors.initial_norm.root(control)
    evolved = vectors.evolved
    is_changed = np.linalg.norm(control - vectors.control, axis=1) > _UNCHANGED
    squared_growth = np.where(is_changed, 0.0, vectors.values**2)

    integrations = 0
    for criterion, weights in zip(vectors.criteria, vectors.weights.T, strict=True):
        rows = np.flatnonzero(is_changed & (weights > 0))
        if not len(rows):
            continue
        at_this_time = model.propagator(criterion.time)(initial[rows])
        integrations += len(rows)
        squared_sizes = squared_lengths(criterion.measure(model)(at_this_time))
        squared_growth[rows] += weights[rows] * squared_sizes
        # A set stores each vector at the latest time among that vector's criteria.
        is_latest = vectors.times[rows] == criterion.time
        evolved[rows[is_latest]] = at_this_time[is_latest]

    columns = vectors.columns | {"singular_value": np.sqrt(squared_growth)}
    changed = replace(vectors, control=control, initial=initial, evolved=evolved, columns=columns)
    return changed, integrations


def _joined(parts: Sequence[VectorSet]) -> VectorSet:
    """Sets of one flow as a single set, in which each distinct criterion is listed once."""
    criteria: list[Criterion] = []
    for part in parts:
        for criterion in part.criteria:
            if not any(criterion.same_as(listed) for listed in criteria):
                criteria.append(criterion)

    columns = {}
    for name in parts[0].columns:
        if all(name in part.columns for part in parts):
            columns[name] = np.concatenate([part.columns[name] for part in parts])

    return replace(
        parts[0],
        criteria=tuple(criteria),
        weights=np.vstack([_weights_for(criteria, part) for part in parts]),
        control=np.vstack([part.control for part in parts]),
        initial=np.vstack([part.initial for part in parts]),
        evolved=np.vstack([part.evolved for part in parts]),
        columns=columns,
    )


def _weights_for(all_criteria: Sequence[Criterion], vectors: VectorSet) -> Array:
    """A set's weights by (vector, criterion), for a longer list of criteria than its own."""
    weights = np.zeros((len(vectors), len(all_criteria)))
    for criterion, its_weights in zip(vectors.criteria, vectors.weights.T, strict=True):
        for index, listed in enumerate(all_criteria):
            if criterion.same_as(listed):
                weights[:, index] += its_weights
    return weights
