"""Sigma levels, which move with the surface pressure, as seen from pressure levels.

`capabilities/levels.py` says what each method is for.
"""

from collections.abc import Sequence
from typing import Any, Protocol

import numpy as np

from xsv.errors import InputError
from xsv.linalg.operators import Array, Operator
from xsv.models.capabilities.levels import Levels
from xsv.models.capabilities.running import Runnable
from xsv.models.primitive import isobaric, regridding
from xsv.models.primitive.observer import PressureObserver
from xsv.models.primitive.scheme import SemiImplicit
from xsv.models.primitive.space import Space
from xsv.models.primitive.vertical import STEP

_STANDARD_PRESSURE = 1013.25  # hPa, at sea level
_SCALE_HEIGHT = 8200.0  # m


class _Atmosphere(Runnable, Protocol):
    """What the levels need of the model `Primitive`."""

    space: Space
    scheme: SemiImplicit

    def start_of_run(self, states: Array) -> Array: ...


class SigmaLevels(Levels):
    """The levels of the primitive equations."""

    model: _Atmosphere

    @property
    def follow_surface(self) -> bool:
        return True

    @property
    def have_pressures(self) -> bool:
        return True

    def observer(self) -> PressureObserver:
        return PressureObserver(self.model.space, self.model.fields, self._basic_states)

    def _basic_states(self, times: Sequence[float]) -> Array:
        state = self.model.state[None]
        self.model.start_of_run(state)  # which refuses a state that is no whole atmosphere
        return self.states_that_place_them(state, times)[:, 0]

    def pressures(self) -> Array:
        model = self.model
        surface = np.exp(model.fields["log_surface_pressure"](model.state[None])) / 100  # hPa
        if surface.max() < 1:
            # A difference of two flows has no surface pressure. The standard atmosphere stands in.
            ground_height = np.broadcast_to(model.fields["height"].offset, surface.shape)
            surface = _STANDARD_PRESSURE * np.exp(-ground_height / _SCALE_HEIGHT)
        return model.space.column.sigma[:, None, None] * surface

    def fields_at(self, pressures: Array, change: Array | None = None) -> dict[str, Array]:
        model = self.model
        basic = model.start_of_run(model.state[None])[0]
        rain = None
        if moist_physics := model.scheme.moist_physics():
            rain = moist_physics.rain(basic)
            if change is not None:
                # `on_pressure` differentiates by a complex step, so it takes a change as the
                # tiny imaginary part of each field.
                rain_change = moist_physics.rain(basic, model.space.spectra(change[None])[0])
                rain = rain + 1j * STEP * rain_change
        return isobaric.on_pressure(model.space, model.fields, pressures, model.state, change, rain)

    def converter(self, source: Any) -> Operator:
        return regridding.converter(source.space, self.model.space)

    def adopted(self, source: Any, states: Array, converted: Array) -> Array:
        model = self.model
        if set(model.variables) - set(source.variables):
            raise InputError(
                "a dry flow has no humidity to give a moist one; make it with moist=True"
            )
        return regridding.adopted(
            source.space, source.scheme.ground, model.space, model.scheme.ground, states
        )
