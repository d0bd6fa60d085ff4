"""What a model supplies, so that every method works on it.

A state is a real vector whose meaning only the model knows. Methods reach physical space through
the model's fields, and measure through its norms.
"""

from __future__ import annotations

from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass
from typing import Any, Protocol

import numpy as np

from xsv.linalg.operators import Array, Operator, block_diagonal

Attributes = Mapping[str, Any]


@dataclass(frozen=True, eq=False)
class Axis:
    """One dimension of the grid, with its CF attributes.

    A periodic axis has a `period`, and `waves` names the dimension that counts waves along it.
    Observations may lie within `bounds`, by default the outer points, and are interpolated from
    `stencil` points. An axis that `has_poles` is a latitude, and comes before its longitude.
    `shares` are the cells' shares of the area or mass, if they are not equal.
    """

    name: str
    values: Array
    attrs: Attributes
    period: float | None = None
    waves: str | None = None
    bounds: tuple[float, float] | None = None
    stencil: int = 2
    has_poles: bool = False
    shares: Array | None = None


PART = Axis(
    "part",
    np.array(["real", "imaginary"]),
    {"long_name": "part of a complex number"},
    waves="phase",
)
"""The last axis of every field of a complex state."""


@dataclass(frozen=True, eq=False)
class Field:
    """A quantity on the grid that is linear in the state.

    `operator` gives its values, flattened in the order of `axes`. A whole state, as opposed to
    a perturbation, adds `offset`. A field that `is_vector` changes its sign over a pole.
    At `missing` points, such as land in an ocean, the operator gives zero. If the values along one
    axis really hold at other positions, `holds_at` is that axis with those; the field says nothing
    beyond its bounds. In a field that `has_sheets`, the two outer levels stand for thin sheets on
    the lids, whose large values figures leave out of their colour scales.
    """

    axes: tuple[Axis, ...]
    operator: Operator
    attrs: Attributes
    offset: Array | float = 0.0
    is_vector: bool = False
    missing: Array | None = None
    holds_at: Axis | None = None
    has_sheets: bool = False

    @property
    def dims(self) -> tuple[str, ...]:
        return tuple(axis.name for axis in self.axes)

    @property
    def shape(self) -> tuple[int, ...]:
        return tuple(len(axis.values) for axis in self.axes)

    @property
    def true_axes(self) -> tuple[Axis, ...]:
        """The axes with the positions at which the values hold."""
        true = self.holds_at
        return tuple(true if true and true.name == axis.name else axis for axis in self.axes)

    def shown(self, values: Array) -> Array:
        """Values on the grid, with NaN at the missing points."""
        return values if self.missing is None else np.where(self.missing, np.nan, values)

    def __call__(self, states: Array) -> Array:
        return self.operator(states).reshape(len(states), *self.shape)


@dataclass(frozen=True, eq=False)
class Norm:
    """A norm, factored in two ways.

    `factor` is square and keeps to the model's waves and wavenumbers: the norm of x is the
    length of `factor(x)`, and `inverse` undoes it. `density` spreads the same norm over the
    grid: the squares of its fields sum to the squared norm, and each field's `kind` attribute
    names its part, such as "kinetic". `units` are those of the norm, not of its square. A norm
    that is blind to part of the state marks the rest as its `support`; as an initial norm it
    allows only that.
    """

    factor: Operator
    inverse: Operator
    density: tuple[Field, ...]
    units: str
    support: Array | None = None

    @classmethod
    def by_blocks(cls, rows: Array, density: Sequence[Field], units: str) -> Norm:
        """A norm that is the length of `block_diagonal(rows)`, whose matrices may be tall."""
        square = np.asarray(np.linalg.qr(rows, mode="r"))
        inverse = np.linalg.inv(square)
        return cls(block_diagonal(square), block_diagonal(inverse), tuple(density), units)


@dataclass(frozen=True, eq=False)
class Constant:
    """An array that is part of a model's definition, such as its orography."""

    axes: tuple[Axis, ...]
    values: Array
    attrs: Attributes


@dataclass(frozen=True)
class Traits:
    """What methods may assume of a model's dynamics.

    An `explicit` propagator is a stored matrix, cheap to run on a whole basis. The propagator of
    a model that `is_linear` does not depend on the state. The adjoint of one that `is_trusted`
    is not tested before a solve. One that `is_dimensional` takes its times in seconds, and any
    other in its own units. `precision` is the relative rounding error of its arithmetic, and
    `identity` tells apart models that differ only in their code. If there is a `step`, the model
    runs only for multiples of it. For one that `is_large`, no matrix of the state's size is formed,
    and what would take a whole basis is estimated from samples. In one that `has_lids`, the
    potential vorticity of the outer levels is a sheet. Unless it `has_adjoint`, its propagator has
    no transpose.
    """

    explicit: bool = False
    is_linear: bool = False
    has_forecast: bool = False
    is_trusted: bool = False
    is_dimensional: bool = False
    precision: float = float(np.finfo(float).eps)
    identity: str = ""
    step: float | None = None
    is_large: bool = False
    has_lids: bool = False
    has_adjoint: bool = True


Loader = Callable[[str, tuple[Axis, ...]], Array]
"""Gives the values of a stored `Constant` from its name and axes."""


class Model(Protocol):
    """A model together with the basic state that it is linearised about.

    These members are all that singular vectors need. A model may offer more, such as a nonlinear
    `forecast`; the guide "Writing a full model" lists what.
    """

    @property
    def state(self) -> Array:
        """The basic state at time zero."""

    @property
    def fields(self) -> Mapping[str, Field]:
        """The physical fields of a state."""

    @property
    def variables(self) -> tuple[str, ...]:
        """The names of the fields that determine a state."""

    @property
    def from_grid(self) -> Operator:
        """The state nearest to given values of `variables`, laid end to end."""

    @property
    def norm_names(self) -> tuple[str, ...]:
        """The norms on offer, the default first."""

    def norm(self, name: str) -> Norm:
        """One of `norm_names`."""

    def propagator(self, time: float) -> Operator:
        """The tangent-linear model from time zero to `time`; its transpose is the adjoint."""
