"""How a model is observed: by default, by interpolating its fields on their own axes."""

from collections.abc import Mapping, Sequence

from xsv.linalg.operators import Array, Operator, matrix
from xsv.models.interpolation import interpolation
from xsv.models.protocol import Axis, Field

Positions = Mapping[str, Array]
"""The columns of some observations: one for each axis that places them, and `error`."""


class Observer:
    """The map from a perturbation to observations of it.

    `axes` are those along which an observation is placed, and `dims` says which of them each
    variable needs. A model whose levels move has a subclass, which takes positions in hPa.
    """

    def __init__(self, fields: Mapping[str, Field], variables: tuple[str, ...]) -> None:
        self.fields = fields
        self.axes: dict[str, Axis] = {
            axis.name: axis for name in variables for axis in fields[name].axes
        }
        self.dims = {name: field.dims for name, field in fields.items()}

    def expect(self, times: Sequence[float]) -> None:
        """Get ready for observations at some times, so that one forecast can serve them all."""

    def has_limits(self, name: str) -> bool:
        """Whether the model lacks a variable in some part of the domain, such as underground."""
        return self.fields[name].holds_at is not None

    def beyond(self, name: str, positions: Positions, time: float) -> Array:
        """Which positions lie where the model lacks a variable. The variable must have limits."""
        axis = self.fields[name].holds_at
        assert axis
        assert axis.bounds
        low, high = axis.bounds
        along_axis = positions[axis.name]
        return (along_axis < low * (1 - 1e-6)) | (along_axis > high * (1 + 1e-6))

    def operator(self, name: str, positions: Positions, time: float) -> Operator:
        """The map from a perturbation at `time` to one of its variables at some positions."""
        field = self.fields[name]
        count = len(positions["error"])
        return matrix(interpolation(field, positions, count)) @ field.operator

    def on_grid(self, positions: Positions) -> Positions:
        """Some positions at time zero, given along the axes of the model's own grid."""
        return positions
