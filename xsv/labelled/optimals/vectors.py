"""Reading a `VectorSet` from the Dataset that a user passes to a method.

The user may have selected, reordered or edited the vectors with xarray. Selections along `sv` are
fine. Edits that would make a method's result silently wrong are found here, and refused.

A *criterion* is a time, a final norm and a region, by which growth is measured. A *column* is an
array with one value for each vector, such as the singular values.
"""

from collections.abc import Sequence

import numpy as np
import xarray as xr

from xsv.errors import InputError
from xsv.labelled.conventions.arguments import one_of
from xsv.labelled.conventions.records import PROBLEM, read_record
from xsv.labelled.conventions.times import Clock
from xsv.labelled.flow.flow import read_flow
from xsv.labelled.flow.states import read_states
from xsv.labelled.kinds import in_words, is_vector_set
from xsv.labelled.optimals.covariance import Covariance, read_controls, read_covariance
from xsv.labelled.optimals.criteria import Criterion, InitialNorm, NamedNorm, norm_name
from xsv.labelled.optimals.kinds import KINDS, NONLINEAR, SINGULAR, STOCHASTIC
from xsv.labelled.optimals.vector_set import COLUMN_ATTRS, VectorSet
from xsv.labelled.space.grid import without_copies
from xsv.labelled.space.regions import read_region
from xsv.linalg.operators import Array, squared_lengths
from xsv.models.capabilities import FullModel

Sets = xr.Dataset | Sequence[xr.Dataset]

_EDIT_TOLERANCE = 1e-4
"""The relative change that counts as an edit. Storing in single precision changes far less."""


def kind_of_optimals(ds: xr.Dataset) -> str:
    """Which kind of optimal perturbations a set holds."""
    return str(ds.variables[PROBLEM].attrs.get("kind", SINGULAR))


def require_singular(kind: str) -> None:
    """Refuse any other kind than singular vectors, and say why."""
    if kind != SINGULAR:
        raise InputError(
            f"this needs singular vectors, and {KINDS[kind].title.lower()} will not do: "
            f"{KINDS[kind].why_refused}; use solve"
        )


def read_sets(sets: Sets | None, *, any_kind: bool = False) -> list[VectorSet]:
    """The sets in an argument that may be None, one set or a list of sets."""
    if sets is None:
        return []
    if not isinstance(sets, Sequence):
        sets = [sets]
    return [read_vectors(ds, any_kind=any_kind) for ds in sets]


def read_vectors(ds: xr.Dataset, *, any_kind: bool = False) -> VectorSet:
    """The set in a Dataset. Unless `any_kind` is true, it must hold singular vectors."""
    if not is_vector_set(ds):
        raise InputError(
            f"this needs a Dataset of singular vectors, and was given {in_words(ds)}; make one "
            "with ds.sv.solve(...)"
        )
    kind = one_of(kind_of_optimals(ds), "the kind of a set", KINDS)
    if not any_kind:
        require_singular(kind)
    _require_variable(ds, "multiplicity")
    if "criterion" in ds.variables:
        _require_variable(ds, "criterion_time")
    else:
        _require_variable(ds, "optimisation_time")

    flow = read_flow(ds)
    model = flow.model
    norm_record = read_record(ds, PROBLEM)
    columns = _read_columns(ds)
    initial_norm_name = _name_of_norm(ds, norm_record["initial_norm"])
    final_norm_names = _name_of_norm(ds, norm_record["final_norm"]).split()
    initial = read_states(model, ds, "the initial vectors", "_initial").block
    evolved = read_states(model, ds, "the evolved vectors", "_evolved").block

    initial_norm: InitialNorm
    if initial_norm_name == Covariance.name:
        # The root of a covariance cannot be inverted, so the set stores its control vectors.
        _require_variable(ds, "control")
        initial_norm = read_covariance(ds, model)
        control = read_controls(ds["control"], initial_norm.size)
    else:
        initial_norm = NamedNorm(model, norm_name(model, initial_norm_name))
        control = model.norm(initial_norm.name).factor(initial)
    amplitudes = columns.get("amplitude", np.ones(_count(ds)))
    _check_initial_vectors(control, amplitudes, kind)

    if "criterion" in ds.variables:
        criteria, weights = _read_weighted_criteria(ds, model, final_norm_names)
    else:
        criteria = (_read_only_criterion(ds, model, final_norm_names[0]),)
        weights = np.ones((_count(ds), 1))

    numbers = None
    if "sv" in ds.variables:
        numbers = _read_column(ds, "sv")
    vectors = VectorSet(
        flow, initial_norm, criteria, weights, control, initial, evolved, columns, numbers, kind
    )
    _check_evolved_vectors(vectors, amplitudes)
    return vectors


def _require_variable(ds: xr.Dataset, name: str) -> None:
    if name not in ds.variables:
        raise InputError(f"the set of singular vectors has lost its variable {name!r}")


