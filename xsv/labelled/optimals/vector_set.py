"""A set of optimal perturbations as plain arrays, which is the form that methods compute with.

In a zonally symmetric problem every vector is a single zonal wave, and that wave grows just as much
when it is shifted by a quarter of a wavelength. A set stores only one of these two *phases*, and
gives it a `multiplicity` of 2. To *unfold* a set is to list both phases as vectors of their own.

A *criterion* is a time, a final norm and a region, by which growth is measured. A *column* is an
array with one value for each vector, such as the singular values.
"""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np
import xarray as xr

from xsv.errors import InputError
from xsv.labelled.conventions.attributes import described, numbered
from xsv.labelled.flow.comparing import require_same_grid, same_flow
from xsv.labelled.flow.flow import Flow
from xsv.labelled.optimals.criteria import Criterion, InitialNorm, NamedNorm
from xsv.labelled.optimals.kinds import SINGULAR
from xsv.linalg.operators import Array, resized
from xsv.models.capabilities import FullModel

COLUMN_ATTRS = {
    "residual": described("residual of the eigenpair relative to its eigenvalue"),
    "lower_bound": described("1 where the search, and its residual, kept to a basis"),
    "amplitude": described("size in the initial norm"),
    "starts": described("number of starts that led to this optimum"),
    "multiplicity": described("number of phases that the vector stands for"),
    "zonal_wavenumber": described("zonal wavenumber"),
    "set": described("set that the vector comes from"),
}
"""The columns that a set may have besides `singular_value`, with their attributes in a Dataset."""

NOT_A_WAVE = -1
"""The `zonal_wavenumber` of vectors that are no waves, but are stacked with vectors that are."""


