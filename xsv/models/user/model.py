"""A user's dynamics, layout and norms behind the `Model` protocol."""

from collections.abc import Mapping, Sequence
from functools import cached_property
from typing import Any

from xsv.linalg.operators import Array, Operator
from xsv.models.capabilities import FullModel
from xsv.models.capabilities.forcing import Forcing
from xsv.models.capabilities.running import Running
from xsv.models.capabilities.waves import Waves
from xsv.models.protocol import Attributes, Constant, Field, Norm, Traits
from xsv.models.user.dynamics import Dynamics
from xsv.models.user.layout import Layout, Weighting


class UserModel(FullModel):
    """A model whose state is its own gridded variables, and whose times are in its own units."""

    name = "user"
    shear = None

    def __init__(
        self,
        layout: Layout,
        dynamics: Dynamics,
        weightings: Mapping[str, Weighting],
        state: Array,
        time_unit: float | None,
        stored: tuple[Attributes, Mapping[str, Constant]],
    ) -> None:
        self.layout, self.dynamics, self.weightings = layout, dynamics, weightings
        self.state, self.time_unit = state, time_unit
        self.settings, self.constants = stored
        self.variables, self.norm_names = tuple(layout.variables), tuple(weightings)
        self._waves = Waves(zonal=layout.waves)
        self._norms: dict[str, Norm] = {}

    def __getstate__(self) -> dict[str, Any]:
        return {k: v for k, v in vars(self).items() if k not in ("fields", "from_grid")} | {
            "_norms": {}
        }

    def __copy__(self) -> "UserModel":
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
    model: UserModel

    @property
    def is_zonal(self) -> bool:
        # A complex state is a single wave, which has no other wave to mix with.
        return self.model.waves.zonal is not None

    def generator(self) -> Operator:
        return self.model.dynamics.generator() or super().generator()


class _UserForcing(Forcing):
    model: UserModel

    def response(self, time: float) -> Operator:
        exact = self.model.dynamics.forced_response(self.model.layout, time)
        return exact or super().response(time)
