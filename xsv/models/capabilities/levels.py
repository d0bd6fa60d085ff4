"""How a model's levels relate to the pressure levels on which people think and observe."""

from collections.abc import Sequence
from typing import Any

import numpy as np

from xsv.errors import InputError
from xsv.linalg.operators import Array, Operator
from xsv.models.capabilities.running import Runnable
from xsv.models.observing import Observer
from xsv.models.protocol import Axis
from xsv.models.vertical import log_pressure_weights


class Levels:
    """The default: levels that stay where they are, whatever the state."""

    def __init__(self, model: Runnable) -> None:
        self.model = model

    @property
    def follow_surface(self) -> bool:
        """Whether the pressures of the levels depend on the state, as those of sigma levels do."""
        return False

    @property
    def have_pressures(self) -> bool:
        """Whether `fields_at` can give fields on pressure levels."""
        return self._pressure_axis() is not None

    def observer(self) -> Observer:
        """How observations see a perturbation."""
        return Observer(self.model.fields, self.model.variables)

    def pressures(self) -> Array:
        """The basic state's pressure in hPa, at each point of the model's first variable."""
        axis = self._require_pressure_axis()
        field = self.model.fields[self.model.variables[0]]
        shape = [len(axis.values) if dim == axis.name else 1 for dim in field.dims]
        return np.broadcast_to(axis.values.reshape(shape), field.shape)

    def states_that_place_them(self, states: Array, times: Sequence[float]) -> Array:
        """The states that decide where the levels lie at some times, by (time, state, element)."""
        if self.follow_surface and any(times):
            return self.model.forecast(states, times)
        # Fixed levels lie in the same place in any state, so they need no forecast.
        return np.broadcast_to(states, (len(times), *states.shape))

    def fields_at(self, pressures: Array, change: Array | None = None) -> dict[str, Array]:
        """The basic state's fields at some pressures in hPa, or their linear change.

        Given the perturbation `change`, the result is the change that it makes in the fields.
        """
        model, vertical = self.model, self._require_pressure_axis()
        interpolated = {}
        for name, field in model.fields.items():
            if field.dims[:1] != (vertical.name,):
                continue
            if change is None:
                values = field(model.state[None]) + field.offset
            else:
                values = field(change[None])
            weights = _weights(field.true_axes[0], pressures)
            interpolated[name] = np.tensordot(weights, field.shown(values[0]), 1)
        return interpolated

    def converter(self, source: Any) -> Operator | None:
        """The map from the perturbations of `source`, a model of this kind on other levels.

        There is none between fixed levels.
        """
        return None

    def adopted(self, source: Any, states: Array, converted: Array) -> Array:
        """Whole `states` of the model `source`, as states of this model.

        `converted` has those states as they come out when they are converted like perturbations,
        which is all that fixed levels need.
        """
        return converted

    def _pressure_axis(self) -> Axis | None:
        for name in self.model.variables:
            for axis in self.model.fields[name].axes:
                if axis.attrs.get("units") == "hPa":
                    return axis
        return None

    def _require_pressure_axis(self) -> Axis:
        axis = self._pressure_axis()
        if axis is None:
            raise InputError(
                "this model's levels are no pressures in hPa, so it cannot take levels="
            )
        return axis


def _weights(axis: Axis, pressures: Array) -> Array:
    """The matrix that interpolates from an axis to some pressures, with NaN beyond the axis."""
    weights = log_pressure_weights(axis.values, pressures)
    top, bottom = axis.bounds or (axis.values.min(), axis.values.max())
    weights[(pressures < top * (1 - 1e-6)) | (pressures > bottom * (1 + 1e-6))] = np.nan
    return weights
