"""The layout of a user's state: how its gridded variables make one vector.

The variables are flattened and laid end to end, and their masked points are left out.
"""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import KW_ONLY, dataclass, replace
from functools import cached_property
from typing import Any

import numpy as np
import scipy

from xsv.errors import InputError, ModelError
from xsv.linalg.operators import Array, Operator, diagonal, matrix, selection
from xsv.linalg.sectors import Partition, Sector
from xsv.models.protocol import PART, Attributes, Axis, Field, Norm


@dataclass(frozen=True, eq=False)
class Variable:
    """One variable's grid, its attributes, and which of its points are masked."""

    axes: tuple[Axis, ...]
    attrs: Attributes
    missing: Array

    @property
    def dims(self) -> tuple[str, ...]:
        return tuple(axis.name for axis in self.axes)

    @property
    def shape(self) -> tuple[int, ...]:
        return self.missing.shape

    @property
    def is_complex(self) -> bool:
        """Whether the last axis holds the real and the imaginary part."""
        return bool(self.axes) and self.axes[-1].waves == PART.waves


@dataclass(frozen=True, eq=False)
class Weighting:
    """The definition of a norm, by either `weights` or `factor`.

    With `weights`, an array for each variable, the squared norm is Σ weights × x². With `factor`,
    a dense or sparse matrix W, the norm is the length of Wx. `kinds` names the part of the norm
    that each variable belongs to, such as "kinetic".
    """

    units: str
    kinds: Mapping[str, str]
    weights: Mapping[str, Array] | None = None
    factor: Any = None


@dataclass(frozen=True, eq=False)
class Layout:
    """The variables of a state, in order.

    `set_aside` names the other variables of the user's Dataset, such as the bounds of its cells.
    """

    variables: Mapping[str, Variable]
    _: KW_ONLY
    set_aside: frozenset[str] = frozenset()

    @cached_property
    def kept(self) -> Array:
        """Which of the points of all variables, laid end to end, are in the state."""
        return np.concatenate([~variable.missing.ravel() for variable in self.variables.values()])

    @property
    def size(self) -> int:
        """The length of the state."""
        return int(self.kept.sum())

    @property
    def axes(self) -> dict[str, Axis]:
        """The axes of all variables, by name."""
        return {axis.name: axis for variable in self.variables.values() for axis in variable.axes}

    @property
    def is_complex(self) -> bool:
        """Whether the state holds complex numbers, as real and imaginary parts in turn."""
        return all(variable.is_complex for variable in self.variables.values())

    @property
    def points(self) -> int:
        """The number of unmasked points, of which a complex one takes two elements of the state."""
        return self.size // 2 if self.is_complex else self.size

    @property
    def waves(self) -> Partition | None:
        """A complex state as a single wave, which tells solvers that phases are all alike."""
        if not self.is_complex:
            return None
        real_parts = np.arange(0, self.size, 2)
        return Partition(self.size, (Sector(0, real_parts, real_parts + 1),))

    def from_grid(self) -> Operator:
        """From the values at all points to the state."""
        return selection(self.kept)

    def arrays(self, states: Array, fill: float) -> dict[str, Array]:
        """Some states as an array of (state, *grid) for each variable, with `fill` where masked."""
        all_points = np.full((len(states), self.kept.size), fill)
        all_points[:, self.kept] = states
        arrays = {}
        start = 0
        for name, variable in self.variables.items():
            stop = start + variable.missing.size
            arrays[name] = all_points[:, start:stop].reshape(len(states), *variable.shape)
            start = stop
        return arrays

    def arrays_of_one(self, state: Array, fill: float) -> dict[str, Array]:
        """A single state as an array for each variable."""
        return {name: array[0] for name, array in self.arrays(state[None], fill).items()}

    def states(self, arrays: Mapping[str, Array], source: str) -> Array:
        """The inverse of `arrays`. `source` says, for messages, what returned the arrays."""
        columns = []
        for name, variable in self.variables.items():
            shape = np.shape(arrays[name])[1:] if name in arrays else "nothing"
            if shape != variable.shape:
                raise ModelError(
                    f"{source} must return {name!r} of shape {variable.shape}, not {shape}"
                )
            values = np.asarray(arrays[name])
            if np.iscomplexobj(values):
                raise ModelError(f"{source} returned complex numbers in {name!r}")
            unmasked = values.reshape(len(values), -1)[:, ~variable.missing.ravel()]
            if not np.isfinite(unmasked).all():
                raise ModelError(f"{source} returned NaN or infinity in {name!r}")
            columns.append(unmasked)
        return np.hstack(columns).astype(float)

    def fields(self) -> dict[str, Field]:
        """Each variable as a field: an operator from the state to the variable's whole grid."""
        sizes = [variable.missing.size for variable in self.variables.values()]
        variable_of_element = np.repeat(list(self.variables), sizes)[self.kept]
        fields = {}
        for name, variable in self.variables.items():
            pick_elements = selection(variable_of_element == name)
            spread_on_grid = selection(~variable.missing).T
            missing = variable.missing if variable.missing.any() else None
            fields[name] = Field(
                variable.axes, spread_on_grid @ pick_elements, variable.attrs, missing=missing
            )
        return fields

    def norm(self, weighting: Weighting) -> Norm:
        """The norm ‖Wx‖. Its density on the grid is the square of each element of Wx."""
        if weighting.weights is None:
            factor = matrix(weighting.factor)
            inverse = _inverse(weighting.factor)
        else:
            weights = np.concatenate([weighting.weights[name].ravel() for name in self.variables])
            roots = np.sqrt(weights[self.kept])
            factor = diagonal(roots)
            inverse = diagonal(1 / roots)
        density = [
            Field(field.axes, field.operator @ factor, {"kind": weighting.kinds[name]})
            for name, field in self.fields().items()
        ]
        return Norm(factor, inverse, tuple(density), weighting.units)


