"""How a model is observed: by default, by interpolating its fields on their own axes."""

from collections.abc import Mapping, Sequence

from xsv.linalg.operators import Array, Operator, matrix
from xsv.models.interpolation import interpolation
from xsv.models.protocol import Axis, Field

Positions = Mapping[str, Array]
"""The columns of some observations, `error` among them."""


class Observer:
    """It knows the `axes` that place an observation, and the `dims` that each variable needs."""

    def __init__(self, fields: Mapping[str, Field], variables: tuple[str, ...]) -> None:
        self.fields = fields
        self.axes: dict[str, Axis] = {a.name: a for name in variables for a in fields[name].axes}
        self.dims = {name: field.dims for name, field in fields.items()}

    def expect(self, times: Sequence[float]) -> None:
        """Get ready for observations at some times, in one forecast if that needs any."""

    def has_limits(self, name: str) -> bool:
        """Whether a variable is unknown anywhere within the axes' bounds."""
        return self.fields[name].holds_at is not None

    def beyond(self, name: str, positions: Positions, time: float) -> Array:
        """Which positions lie there, for a variable that `has_limits`."""
        axis = self.fields[name].holds_at
        assert axis
        assert axis.bounds
        place = positions[axis.name]
        return (place < axis.bounds[0] * (1 - 1e-6)) | (place > axis.bounds[1] * (1 + 1e-6))

    def operator(self, name: str, positions: Positions, time: float) -> Operator:
        """From a perturbation at `time` to that of a variable at some positions."""
        field = self.fields[name]
        return matrix(interpolation(field, positions, len(positions["error"]))) @ field.operator

    def on_grid(self, positions: Positions) -> Positions:
        """Positions at time zero along the axes of the model's own grid."""
        return positions
