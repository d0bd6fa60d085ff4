"""Turning criteria and constraints into the `Problem` that the solvers of `xsv.linalg` take.

A problem has a space to search, and terms to maximise there. The space is that of the control
vectors, less what the user has ruled out. A *criterion* is a time, a final norm and a region, by
which growth is measured. Each criterion gives one term: the squared size of the evolved
perturbation.

The problem's `domain` and `image` split the initial and the evolved vectors into sectors, which are
either the zonal waves or the whole space.
"""

from collections.abc import Mapping, Sequence
from dataclasses import replace
from typing import Any

import numpy as np

from xsv.errors import InputError
from xsv.labelled.conventions.arguments import one_of, positive, whole_number
from xsv.labelled.optimals.criteria import Criterion, InitialNorm, NamedNorm
from xsv.labelled.optimals.vector_set import VectorSet
from xsv.linalg.operators import Array, diagonal
from xsv.linalg.problem import ROUNDING, SINGLE_ROUNDING, Problem, Term
from xsv.linalg.sectors import Partition
from xsv.models.capabilities import FullModel

Wavenumbers = slice | Sequence[int]


def pose(
    model: FullModel,
    initial_norm: InitialNorm,
    criteria: Sequence[Criterion],
    weights: Sequence[float] = (1.0,),
    others: Sequence[VectorSet] = (),
    wavenumbers: Wavenumbers | None = None,
    *,
    whole: bool = False,
    single: bool = False,
) -> Problem:
    """The problem of maximising the weighted sum of some criteria.

    See `search_space` for `others`, `wavenumbers` and `whole`. If `single` is true, the model runs
    in single precision.
    """
    space = search_space(model, initial_norm, criteria, others, wavenumbers, whole=whole)
    propagator = model.propagator
    rounding = ROUNDING
    if single:
        propagator = model.running.single_propagator
        rounding = SINGLE_ROUNDING

    # The solvers return the vectors as the last term evolves them, so the latest time goes last.
    by_time = sorted(zip(criteria, weights, strict=True), key=lambda pair: pair[0].time)
    terms = []
    for criterion, weight in by_time:
        measure = criterion.measure(model)
        weighted_measure = diagonal(np.full(measure.outputs, np.sqrt(weight))) @ measure
        evolve = propagator(criterion.time) @ initial_norm.root
        terms.append(Term(evolve, weighted_measure, sectored=criterion.region is None))
    return replace(space, terms=terms, rounding=rounding)


def search_space(
    model: FullModel,
    initial_norm: InitialNorm,
    criteria: Sequence[Criterion],
    others: Sequence[VectorSet],
    wavenumbers: Wavenumbers | None,
    *,
    whole: bool = False,
) -> Problem:
    """A problem that has its space to search, and no terms yet.

    The space is orthogonal to the sets in `others`, and holds only the given `wavenumbers`. If
    nothing breaks the zonal symmetry, the space is split into zonal waves, which a solver can take
    one at a time. `whole=True` prevents that split.
    """
    control_size = initial_norm.root.inputs
    excluded = np.vstack(
        [np.zeros((0, control_size)), *(other.controls_in(model, initial_norm) for other in others)]
    )

    zonal_waves = model.waves.zonal
    if (
        not whole
        and zonal_waves is not None
        and _is_zonally_symmetric(model, initial_norm, criteria, others)
    ):
        domain = image = zonal_waves
    else:
        domain = Partition.whole(control_size)
        image = Partition.whole(model.state.size)

    if wavenumbers is not None:
        if not initial_norm.is_homogeneous:
            raise InputError(
                "wavenumbers can be limited with a named norm or a homogeneous background error, "
                "but not with an ensemble or an analysis error covariance"
            )
        domain = domain.restricted(_has_wavenumbers(model, wavenumbers))

    if isinstance(initial_norm, NamedNorm):
        # What a norm cannot see would cost nothing to perturb, and so must stay unperturbed.
        support = model.norm(initial_norm.name).support
        if support is not None:
            domain = domain.restricted(support)

    return Problem(terms=[], domain=domain, image=image, excluded=excluded)


