"""Sets of singular vectors, and their form as a Dataset."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
import xarray as xr

from xsv.errors import InputError
from xsv.labelled.conventions.arguments import one_of
from xsv.labelled.conventions.attributes import described, numbered
from xsv.labelled.conventions.records import PROBLEM, read_record, record
from xsv.labelled.conventions.times import Clock
from xsv.labelled.flow.comparing import require_same_grid, same_flow
from xsv.labelled.flow.flow import Flow, read_flow
from xsv.labelled.flow.states import States, read_states
from xsv.labelled.optimals.covariance import (
    Covariance,
    read_controls,
    read_covariance,
    write_controls,
)
from xsv.labelled.optimals.criteria import Criterion, InitialNorm, NamedNorm, norm_name
from xsv.labelled.optimals.kinds import KINDS, NONLINEAR, SINGULAR, STOCHASTIC
from xsv.labelled.space.grid import model_axes, without_copies
from xsv.labelled.space.regions import read_region
from xsv.linalg.operators import Array, resized, squared_lengths
from xsv.models.capabilities import FullModel

Sets = xr.Dataset | Sequence[xr.Dataset]

COLUMN_ATTRS = {
    "residual": described("residual of the eigenpair relative to its eigenvalue"),
    "lower_bound": described("1 where the search, and its residual, kept to a basis"),
    "amplitude": described("size in the initial norm"),
    "starts": described("number of starts that led to this optimum"),
    "multiplicity": described("number of phases that the vector stands for"),
    "zonal_wavenumber": described("zonal wavenumber"),
    "set": described("set that the vector comes from"),
}
LOWER_BOUND = "lower bound on the singular value"
_COORDINATES = ("zonal_wavenumber", "set")


@dataclass(frozen=True, eq=False)
class VectorSet:
    """Vectors that are orthonormal in `initial_norm`, one in each row.

    Vector i maximises the sum of the `criteria`, weighted by row i of `weights`, and is evolved
    to the latest time among them. `columns` holds whatever else is known of each vector:
    always `singular_value` and `multiplicity`, and `residual` only if it is optimal. Only the
    nonlinear `kind` is not orthonormal, but has an `amplitude`.
    """

    flow: Flow
    initial_norm: InitialNorm
    criteria: tuple[Criterion, ...]
    weights: Array
    control: Array
    initial: Array
    evolved: Array
    columns: dict[str, Array]
    numbers: Array | None = None
    kind: str = SINGULAR

    def __len__(self) -> int:
        return len(self.control)

    @property
    def model(self) -> FullModel:
        return self.flow.model

    @property
    def values(self) -> Array:
        return self.columns["singular_value"]

    @property
    def multiplicity(self) -> Array:
        return self.columns["multiplicity"]

    @property
    def units(self) -> str:
        """The units of a singular value."""
        return value_units(self.initial_norm.units, self.model.norm(self.criteria[0].norm).units)

    @property
    def times(self) -> Array:
        """The time of each evolved vector."""
        times = np.where(self.weights > 0, [each.time for each in self.criteria], 0.0)
        return np.asarray(times.max(axis=1, initial=0.0))

    @property
    def verification_time(self) -> float:
        """The latest time that any vector is optimised for."""
        return float(self.times.max(initial=0.0))

    @property
    def is_zonal(self) -> bool:
        """Whether the vectors, with their phases, span a space that zonal shifts leave alone."""
        is_mean = self.columns.get("zonal_wavenumber", np.ones(1)) == 0
        return self.model.waves.zonal is not None and bool(
            ((self.multiplicity == 2) | is_mean).all()
        )

    @property
    def sv(self) -> xr.Variable:
        """The `sv` coordinate."""
        counted = numbered("sv", len(self), "singular vector number")
        return counted if self.numbers is None else counted.copy(data=self.numbers)

    @property
    def origins(self) -> Array:
        """For each row of `unfolded`, the row here that it comes from."""
        return np.repeat(np.arange(len(self)), self.multiplicity)

    def take(self, rows: Array) -> VectorSet:
        """Some of the vectors, numbered anew."""
        return replace(
            self,
            weights=self.weights[rows],
            control=self.control[rows],
            initial=self.initial[rows],
            evolved=self.evolved[rows],
            columns={name: column[rows] for name, column in self.columns.items()},
            numbers=None,
        )

    def unfolded(self) -> VectorSet:
        """Both phases of every wave as vectors of their own. All sums over a set start here."""
        if (self.multiplicity == 1).all():
            return self
        if (waves := self.model.waves.zonal) is None:
            raise InputError("the vectors come in phase pairs, but their model has no waves")
        both = self.take(self.origins)
        second = np.flatnonzero(np.diff(self.origins) == 0) + 1
        for block in (both.control, both.initial, both.evolved):
            block[second] = waves.turn(block[second])
        both.columns["multiplicity"][:] = 1
        return both

    def folded_sum(self, values: Array) -> Array:
        """Add up, over the phases of each vector, values given for the rows of `unfolded`."""
        sums = np.zeros((len(self), *values.shape[1:]))
        np.add.at(sums, self.origins, values)
        return sums

    def controls_in(self, model: FullModel, initial_norm: InitialNorm) -> Array:
        """Both phases, as control vectors of another problem. Dry and moist ones convert.

        A dry vector is orthogonal to a moist one if it is so to that one's dry part.
        """
        require_same_grid(self.model, model, "the sets")
        own = self.initial_norm
        pairs = (own, initial_norm), (initial_norm, own)
        if not own.same_as(initial_norm) and not any(
            isinstance(a, NamedNorm) and a.extends(b) for a, b in pairs
        ):
            names = own.name, initial_norm.name
            how = (
                " and ".join(names) if len(set(names)) > 1 else f"{names[0]} with other parameters"
            )
            raise InputError(f"the sets have different initial norms ({how}); use the same one")
        return resized(self.unfolded().control, initial_norm.root.inputs)

    def carried_by(self, other: VectorSet) -> VectorSet | None:
        """The set on another's flow, if that is its own or the moist form of its own."""
        self.controls_in(other.model, other.initial_norm)
        if same_flow(self.model, other.model):
            return self
        if not same_flow(self.model, other.model.moisture.dry_model()):
            return None
        size = other.model.state.size
        blocks: dict[str, Any] = {
            n: resized(getattr(self, n), size) for n in ("control", "initial", "evolved")
        }
        return replace(self, flow=other.flow, initial_norm=other.initial_norm, **blocks)


