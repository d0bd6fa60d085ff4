"""The optional base class of users' models.

To **decline** a capability is to answer None or False, or to raise an error that says what the
model lacks. The guide "Writing a full model" describes the members, and `adapter.py` reads them.
"""

import copy
from collections.abc import Mapping, Sequence
from types import MappingProxyType
from typing import Any, Self

from xsv.errors import InputError
from xsv.linalg.operators import Array, Operator
from xsv.linalg.sectors import Partition
from xsv.models.capabilities.errors import USUAL_SCALES
from xsv.models.observing import Observer
from xsv.models.protocol import Attributes, Constant, Model, Traits
from xsv.models.shear import Shear


class BaseModel:
    """The optional capabilities of a `Model`, each declined.

    A subclass adds `state`, `fields`, `variables`, `from_grid`, `norm_names`, `norm` and
    `propagator`, and overrides whatever else it can offer.
    """

    name: str = "custom"
    settings: Attributes = MappingProxyType({})
    constants: Mapping[str, Constant] = MappingProxyType({})
    time_unit: float | None = None
    wavenumbers: Array | None = None
    harmonics: Array | None = None
    waves: Partition | None = None
    shear: Shear | None = None
    is_zonal: bool = False
    is_steady: bool = False
    gains_from_single: bool = False
    error_scales: Mapping[str, float] = MappingProxyType(USUAL_SCALES)
    state: Array

    @property
    def traits(self) -> Traits:
        return Traits(has_forecast=type(self).forecast is not BaseModel.forecast)

    def starting_from(self, state: Array) -> Self:
        model = copy.copy(self)
        model.state = state
        return model

    def onward(self) -> Self:
        return self

    def homogeneous_errors(self, length: float, depth: float, **more: float) -> Operator | None:
        return None

    def observer(self: Any) -> Observer:
        return Observer(self.fields, self.variables)

    def pressures(self) -> Array | None:
        return None

    def on_pressure(self, levels: Array, change: Array | None = None) -> dict[str, Array] | None:
        return None

    def converter(self, source: Any) -> Operator | None:
        return None

    def adopted(self, source: Any, states: Array) -> Array | None:
        return None

    def dry(self) -> Model | None:
        return None

    def forecast(self, states: Array, times: Sequence[float]) -> Array:
        raise InputError("this model has no nonlinear forecast")

    def stages(self, times: Sequence[float]) -> list[tuple[Operator, Operator]] | None:
        return None

    def step_lengths(self, time: float) -> list[float] | None:
        return None

    def forced_response(self, time: float) -> Operator | None:
        return None

    def forced_forecast(self, state: Array, times: Sequence[float], forcing: Array) -> Array | None:
        return None

    def linearised(self, time: float) -> tuple[Array, Operator] | None:
        return None

    def single_propagator(self, time: float) -> Operator:
        raise InputError("only sphere() and primitive() can run in single precision")

    def hindcast(self, time: float) -> Array:
        raise InputError("this model cannot run backward; give its earlier flow as earlier=")

    def generator(self) -> Operator:
        raise InputError("this model has only a propagator, and normal modes need its tendency")
