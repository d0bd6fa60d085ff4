"""Making one orthonormal set out of several (Leutbecher 2007, section 2.3)."""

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
from xsv.linalg.operators import squared_lengths
from xsv.linalg.subspace import gram_schmidt, span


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
    return write_vectors(read_vectors(svs, any_kind=True).unfolded()).assign_attrs(svs.attrs)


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
    vectors, runs = _orthonormalised(read_vectors(svs), read_sets(against), tol)
    return write_vectors(vectors, integrations=runs)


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
    is_named = isinstance(sets, Mapping)
    names = np.array([str(name) for name in sets]) if is_named else np.arange(1, len(sets) + 1)
    given = read_sets(list(sets.values()) if isinstance(sets, Mapping) else sets)
    remedy = ", and a set carries only one; orthonormalise(against) works across flows"
    on_one_flow(given, remedy)
    if not all(each.is_zonal for each in given):
        given = [each.unfolded() for each in given]

    parts: list[VectorSet] = []
    total = 0
    for each in given:
        part, runs = _orthonormalised(each, parts, tol)
        parts.append(part)
        total += runs
    joined = _joined(on_one_flow(parts, remedy))
    joined.columns["set"] = np.repeat(names, [len(part) for part in parts])
    return write_vectors(joined, integrations=total)


def _orthonormalised(
    vectors: VectorSet, others: Sequence[VectorSet], tol: float
) -> tuple[VectorSet, int]:
    """The new set, and the integrations that evolving it took."""
    controls = (other.controls_in(vectors.model, vectors.initial_norm) for other in others)
    against = np.vstack([vectors.control[:0], *controls])
    zonal = vectors.is_zonal and all(other.is_zonal for other in others)
    if not zonal:
        vectors = vectors.unfolded()

    # The phases of a wave stay a pair, so the first of each stands for both.
    control, kept = gram_schmidt(vectors.unfolded().control, span(against), positive(tol, "tol"))
    first = np.diff(vectors.origins, prepend=-1) > 0
    control, kept = control[first[kept]], kept[first]
    if not kept.all():
        warn(
            f"dropped sv {', '.join(map(str, vectors.sv.values[~kept]))}: nothing is left "
            "outside the space of the vectors before"
        )
    old = vectors.take(kept)
    lost = ("residual",) if zonal else ("residual", "zonal_wavenumber")
    columns = {name: column for name, column in old.columns.items() if name not in lost}
    new = replace(old, control=control, initial=old.initial_norm.root(control), columns=columns)

    model, runs = new.model, 0
    changed = np.linalg.norm(control - old.control, axis=1) > 1e-10
    growth, initial = np.where(changed, 0.0, old.values**2), new.initial
    for criterion, weights in zip(new.criteria, new.weights.T, strict=True):
        rows = np.flatnonzero(changed & (weights > 0))
        if len(rows):
            evolved = model.propagator(criterion.time)(initial[rows])
            growth[rows] += weights[rows] * squared_lengths(criterion.measure(model)(evolved))
            latest = new.times[rows] == criterion.time
            new.evolved[rows[latest]] = evolved[latest]
            runs += len(rows)
    columns["singular_value"] = np.sqrt(growth)
    return new, runs


def _joined(parts: Sequence[VectorSet]) -> VectorSet:
    """Sets one after another, with each distinct criterion listed once."""
    criteria: list[Criterion] = []
    for criterion in (each for part in parts for each in part.criteria):
        if not any(map(criterion.same_as, criteria)):
            criteria.append(criterion)
    weights = [
        part.weights @ [[each.same_as(known) for known in criteria] for each in part.criteria]
        for part in parts
    ]
    shared = [name for name in parts[0].columns if all(name in part.columns for part in parts)]
    return replace(
        parts[0],
        criteria=tuple(criteria),
        weights=np.vstack(weights),
        control=np.vstack([part.control for part in parts]),
        initial=np.vstack([part.initial for part in parts]),
        evolved=np.vstack([part.evolved for part in parts]),
        columns={name: np.concatenate([part.columns[name] for part in parts]) for name in shared},
    )