def on_one_flow(sets: Sequence[VectorSet], remedy: str) -> list[VectorSet]:
    """Sets of one analysis and initial norm, on the moist flow if any of them is moist."""
    widest = max(sets, key=lambda each: each.model.state.size)
    carried = [each for each in (s.carried_by(widest) for s in sets) if each is not None]
    if len(carried) < len(sets):
        raise InputError(f"the sets belong to different flows{remedy}")
    return carried


def is_vector_set(ds: object) -> bool:
    """Whether something is a Dataset of singular vectors."""
    return isinstance(ds, xr.Dataset) and PROBLEM in ds.variables and "singular_value" in ds


def require_optimal(vectors: VectorSet) -> VectorSet:
    """Refuse a set whose evolved vectors need not be orthogonal."""
    if "residual" not in vectors.columns or not len(vectors):
        raise InputError(
            "these are not singular vectors: combining, orthonormalising or transforming a set "
            "loses its optimality; use a set straight from solve"
        )
    return vectors


def kind_of_optimals(ds: xr.Dataset) -> str:
    """Which kind of optimal perturbations a set holds."""
    return str(ds.variables[PROBLEM].attrs.get("kind", SINGULAR))


def read_sets(sets: Sets | None, *, any_kind: bool = False) -> list[VectorSet]:
    """No set, one set or a list of sets."""
    given = [] if sets is None else sets if isinstance(sets, Sequence) else [sets]
    return [read_vectors(each, any_kind=any_kind) for each in given]


def require_singular(kind: str) -> None:
    """Refuse the other kinds, with the reason."""
    if kind != SINGULAR:
        raise InputError(
            f"this needs singular vectors, and {KINDS[kind].title.lower()} will not do: "
            f"{KINDS[kind].why}; use solve"
        )


