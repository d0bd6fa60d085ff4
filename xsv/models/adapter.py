"""A user's `Model` as a `FullModel`.

A user writes optional members such as `stages` directly on the model, and declines one by leaving
it out or by answering None. The classes here try the user's member first, and fall back on the
default. They read only the names that `BaseModel` has, so a user's model is free to have a
`forcing` or `levels` of its own.

`capabilities/` says what each method is for.
"""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from dataclasses import replace
from typing import Any

import numpy as np

from xsv.linalg.operators import Array, Operator
from xsv.models.base import BaseModel
from xsv.models.capabilities import FullModel
from xsv.models.capabilities.errors import USUAL_SCALES, Errors
from xsv.models.capabilities.forcing import Forcing
from xsv.models.capabilities.levels import Levels
from xsv.models.capabilities.moisture import Moisture
from xsv.models.capabilities.running import Running, Stage
from xsv.models.capabilities.waves import Waves
from xsv.models.observing import Observer
from xsv.models.protocol import Field, Norm, Traits

_PLAIN_MEMBERS = (
    *("state", "variables", "from_grid", "norm_names"),
    *("name", "settings", "constants", "time_unit", "shear"),
)
"""The members that mean the same on a user's model and on a `FullModel`."""


class AdaptedModel(FullModel):
    """A wrapper round `user_model`, which may or may not extend `BaseModel`."""

    def __init__(self, user_model: Any) -> None:
        self.user_model = user_model

    def member(self, name: str) -> Any:
        """A member of the user's model, or else the one by which `BaseModel` declines."""
        if hasattr(self.user_model, name):
            return getattr(self.user_model, name)
        return getattr(BaseModel(), name)

    def __getattr__(self, name: str) -> Any:
        if name not in _PLAIN_MEMBERS:
            raise AttributeError(name)
        return self.member(name)

    @property
    def traits(self) -> Traits:
        if hasattr(self.user_model, "traits"):
            return self.user_model.traits
        return Traits(has_forecast=hasattr(self.user_model, "forecast"))

    @property
    def fields(self) -> Mapping[str, Field]:  # type: ignore[override]
        fields = self.user_model.fields
        if self.traits.has_lids and "potential_vorticity" in fields:
            with_sheets = replace(fields["potential_vorticity"], has_sheets=True)
            return {**fields, "potential_vorticity": with_sheets}
        return fields

    def norm(self, name: str) -> Norm:
        return self.user_model.norm(name)

    def propagator(self, time: float) -> Operator:
        return self.user_model.propagator(time)

    def forecast(self, states: Array, times: Sequence[float]) -> Array:
        return self.member("forecast")(states, times)

    def starting_from(self, state: Array) -> AdaptedModel:
        if hasattr(self.user_model, "starting_from"):
            return AdaptedModel(self.user_model.starting_from(state))
        return AdaptedModel(BaseModel.starting_from(self.user_model, state))

    def onward(self) -> AdaptedModel:
        if isinstance(self.user_model, BaseModel):
            return AdaptedModel(self.user_model.onward())
        return self

    @property
    def running(self) -> Running:
        return _UsersRunning(self)

    @property
    def forcing(self) -> Forcing:
        return _UsersForcing(self)

    @property
    def waves(self) -> Waves:
        return Waves(self.member("wavenumbers"), self.member("harmonics"), self.member("waves"))

    @property
    def errors(self) -> Errors:
        make_root, scales = self.member("homogeneous_errors"), self.member("error_scales")
        if make_root(USUAL_SCALES["length"], USUAL_SCALES["depth"]) is None:
            return Errors(scales=scales)
        return Errors(make_root, scales)

    @property
    def levels(self) -> Levels:
        return _UsersLevels(self)

    @property
    def moisture(self) -> Moisture[AdaptedModel]:
        dry = self.member("dry")()
        if dry is None:
            return Moisture(self)
        return Moisture(self, lambda: AdaptedModel(dry))


class _UsersRunning(Running):
    model: AdaptedModel

    @property
    def is_steady(self) -> bool:
        return super().is_steady or self.model.member("is_steady")

    @property
    def is_zonal(self) -> bool:
        return self.model.member("is_zonal")

    @property
    def gains_from_single(self) -> bool:
        return self.model.member("gains_from_single")

    def single_propagator(self, time: float) -> Operator:
        return self.model.member("single_propagator")(time)

    def hindcast(self, time: float) -> Array:
        return self.model.member("hindcast")(time)

    def generator(self) -> Operator:
        return self.model.member("generator")()

    def linearised(self, time: float) -> tuple[Array, Operator]:
        return self.model.member("linearised")(time) or super().linearised(time)

    def stages(self, times: Sequence[float]) -> list[Stage]:
        if any(times) and (pairs := self.model.member("stages")(times)):
            return [Stage(trunk, branch) for trunk, branch in pairs]
        return super().stages(times)

    def step_ends(self, time: float) -> Array:
        lengths = self.model.member("step_lengths")(time)
        if lengths is None:
            return super().step_ends(time)
        return np.r_[0, np.cumsum(lengths)]

    def propagators_between(self, times: Sequence[float]) -> list[Operator]:
        # Stages join up only at the ends of the model's steps, so the model must tell of those.
        knows_its_steps = self.model.member("step_lengths")(times[-1]) is not None
        if knows_its_steps and (pairs := self.model.member("stages")(times)):
            return [branch @ trunk for trunk, branch in pairs[1:]]
        return super().propagators_between(times)


class _UsersForcing(Forcing):
    model: AdaptedModel

    def response(self, time: float) -> Operator:
        response = self.model.member("forced_response")(time)
        if response is None:
            return super().response(time)
        return response

    def forecast(self, state: Array, times: Sequence[float], tendency: Array) -> Array:
        forecasts = self.model.member("forced_forecast")(state, times, tendency)
        if forecasts is None:
            return super().forecast(state, times, tendency)
        return forecasts


class _UsersLevels(Levels):
    model: AdaptedModel

    @property
    def follow_surface(self) -> bool:
        return self.model.member("pressures")() is not None

    @property
    def have_pressures(self) -> bool:
        return self.follow_surface or super().have_pressures

    def observer(self) -> Observer:
        if hasattr(self.model.user_model, "observer"):
            return self.model.user_model.observer()
        return super().observer()

    def pressures(self) -> Array:
        if self.follow_surface:
            return self.model.member("pressures")()
        return super().pressures()

    def fields_at(self, pressures: Array, change: Array | None = None) -> dict[str, Array]:
        fields = self.model.member("on_pressure")(pressures, change)
        if fields is None:
            return super().fields_at(pressures, change)
        return fields

    def converter(self, source: Any) -> Operator | None:
        return self.model.member("converter")(_unwrapped(source))

    def adopted(self, source: Any, states: Array, converted: Array) -> Array:
        adopted = self.model.member("adopted")(_unwrapped(source), states)
        if adopted is None:
            return converted
        return adopted


def _unwrapped(model: FullModel) -> Any:
    """A model as its author knows it."""
    if isinstance(model, AdaptedModel):
        return model.user_model
    return model