@dataclass(frozen=True, eq=False)
class ReducedLayout(Layout):
    """A state that holds the amplitudes of a few patterns, such as EOFs.

    `patterns` and `duals` are arrays of (pattern, unmasked point). The product of a dual with a
    field is the amplitude of its pattern, so `duals @ patterns.T` is the identity.
    """

    patterns: Array
    duals: Array

    @property
    def size(self) -> int:
        return len(self.patterns)

    def from_grid(self) -> Operator:
        return matrix(self.duals) @ super().from_grid()

    def fields(self) -> dict[str, Field]:
        return {name: self._of_amplitudes(field) for name, field in super().fields().items()}

    def norm(self, weighting: Weighting) -> Norm:
        on_grid = Layout(self.variables).norm(weighting)
        density = [self._of_amplitudes(field) for field in on_grid.density]
        tall_factor = on_grid.factor(self.patterns).T  # (unmasked point, pattern)
        return Norm.by_blocks(tall_factor[None], density, on_grid.units)

    def _of_amplitudes(self, field: Field) -> Field:
        """A field of the unmasked points, as a field of the amplitudes."""
        return replace(field, operator=field.operator @ matrix(self.patterns).T)


def _inverse(factor: Any) -> Operator:
    """The inverse of a dense or sparse matrix, by its LU decomposition."""
    singular = InputError("the factor of a norm is singular; it must be invertible")
    try:
        decomposition: Any = scipy.sparse.linalg.splu(scipy.sparse.csc_array(factor))
    except RuntimeError:  # SciPy met a pivot of exactly zero
        raise singular from None
    pivots = np.abs(decomposition.U.diagonal())
    if pivots.min() <= 1e-14 * pivots.max():
        raise singular
    return Operator(
        len(pivots),
        len(pivots),
        lambda rows: decomposition.solve(rows.T).T,
        lambda rows: decomposition.solve(rows.T, "T").T,
    )
