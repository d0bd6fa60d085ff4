"""A user's dynamics, layout and norms behind the `Model` protocol."""

from collections.abc import Mapping, Sequence
from functools import cached_property
from typing import Any

from xsv.linalg.operators import Array, Operator
from xsv.models.capabilities import FullModel
from xsv.models.capabilities.forcing import Forcing
from xsv.models.capabilities.running import Derivatives, Running
from xsv.models.capabilities.waves import Waves
from xsv.models.protocol import Attributes, Constant, Field, Norm, Traits
from xsv.models.user.dynamics import Dynamics
from xsv.models.user.layout import Layout, Weighting


class UserModel(FullModel):
    """A model whose state is its own gridded variables, and whose times are in its own units.

    `weightings` define its norms. `settings` and `constants` are the form in which a Dataset
    stores the model.
    """

    name = "user"
    shear = None

    def __init__(
        self,
        layout: Layout,
        dynamics: Dynamics,
        weightings: Mapping[str, Weighting],
        state: Array,
        time_unit: float | None,
        settings: Attributes,
        constants: Mapping[str, Constant],
    ) -> None:
        self.layout = layout
        self.dynamics = dynamics
        self.weightings = weightings
        self.state = state
        self.time_unit = time_unit
        self.settings = settings
        self.constants = constants
        self.variables = tuple(layout.variables)
        self.norm_names = tuple(weightings)
        self._waves = Waves(zonal=layout.waves)
        self._norms: dict[str, Norm] = {}

    def __getstate__(self) -> dict[str, Any]:
        # The cached operators may hold what cannot be pickled, and are quickly made again.
        state: dict[str, Any] = vars(self) | {"_norms": {}}
        state.pop("fields", None)
        state.pop("from_grid", None)
        return state

    def __copy__(self) -> "UserModel":
        # The default copy would go through `__getstate__`, and so lose the cached operators.
        twin = object.__new__(UserModel)
        twin.__dict__.update(vars(self))
        return twin

    @property
    def traits(self) -> Traits:
        return self.dynamics.traits

    @cached_property
    def fields(self) -> Mapping[str, Field]:  # type: ignore[override]
        return self.layout.fields()

    @cached_property
    def from_grid(self) -> Operator:  # type: ignore[override]
        return self.layout.from_grid()

    def norm(self, name: str) -> Norm:
        if name not in self._norms:
            self._norms[name] = self.layout.norm(self.weightings[name])
        return self._norms[name]

    def forecast(self, states: Array, times: Sequence[float]) -> Array:
        return self.dynamics.forecast(self.layout, states, times)

    def propagator(self, time: float) -> Operator:
        return self.dynamics.propagator(self.layout, self.state, time)

    @property
    def running(self) -> Running:
        return _UserRunning(self)

    @property
    def forcing(self) -> Forcing:
        return _UserForcing(self)

    @property
    def waves(self) -> Waves:
        return self._waves


class _UserRunning(Running):
    """Takes from the dynamics what they know of their generator and their derivatives."""

    model: UserModel

    @property
    def is_zonal(self) -> bool:
        # A complex state is a single wave, which has no other wave to mix with.
        return self.model.waves.zonal is not None

    @property
    def derivatives(self) -> Derivatives:
        return self.model.dynamics.derivatives

    def derivative_fault(self, time: float) -> str | None:
        return self.model.dynamics.derivative_fault(self.model.layout, self.model.state, time)

    def generator(self) -> Operator:
        return self.model.dynamics.generator() or super().generator()


class _UserForcing(Forcing):
    """Takes the response to a forcing from the dynamics, where they know it exactly."""

    model: UserModel

    def response(self, time: float) -> Operator:
        exact = self.model.dynamics.forced_response(self.model.layout, time)
        return exact or super().response(time)
