"""What a model need not spell out."""

import copy
from collections.abc import Mapping, Sequence
from types import MappingProxyType
from typing import Self

from xsv.errors import InputError
from xsv.linalg.operators import Array, Operator
from xsv.linalg.sectors import Partition
from xsv.models.protocol import Attributes, Constant, Shear, Traits


class BaseModel:
    """The optional parts of the `Model` protocol, each declined.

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
    state: Array

    @property
    def traits(self) -> Traits:
        return Traits(has_forecast=type(self).forecast is not BaseModel.forecast)

    def starting_from(self, state: Array) -> Self:
        model = copy.copy(self)
        model.state = state
        return model

    def homogeneous_errors(self, length: float, depth: float) -> Operator | None:
        return None

    def forecast(self, states: Array, times: Sequence[float]) -> Array:
        raise InputError("this model has no nonlinear forecast")

    def hindcast(self, time: float) -> Array:
        raise InputError("this model cannot run backward; give its earlier flow as earlier=")

    def generator(self) -> Operator:
        raise InputError("this model has only a propagator, and normal modes need its tendency")