@dataclass(frozen=True, eq=False)
class VectorSet:
    """Vectors that are orthonormal in the initial norm.

    Nonlinear optimals are the exception: they are not orthogonal, and have an `amplitude`.
    """

    flow: Flow
    initial_norm: InitialNorm
    criteria: tuple[Criterion, ...]

    weights: Array
    """By (vector, criterion). Each vector maximises the sum of the criteria with its weights."""

    control: Array
    """The initial vectors as control vectors, by (vector, control element)."""

    initial: Array
    """The initial vectors as perturbations of the state, by (vector, state element)."""

    evolved: Array
    """The vectors at the latest time among their criteria, by (vector, state element)."""

    columns: dict[str, Array]
    """What else is known, as arrays with one value for each vector.

    There are always `singular_value` and `multiplicity`. Only optimal vectors have a `residual`.
    """

    numbers: Array | None = None
    """The labels along `sv`, which survive a selection. None means 1, 2, 3 and so on."""

    kind: str = SINGULAR

    def __len__(self) -> int:
        return len(self.control)

    @property
    def model(self) -> FullModel:
        return self.flow.model

    @property
    def values(self) -> Array:
        """The singular values."""
        return self.columns["singular_value"]

    @property
    def multiplicity(self) -> Array:
        """The number of phases, 1 or 2, that each vector stands for."""
        return self.columns["multiplicity"]

    @property
    def units(self) -> str:
        """The units of a singular value."""
        final_norm = self.model.norm(self.criteria[0].norm)
        return value_units(self.initial_norm.units, final_norm.units)

    @property
    def times(self) -> Array:
        """The time of each evolved vector."""
        criterion_times = [criterion.time for criterion in self.criteria]
        times_that_count = np.where(self.weights > 0, criterion_times, 0.0)
        return np.asarray(times_that_count.max(axis=1, initial=0.0))

    @property
    def verification_time(self) -> float:
        """The latest time that any vector is optimised for."""
        return float(self.times.max(initial=0.0))

    @property
    def is_zonal(self) -> bool:
        """Whether the vectors, with their phases, span a space that zonal shifts leave alone."""
        if self.model.waves.zonal is None:
            return False
        has_all_phases = self.multiplicity == 2
        if "zonal_wavenumber" in self.columns:
            has_all_phases |= self.columns["zonal_wavenumber"] == 0  # a zonal mean has one phase
        return bool(has_all_phases.all())

    @property
    def sv(self) -> xr.Variable:
        """The `sv` coordinate."""
        from_one = numbered("sv", len(self), "singular vector number")
        if self.numbers is None:
            return from_one
        return from_one.copy(data=self.numbers)

    @property
    def origins(self) -> Array:
        """For each vector of the unfolded set, the row of this set that it comes from."""
        return np.repeat(np.arange(len(self)), self.multiplicity)

    @property
    def is_first_phase(self) -> Array:
        """For each vector of the unfolded set, whether it is the phase that this set stores."""
        return np.diff(self.origins, prepend=-1) > 0

    def take(self, rows: Array) -> VectorSet:
        """A copy of some of the vectors, numbered anew."""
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
        zonal_waves = self.model.waves.zonal
        if zonal_waves is None:
            raise InputError("the vectors come in phase pairs, but their model has no waves")

        # List each wave twice, and then shift the second copy by a quarter of a wavelength.
        unfolded = self.take(self.origins)
        is_second_phase = ~self.is_first_phase
        for block in (unfolded.control, unfolded.initial, unfolded.evolved):
            block[is_second_phase] = zonal_waves.turn(block[is_second_phase])
        unfolded.columns["multiplicity"][:] = 1
        return unfolded

    def folded_sum(self, values: Array) -> Array:
        """Sum over the phases of each vector. The first axis of `values` is the unfolded set."""
        sums = np.zeros((len(self), *values.shape[1:]))
        np.add.at(sums, self.origins, values)
        return sums

    def controls_in(self, model: FullModel, initial_norm: InitialNorm) -> Array:
        """The unfolded vectors, as control vectors of a problem with the given initial norm.

        That norm must be the set's own, or else its dry or moist counterpart. Dry vectors get a
        humidity of zero, and moist vectors lose their humidity. Inner products between dry and
        moist vectors are the same either way.
        """
        self._require_comparable(model, initial_norm)
        return resized(self.unfolded().control, initial_norm.root.inputs)

    def carried_by(self, other: VectorSet) -> VectorSet | None:
        """These vectors on the flow of another set, or None if the two flows differ.

        The moist form of this set's dry flow counts as the same flow.
        """
        self._require_comparable(other.model, other.initial_norm)
        if same_flow(self.model, other.model):
            return self
        if not same_flow(self.model, other.model.moisture.dry_model()):
            return None
        moist_size = other.model.state.size
        return replace(
            self,
            flow=other.flow,
            initial_norm=other.initial_norm,
            control=resized(self.control, moist_size),
            initial=resized(self.initial, moist_size),
            evolved=resized(self.evolved, moist_size),
        )

    def _require_comparable(self, model: FullModel, initial_norm: InitialNorm) -> None:
        """Refuse a grid or an initial norm in which this set's control vectors have no meaning."""
        require_same_grid(self.model, model, "the sets")
        if self.initial_norm.same_as(initial_norm):
            return
        if _extends(self.initial_norm, initial_norm) or _extends(initial_norm, self.initial_norm):
            return
        if self.initial_norm.name == initial_norm.name:
            difference = f"{initial_norm.name} with other parameters"
        else:
            difference = f"{self.initial_norm.name} and {initial_norm.name}"
        raise InputError(f"the sets have different initial norms ({difference}); use the same one")


def _extends(moist_norm: InitialNorm, dry_norm: InitialNorm) -> bool:
    return isinstance(moist_norm, NamedNorm) and moist_norm.extends(dry_norm)


def on_one_flow(sets: Sequence[VectorSet], remedy: str) -> list[VectorSet]:
    """Sets of one analysis and initial norm, on the moist flow if any of them is moist.

    Sets of different flows are refused, with a message that ends in the words of `remedy`.
    """
    largest = max(sets, key=lambda vectors: vectors.model.state.size)
    moved_sets = []
    for vectors in sets:
        moved = vectors.carried_by(largest)
        if moved is not None:
            moved_sets.append(moved)
    if len(moved_sets) < len(sets):
        raise InputError(f"the sets belong to different flows{remedy}")
    return moved_sets


def require_optimal(vectors: VectorSet) -> VectorSet:
    """Refuse a set whose evolved vectors need not be orthogonal."""
    if "residual" not in vectors.columns or not len(vectors):
        raise InputError(
            "these are not singular vectors: combining, orthonormalising or transforming a set "
            "loses its optimality; use a set straight from solve"
        )
    return vectors


def value_units(initial: str, final: str) -> str:
    """The units of a singular value, from the units of the initial and of the final norm."""
    if initial == final:
        return "1"
    if initial == "1":
        return final
    return f"({final})/({initial})"