def _count(ds: xr.Dataset) -> int:
    """The number of vectors. After `sel(sv=1)` there is one vector, and no dimension `sv`."""
    return ds.sizes.get("sv", 1)


def _read_column(ds: xr.Dataset, name: str) -> Array:
    """The values of a variable, one for each vector."""
    if set(ds[name].dims) - {"sv"}:
        raise InputError(f"this needs one set, and {name!r} varies along {ds[name].dims}")
    return np.broadcast_to(ds[name].values, _count(ds))


def _read_columns(ds: xr.Dataset) -> dict[str, Array]:
    """The `columns` of a `VectorSet`."""
    names = [name for name in ("singular_value", *COLUMN_ATTRS) if name in ds.variables]
    columns = {name: _read_column(ds, name) for name in names}
    # `where` turns integers into floating-point numbers.
    columns["multiplicity"] = columns["multiplicity"].astype("int32")
    # A negative wavenumber only stands in, for vectors that were stacked with waves.
    if "zonal_wavenumber" in columns and (columns["zonal_wavenumber"] < 0).any():
        del columns["zonal_wavenumber"]
    return columns


def _name_of_norm(ds: xr.Dataset, recorded: str) -> str:
    """The name of a norm. A sweep over norms records "swept", and has the name in a coordinate."""
    if recorded != "swept":
        return recorded
    if "norm" not in ds.variables:
        raise InputError("the set has lost its coordinate 'norm'; select without drop=True")
    return str(_read_column(ds, "norm")[0])


def _read_only_criterion(ds: xr.Dataset, model: FullModel, norm: str) -> Criterion:
    """The criterion of a set that has just one, and so has no dimension `criterion`."""
    times = np.unique(Clock(model).stored(ds["optimisation_time"]))
    if len(times) != 1:
        raise InputError("the vectors have different times; join sets with xsv.combine")
    return _read_criterion(ds, model, float(times[0]), norm)


def _read_weighted_criteria(
    ds: xr.Dataset, model: FullModel, norms: list[str]
) -> tuple[tuple[Criterion, ...], Array]:
    """The criteria along the dimension `criterion`, and their weights by (vector, criterion)."""
    if ds.sizes.get("criterion") != len(norms):
        raise InputError("the set has lost some of its criteria; select along 'sv' only")
    ds = ds.sortby("criterion")  # the order in which the norms were recorded
    times = Clock(model).stored(ds["criterion_time"])
    criteria = tuple(
        _read_criterion(ds.isel(criterion=index), model, times[index], norm)
        for index, norm in enumerate(norms)
    )
    weights = ds["criterion_weight"].transpose(..., "criterion").values
    return criteria, weights.reshape(_count(ds), -1)


def _read_criterion(ds: xr.Dataset, model: FullModel, time: float, norm: str) -> Criterion:
    """The criterion of a time and a norm, in the region that the Dataset holds."""
    region = None
    if "region_weight" in ds:
        region = without_copies(ds["region_weight"])
    return Criterion(time, norm_name(model, norm), read_region(model, region))


def _check_initial_vectors(control: Array, amplitudes: Array, kind: str) -> None:
    """Refuse initial vectors that have lost their stated sizes or their orthogonality."""
    inner_products = control @ control.T / np.outer(amplitudes, amplitudes)
    misfit = inner_products - np.eye(len(amplitudes))
    if kind == NONLINEAR:
        misfit = misfit.diagonal()  # nonlinear optimals never were orthogonal
    if np.abs(misfit).max(initial=0) > _EDIT_TOLERANCE:
        raise InputError(
            "the initial vectors are not orthonormal: they have been rescaled, repeated or "
            "concatenated; join sets with xsv.combine"
        )


def _check_evolved_vectors(vectors: VectorSet, amplitudes: Array) -> None:
    """Refuse evolved vectors whose sizes are not those that the singular values state."""
    if vectors.kind == STOCHASTIC:
        return  # their values are averages over time, which the evolved vectors do not show
    model = vectors.model
    stated_squares = (vectors.values * amplitudes) ** 2
    total_weights = vectors.weights.sum(axis=1)

    for criterion, weights in zip(vectors.criteria, vectors.weights.T, strict=True):
        # A vector is stored at one time only, so those with several criteria cannot be checked.
        has_only_this = (weights > 0) & (weights == total_weights)
        measured = criterion.measure(model)(vectors.evolved[has_only_this])
        actual_squares = weights[has_only_this] * squared_lengths(measured)

        # Rounding errors scale with the largest vector, and with what lies outside the region.
        square_over_domain = np.sum(model.norm(criterion.norm).factor(vectors.evolved) ** 2)
        rounding = 1e-6 * max(stated_squares.max(initial=0), square_over_domain)
        if not np.allclose(
            actual_squares, stated_squares[has_only_this], rtol=_EDIT_TOLERANCE, atol=rounding
        ):
            raise InputError(
                "the evolved vectors do not have the sizes in singular_value; one of the two, or "
                "the region, has been changed"
            )
