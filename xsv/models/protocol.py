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
    """One dimension of the grid.

    Attributes
    ----------
    name, values, attrs
        The name, labels and CF attributes of the coordinate. The attributes say whether the axis
        is a latitude, a longitude or the vertical.
    period
        The length after which a periodic axis repeats, such as 360 for a longitude.
    waves
        The name of the dimension that counts waves along this axis, if the state has such waves.
    bounds
        The range in which observations may lie. By default it ends at the outer points.
    stencil
        From how many points an observation is interpolated: 2 is linear, and 4 is cubic.
    has_poles
        Whether this is a latitude over whose poles interpolation may go on. Such an axis must come
        before its longitude.
    shares
        Each cell's share of the area or mass, if the cells are not equal.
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

    Attributes
    ----------
    axes, attrs
        The field's dimensions and its CF attributes.
    operator
        The map from a state to the field's values, flattened in the order of `axes`.
    offset
        What a whole state adds to those values. A perturbation adds nothing.
    is_vector
        Whether the field is a component of a vector, and so changes its sign over a pole.
    missing
        Which points have no value, such as land in an ocean. The operator gives zero there.
    holds_at
        One of the axes with other positions, if the values really hold at those. The field then
        says nothing beyond the bounds of that axis.
    has_sheets
        Whether the two outer levels stand for thin sheets on the lids. Figures leave the large
        values of the sheets out of their colour scales.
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
        axes = {axis.name: axis for axis in self.axes}
        if self.holds_at is not None and self.holds_at.name in axes:
            axes[self.holds_at.name] = self.holds_at
        return tuple(axes.values())

    def shown(self, values: Array) -> Array:
        """Values on the grid, with NaN at the missing points."""
        if self.missing is None:
            return values
        return np.where(self.missing, np.nan, values)

    def __call__(self, states: Array) -> Array:
        return self.operator(states).reshape(len(states), *self.shape)


@dataclass(frozen=True, eq=False)
class Norm:
    """A norm, written as a sum of squares in two ways: over the state, and over the grid.

    Attributes
    ----------
    factor, inverse
        The norm of x is the length of `factor(x)`, and `inverse` undoes `factor`. The factor is
        square, and must not mix the model's waves or wavenumbers.
    density
        Fields whose squares sum to the squared norm, so that a region can take its part. The
        attribute `kind` of each field names its part of the norm, such as "kinetic".
    units
        The units of the norm, and not of its square.
    support
        Which elements of the state the norm sees, if it is blind to some. As an initial norm it
        allows perturbations of those elements only.
    """

    factor: Operator
    inverse: Operator
    density: tuple[Field, ...]
    units: str
    support: Array | None = None

    @classmethod
    def by_blocks(cls, rows: Array, density: Sequence[Field], units: str) -> Norm:
        """A norm that is the length of `block_diagonal(rows)`, whose matrices may be tall."""
        # The triangle of a QR decomposition gives every vector the same length as `rows` does.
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

    Attributes
    ----------
    explicit
        The propagator is a stored matrix, and so is cheap to run on a whole basis.
    is_linear
        The propagator does not depend on the basic state.
    has_forecast
        The model has a nonlinear `forecast`.
    is_trusted
        The adjoint is known to be right, and is not tested before a solve.
    is_dimensional
        The model takes its times in seconds, and not in a unit of its own.
    precision
        The relative rounding error of the model's arithmetic.
    identity
        Text that tells apart two models which differ only in their code.
    step
        If this is given, the model can run only for multiples of it.
    is_large
        No matrix of the state's size may be formed. What would take a whole basis is estimated
        from samples.
    has_lids
        The field `potential_vorticity` has sheets, as `Field.has_sheets` explains.
    has_adjoint
        The propagator has a transpose.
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