def read_vectors(ds: xr.Dataset, *, any_kind: bool = False) -> VectorSet:
    """The set in a Dataset, whatever selection or reordering along `sv` it has been through."""
    if not is_vector_set(ds):
        raise InputError("this needs a Dataset of singular vectors; make one with ds.sv.solve(...)")
    kind = one_of(kind_of_optimals(ds), "the kind of a set", KINDS)
    if not any_kind:
        require_singular(kind)
    times = "criterion_time" if "criterion" in ds.variables else "optimisation_time"
    if missing := {"multiplicity", times} - set(ds.variables):
        raise InputError(f"the set of singular vectors has lost its variable {missing.pop()!r}")
    flow = read_flow(ds)
    model, problem = flow.model, read_record(ds, PROBLEM)
    count = ds.sizes.get("sv", 1)

    def column(name: str) -> Array:
        if set(ds[name].dims) - {"sv"}:
            raise InputError(f"this needs one set, and {name!r} varies along {ds[name].dims}")
        return np.broadcast_to(ds[name].values, count)

    columns = {
        name: column(name) for name in ("singular_value", *COLUMN_ATTRS) if name in ds.variables
    }
    if (columns.get("zonal_wavenumber", np.zeros(1)) < 0).any():
        del columns["zonal_wavenumber"]
    if "swept" in problem.values():
        if "norm" not in ds.variables:
            raise InputError("the set has lost its coordinate 'norm'; select without drop=True")
        problem = {k: str(column("norm")[0]) if v == "swept" else v for k, v in problem.items()}
    initial, evolved = (
        read_states(model, ds, f"the {when} vectors", f"_{when}").block
        for when in ("initial", "evolved")
    )
    columns["multiplicity"] = columns["multiplicity"].astype("int32")
    initial_norm: InitialNorm
    if problem["initial_norm"] == Covariance.name:
        if "control" not in ds:
            raise InputError("the set of singular vectors has lost its variable 'control'")
        initial_norm = read_covariance(ds, model)
        control = read_controls(ds["control"], initial_norm.size)
    else:
        initial_norm = NamedNorm(model, norm_name(model, problem["initial_norm"]))
        control = model.norm(initial_norm.name).factor(initial)
    lengths = columns.get("amplitude", np.ones(count))
    misfit = control @ control.T / np.outer(lengths, lengths) - np.eye(count)
    if np.abs(misfit.diagonal() if kind == NONLINEAR else misfit).max(initial=0) > 1e-4:
        raise InputError(
            "the initial vectors are not orthonormal: they have been rescaled, repeated or "
            "concatenated; join sets with xsv.combine"
        )
    criteria, weights = _read_criteria(ds, model, problem["final_norm"].split(), count)
    for criterion, weight in zip(criteria, weights.T, strict=True):
        alone = (weight > 0) & (weight == weights.sum(axis=1)) & (kind != STOCHASTIC)
        sizes = weight[alone] * squared_lengths(criterion.measure(model)(evolved[alone]))
        squares = (columns["singular_value"] * lengths) ** 2
        whole = max(squares.max(initial=0), np.sum(model.norm(criterion.norm).factor(evolved) ** 2))
        if not np.allclose(sizes, squares[alone], 1e-4, 1e-6 * whole):
            raise InputError(
                "the evolved vectors do not have the sizes in singular_value; one of the two, or "
                "the region, has been changed"
            )
    numbers = column("sv") if "sv" in ds.variables else None
    return VectorSet(
        flow, initial_norm, criteria, weights, control, initial, evolved, columns, numbers, kind
    )


def _read_criteria(
    ds: xr.Dataset, model: FullModel, norms: list[str], count: int
) -> tuple[tuple[Criterion, ...], Array]:
    def criterion(part: xr.Dataset, time: float, norm: str) -> Criterion:
        region = without_copies(part["region_weight"]) if "region_weight" in part else None
        return Criterion(time, norm_name(model, norm), read_region(model, region))

    if "criterion" not in ds.variables:
        times = np.unique(Clock(model).stored(ds["optimisation_time"]))
        if len(times) != 1:
            raise InputError("the vectors have different times; join sets with xsv.combine")
        return (criterion(ds, float(times[0]), norms[0]),), np.ones((count, 1))
    if ds.sizes.get("criterion") != len(norms):
        raise InputError("the set has lost some of its criteria; select along 'sv' only")
    ds = ds.sortby("criterion")
    times = Clock(model).stored(ds["criterion_time"])
    criteria = tuple(criterion(ds.isel(criterion=i), times[i], n) for i, n in enumerate(norms))
    return criteria, ds["criterion_weight"].transpose(..., "criterion").values.reshape(count, -1)


