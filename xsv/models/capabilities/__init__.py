"""The model as the methods see it: the `Model` protocol, and six objects that offer the rest.

Each object has a default that works for any model, or raises an error that says what the model
lacks. A model that can do better supplies its own object. So a method just asks, as in
`model.levels.observer()`, and never needs to know which model it has.
"""

import copy
from abc import ABC, abstractmethod
from collections.abc import Mapping, Sequence
from types import MappingProxyType
from typing import Self

from xsv.errors import InputError
from xsv.linalg.operators import Array, Operator
from xsv.models.capabilities.errors import Errors
from xsv.models.capabilities.forcing import Forcing
from xsv.models.capabilities.levels import Levels
from xsv.models.capabilities.moisture import Moisture
from xsv.models.capabilities.running import Running
from xsv.models.capabilities.waves import Waves
from xsv.models.protocol import Attributes, Constant, Field, Norm, Traits
from xsv.models.shear import Shear

OBSERVED = "observed"
"""The one setting that changes only what observations see, and so not the flow."""

MOIST = "moist"
"""The setting that marks a model with humidity."""


class FullModel(ABC):
    """The base class of xsv's own models. A user's model is wrapped in an `AdaptedModel`."""

    # The members of the `Model` protocol, which explains them.
    state: Array
    fields: Mapping[str, Field]
    variables: tuple[str, ...]
    from_grid: Operator
    norm_names: tuple[str, ...]

    @abstractmethod
    def norm(self, name: str) -> Norm: ...

    @abstractmethod
    def propagator(self, time: float) -> Operator: ...

    name: str
    """The name under which files record the model."""

    settings: Attributes
    """The numbers and words from which a file rebuilds the model."""

    constants: Mapping[str, Constant]
    """The arrays from which a file rebuilds the model, such as the orography."""

    time_unit: float | None
    """The model's own unit of time in seconds, if that is known."""

    standard_names: Mapping[str, str] = MappingProxyType({})
    """The CF standard names of fields. They fit whole states only, and no perturbation."""

    shear: Shear | None
    """The basic state as a uniform shear, if it is one. The Eady growth mechanisms need it."""

    @property
    def traits(self) -> Traits:
        """What methods may assume of the dynamics."""
        return Traits()

    def starting_from(self, state: Array) -> Self:
        """The same model about another basic state."""
        model = copy.copy(self)
        model.state = state
        return model

    def onward(self) -> Self:
        """The model in which perturbed forecasts from this basic state are to run.

        As a rule that is this model. A model whose forcing holds the basic state steady must
        remember that state, so that the perturbed forecasts keep the same forcing.
        """
        return self

    def forecast(self, states: Array, times: Sequence[float]) -> Array:
        """The nonlinear forecasts of a block of whole states, by (time, state, element)."""
        raise InputError("this model has no nonlinear forecast")

    @property
    def running(self) -> Running:
        """Other ways to run the model: in stages, backward, in single precision."""
        return Running(self)

    @property
    def forcing(self) -> Forcing:
        """Runs with a constant tendency added."""
        return Forcing(self)

    @property
    def waves(self) -> Waves:
        """The waves that a state is made of."""
        return Waves()

    @property
    def errors(self) -> Errors:
        """The default background errors."""
        return Errors()

    @property
    def levels(self) -> Levels:
        """How the model's levels relate to the pressure levels on which people observe."""
        return Levels(self)

    @property
    def moisture(self) -> Moisture[Self]:
        """Whether the model has humidity, and the model without it."""
        return Moisture(self)
