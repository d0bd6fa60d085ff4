"""A state of named variables, laid end to end without their masked points."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import dataclass, replace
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


@dataclass(frozen=True, eq=False)
class Weighting:
    """A norm whose square is Σ weights × x², or the squared length of `factor` times the state.

    `kinds` names the part of the norm that each variable belongs to.
    """

    units: str
    kinds: Mapping[str, str]
    weights: Mapping[str, Array] | None = None
    factor: object = None


@dataclass(frozen=True, eq=False)
class Layout:
    """The variables of a state, in order."""

    variables: Mapping[str, Variable]

    @cached_property
    def kept(self) -> Array:
        """Which of all the variables' points are in the state."""
        return np.concatenate([~each.missing.ravel() for each in self.variables.values()])

    @property
    def size(self) -> int:
        return int(self.kept.sum())

    @property
    def waves(self) -> Partition | None:
        """For a complex state, the one sector that pairs its parts."""
        if not all(each.axes[-1:] == (PART,) for each in self.variables.values()):
            return None
        return Partition(self.size, (Sector(0, *np.arange(self.size).reshape(-1, 2).T),))

    def from_grid(self) -> Operator:
        """From the values at all points to the state."""
        return selection(self.kept)

    def arrays(self, states: Array, fill: float) -> dict[str, Array]:
        """A block of states as an array for each variable, with `fill` at masked points."""
        whole = np.full((len(states), self.kept.size), fill)
        whole[:, self.kept] = states
        parts = np.split(
            whole, np.cumsum([v.missing.size for v in self.variables.values()]), axis=1
        )
        return {
            name: part.reshape(len(states), *variable.missing.shape)
            for (name, variable), part in zip(self.variables.items(), parts, strict=False)
        }

    def states(self, arrays: Mapping[str, Array], step: str) -> Array:
        """The inverse of `arrays`, for what a model returned from some `step`."""
        columns = []
        for name, variable in self.variables.items():
            if name not in arrays or np.shape(arrays[name])[1:] != variable.missing.shape:
                found = np.shape(arrays[name])[1:] if name in arrays else "nothing"
                raise ModelError(
                    f"{step} must return {name!r} of shape {variable.missing.shape}, not {found}"
                )
            values = np.asarray(arrays[name])
            if np.iscomplexobj(values):
                raise ModelError(f"{step} returned complex numbers in {name!r}")
            columns.append(values.reshape(len(values), -1)[:, ~variable.missing.ravel()])
            if not np.isfinite(columns[-1]).all():
                raise ModelError(f"{step} returned NaN or infinity in {name!r}")
        return np.hstack(columns).astype(float)

    def fields(self) -> dict[str, Field]:
        """Each variable as a field of the state."""
        owner = np.repeat(list(self.variables), [v.missing.size for v in self.variables.values()])
        return {
            name: Field(
                variable.axes,
                selection(~variable.missing).T @ selection(owner[self.kept] == name),
                variable.attrs,
                missing=variable.missing if variable.missing.any() else None,
            )
            for name, variable in self.variables.items()
        }

    def norm(self, weighting: Weighting) -> Norm:
        """A norm whose density is the square of each element of the factored state."""
        if weighting.weights is not None:
            weights = np.concatenate([weighting.weights[name].ravel() for name in self.variables])
            root = np.sqrt(weights[self.kept])
            factor, inverse = diagonal(root), diagonal(1 / root)
        else:
            factor, inverse = matrix(weighting.factor), _inverse(weighting.factor)
        density = [
            Field(field.axes, field.operator @ factor, {"kind": weighting.kinds[name]})
            for name, field in self.fields().items()
        ]
        return Norm(factor, inverse, tuple(density), weighting.units)


@dataclass(frozen=True, eq=False)
class ReducedLayout(Layout):
    """A state of the amplitudes of some `patterns`, which are rows over the unmasked points.

    Their products with the rows of `duals` make the identity.
    """

    patterns: Array
    duals: Array

    @property
    def size(self) -> int:
        return len(self.patterns)

    def from_grid(self) -> Operator:
        return matrix(self.duals) @ super().from_grid()

    def fields(self) -> dict[str, Field]:
        shown = matrix(self.patterns).T
        return {n: replace(f, operator=f.operator @ shown) for n, f in super().fields().items()}

    def norm(self, weighting: Weighting) -> Norm:
        whole = Layout(self.variables).norm(weighting)
        shown = matrix(self.patterns).T
        density = [replace(field, operator=field.operator @ shown) for field in whole.density]
        return Norm.by_blocks(whole.factor(self.patterns).T[None], density, whole.units)


def _inverse(factor: object) -> Operator:
    try:
        solver: Any = scipy.sparse.linalg.splu(scipy.sparse.csc_array(factor))  # type: ignore[call-overload]
        pivots = np.abs(solver.U.diagonal())
    except RuntimeError:
        pivots = np.zeros(1)
    if pivots.min() <= 1e-14 * pivots.max():
        raise InputError("the factor of a norm is singular; it must be invertible")
    size = len(pivots)
    return Operator(size, size, lambda x: solver.solve(x.T).T, lambda y: solver.solve(y.T, "T").T)