def write_vectors(vectors: VectorSet, **attrs: object) -> xr.Dataset:
    """A set as a Dataset that carries its flow, norms and region."""
    model, criteria = vectors.model, vectors.criteria
    optimal, words = "residual" in vectors.columns, KINDS[vectors.kind]
    meaning = LOWER_BOUND if "lower_bound" in vectors.columns else words.value
    value_attrs = described(meaning if optimal else "amplification factor", vectors.units)
    variables = {
        name: xr.Variable("sv", column, COLUMN_ATTRS.get(name, value_attrs))
        for name, column in vectors.columns.items()
    }
    if "amplitude" in variables:
        variables["amplitude"].attrs["units"] = vectors.initial_norm.units
    coords = {name: variables.pop(name) for name in _COORDINATES if name in variables}
    for when, block in (("initial", vectors.initial), ("evolved", vectors.evolved)):
        states = States.along(block, vectors.sv)
        for name in model.variables:
            prefix = f"{getattr(words, when)} "
            variables[f"{name}_{when}"] = states.variable(model.fields[name], prefix=prefix)

    times = vectors.times if len(vectors) else np.array([criteria[0].time])
    dims, lengths = ((), times[0]) if len(set(times)) == 1 else (("sv",), times)
    coords["optimisation_time"] = Clock(vectors.model).variable(dims, lengths, "optimisation time")
    coords["sv"] = vectors.sv
    coords |= problem_record(
        vectors.initial_norm.name, " ".join(each.norm for each in criteria), vectors.kind
    )
    _write_criteria(vectors, variables, coords)
    title = words.title if optimal else "Orthonormal vectors"
    ds = xr.Dataset(variables, coords)
    if isinstance(vectors.initial_norm, Covariance):
        # A covariance is never inverted, so inner products need the control vectors themselves.
        ds = ds.merge(write_controls("control", "sv", vectors.control))
        ds = ds.merge(vectors.initial_norm.carried())
    return vectors.flow.result(ds, title, **attrs)


def value_units(initial: str, final: str) -> str:
    """The units of a singular value, from those of the two norms."""
    return "1" if initial == final else final if initial == "1" else f"({final})/({initial})"


def problem_record(initial_norm: str, final_norm: str, kind: str) -> dict[str, xr.Variable]:
    """The coordinate that names the norms. "swept" refers to the coordinate `norm`."""
    norms = {"initial_norm": initial_norm, "final_norm": final_norm}
    norms |= {} if kind == SINGULAR else {"kind": kind}
    return {PROBLEM: record("the norms of the singular vectors", norms)}


def stacked_regions(
    model: FullModel, regions: Sequence[xr.Variable | None], dim: str
) -> xr.Variable:
    """The weights of some regions along a new dimension."""
    weights = [xr.Variable((), 1.0) if each is None else each for each in regions]
    axes = model_axes(model)
    sizes = {d: len(a.values) for d, a in axes.items() if any(d in each.dims for each in weights)}
    values = [each.set_dims(sizes).values for each in weights]
    return xr.Variable((dim, *sizes), values, described("weight of the final norm"))


def _write_criteria(
    vectors: VectorSet, variables: dict[str, xr.Variable], coords: dict[str, xr.Variable]
) -> None:
    criteria = vectors.criteria
    region = stacked_regions(vectors.model, [each.region for each in criteria], "criterion")
    if len(criteria) == 1 and (vectors.weights == 1).all():
        region = region.isel(criterion=0)
    else:
        times = [each.time for each in criteria]
        coords["criterion"] = numbered("criterion", len(criteria), "criterion number")
        coords["criterion_time"] = Clock(vectors.model).variable(
            ("criterion",), times, "time of the criterion"
        )
        variables["criterion_weight"] = xr.Variable(
            ("sv", "criterion"), vectors.weights, described("weight of the criterion")
        )
    if any(each.region is not None for each in criteria):
        variables["region_weight"] = region