def _is_zonally_symmetric(
    model: FullModel,
    initial_norm: InitialNorm,
    criteria: Sequence[Criterion],
    others: Sequence[VectorSet],
) -> bool:
    """Whether no part of a problem couples one zonal wave to another."""
    return (
        all(criterion.is_zonal(model) for criterion in criteria)
        and all(other.is_zonal for other in others)
        and initial_norm.is_homogeneous
        and model.running.is_zonal
    )


def _has_wavenumbers(model: FullModel, wanted: Wavenumbers) -> Array:
    """For each element of a control vector, whether it has one of the wanted wavenumbers."""
    wavenumbers = model.waves.wavenumbers
    if wavenumbers is None:
        raise InputError("this model has no wavenumbers to limit")
    available = f"the model has {wavenumbers.min()} to {wavenumbers.max()}"

    if isinstance(wanted, slice):
        is_wanted = np.isin(wavenumbers, _inclusive_range(wanted, wavenumbers.max()))
    else:
        if np.ndim(wanted) != 1:
            raise InputError("wavenumbers must be a list, or a slice such as slice(1, 10)")
        unknown = set(np.asarray(wanted).tolist()) - set(wavenumbers.tolist())
        if unknown:
            raise InputError(f"there is no wavenumber {unknown.pop()!r}: {available}")
        is_wanted = np.isin(wavenumbers, wanted)

    if not is_wanted.any():
        raise InputError(f"wavenumbers={wanted} selects none: {available}")
    return is_wanted


def _inclusive_range(wanted: slice, highest: int) -> range:
    """The wavenumbers in a slice. As in xarray's `sel`, the slice includes its end."""
    first = 0
    if wanted.start is not None:
        first = whole_number(wanted.start, "a wavenumber", 0)
    last = highest
    if wanted.stop is not None:
        last = whole_number(wanted.stop, "a wavenumber")
    return range(first, last + 1, wanted.step or 1)


def read_criteria(
    model: FullModel, criteria: Sequence[Mapping[str, Any]]
) -> tuple[tuple[Criterion, ...], list[float]]:
    """The criteria that a user gives to a weighted solve, and their weights."""
    is_list = isinstance(criteria, Sequence) and len(criteria) > 0
    if not is_list or not all(isinstance(entry, Mapping) and "time" in entry for entry in criteria):
        raise InputError("criteria must be a list of mappings such as {'time': '24h', 'weight': 2}")
    for entry in criteria:
        for key in entry:
            one_of(key, "each key of a criterion", ("time", "norm", "region", "weight"))

    checked_criteria = tuple(
        Criterion.read(model, entry["time"], entry.get("norm"), entry.get("region"))
        for entry in criteria
    )
    weights = [positive(entry.get("weight", 1.0), "weight") for entry in criteria]
    return checked_criteria, weights


def check_solver(solver: str, tol: float) -> None:
    """Refuse an unknown solver, or a tolerance that no solver can meet."""
    one_of(solver, "solver", ("auto", "dense", "lanczos"))
    if not ROUNDING <= positive(tol, "tol") < 1:
        raise InputError(f"tol must lie between {ROUNDING:g}, where rounding sets in, and 1")


def size_at_time_zero(
    model: FullModel,
    initial_norm: InitialNorm,
    criteria: Sequence[Criterion],
    weights: Sequence[float],
) -> float:
    """The squared final size of a typical unit perturbation, if it stayed as it is.

    The regions are ignored. This is the scale of an eigenvalue without growth, which is far from 1
    if the initial and the final norm have different units.
    """
    noise = np.random.default_rng(0).standard_normal((1, initial_norm.root.inputs))
    perturbation = initial_norm.root(noise / np.linalg.norm(noise))
    squared_sizes = [
        np.sum(model.norm(criterion.norm).factor(perturbation) ** 2) for criterion in criteria
    ]
    return float(np.dot(weights, squared_sizes))
