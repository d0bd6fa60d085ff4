"""Observations at pressures, of a model whose levels move with the surface pressure."""

from collections.abc import Callable, Mapping, Sequence

import numpy as np

from xsv.linalg.operators import Array, Operator, diagonal, matrix, summed
from xsv.models.interpolation import interpolation
from xsv.models.observing import Observer, Positions
from xsv.models.primitive import vertical
from xsv.models.primitive.space import VARIABLES
from xsv.models.protocol import Axis, Field
from xsv.models.quantities import PRESSURE_ATTRS

_STANDARD = np.array([200.0, 250, 300, 400, 500, 700, 850, 925])
_SURFACE = ("log_surface_pressure", "surface_pressure")


class PressureObserver(Observer):
    """`states_at` gives the basic state at some times, about which observations are linearised."""

    def __init__(
        self, fields: Mapping[str, Field], states_at: Callable[[Sequence[float]], Array]
    ) -> None:
        super().__init__(fields, VARIABLES)
        self._logs = np.log(self.axes.pop("sigma").values)
        self.axes = {
            "level": Axis("level", _STANDARD, PRESSURE_ATTRS, bounds=(0.01, 1100)),
            **self.axes,
        }
        self.dims = {name: tuple(self.axes)[name in _SURFACE :] for name in (*fields, *_SURFACE)}
        self._states_at = states_at
        self._states: dict[float, Array] = {}

    def expect(self, times: Sequence[float]) -> None:
        if new := sorted(set(times) - self._states.keys()):
            self._states.update(zip(new, self._states_at(new), strict=True))

    def _state_at(self, time: float) -> Array:
        self.expect([time])
        return self._states[time]

    def has_limits(self, name: str) -> bool:
        return name not in _SURFACE

    def beyond(self, name: str, positions: Positions, time: float) -> Array:
        return self._log_sigma(positions, time) > 0

    def operator(self, name: str, positions: Positions, time: float) -> Operator:
        surface, basic = self._surface(positions), self._state_at(time)[None]
        if name in _SURFACE:
            return (
                diagonal(np.exp(surface(basic)) / 100) @ surface if name == _SURFACE[1] else surface
            )
        x = self._log_sigma(positions, time) + 1j * vertical.STEP
        index, weights = vertical.stencil(name, self._logs, x)
        parts, slope = [], np.zeros(len(x))
        for each, pair in weights.items():
            field = self.fields[each]
            upper, lower = (
                interpolation(
                    field, {**positions, "sigma": field.axes[0].values[index + step]}, len(x)
                )
                * weight[:, None]
                for step, weight in enumerate(pair)
            )
            rows = (upper + lower).tocsr()
            slope += rows.imag @ (field(basic) + field.offset).ravel() / vertical.STEP
            parts.append(matrix(rows.real.copy()) @ field.operator)
        # A higher surface pressure brings a higher level to the same pressure.
        return summed([*parts, diagonal(-slope) @ surface])

    def on_grid(self, positions: Positions) -> Positions:
        return {**positions, "sigma": np.nan_to_num(np.exp(self._log_sigma(positions, 0.0)), nan=1)}

    def _log_sigma(self, positions: Positions, time: float) -> Array:
        return (
            np.log(100 * positions["level"])
            - self._surface(positions)(self._state_at(time)[None])[0]
        )

    def _surface(self, positions: Positions) -> Operator:
        return super().operator(_SURFACE[0], positions, 0.0)
