"""The model on the sphere behind the `Model` protocol."""

from __future__ import annotations

from collections.abc import Callable, Iterable, Sequence
from dataclasses import asdict, fields
from functools import partial
from typing import Any, Self

import numpy as np

from xsv.errors import InputError
from xsv.linalg.operators import Array, Operator
from xsv.models.base import BaseModel
from xsv.models.capabilities import OBSERVED
from xsv.models.harmonics.compiled.layout import ADJOINT, EAST, NONLINEAR, NORTH, TANGENT
from xsv.models.harmonics.grid import shared_grid
from xsv.models.harmonics.paths import (
    Trajectory,
    advance,
    branches,
    forecasts,
    responding,
    shared_trajectory,
    steps,
)
from xsv.models.harmonics.single import Single
from xsv.models.protocol import Attributes, Constant, Loader, Norm, Traits
from xsv.models.quantities import NORM_UNITS, OROGRAPHY_ATTRS, ROTATION
from xsv.models.sphere.column import Column
from xsv.models.sphere.equations import Damping, Equations
from xsv.models.sphere.fields import Space
from xsv.models.sphere.stepping import RungeKutta, Standstill


class Sphere(BaseModel):
    """Quasi-geostrophic flow in layers, at rest until it is given a state.

    `orography` is in m on the Gaussian grid. If `frozen`, a constant forcing cancels the tendency
    of the basic state, so that the linear model is still the derivative of the nonlinear one.
    A perturbed forecast keeps that forcing, by remembering the state that it `held`.
    """

    name = "sphere"
    variables = ("psi",)
    norm_names = tuple(NORM_UNITS)
    traits = Traits(has_forecast=True, is_trusted=True, is_dimensional=True)
    time_unit = 1 / ROTATION
    held: Array | InputError | None = None

    def __init__(
        self,
        truncation: int,
        column: Column,
        *,
        damping: Damping,
        orography: Array | None,
        time_step: float,
        frozen: bool,
        temperature_on_levels: bool = False,
    ) -> None:
        self.equations = Equations(shared_grid(truncation), column, damping, orography)
        self.space = Space(self.equations, temperature_on_levels)
        self.time_step, self.frozen, self.state = time_step, frozen, np.zeros(self.space.size)
        settings: dict[str, Any] = {
            "truncation": truncation,
            "levels": column.levels,
            "time_step": time_step,
            "frozen": int(frozen),
            "has_orography": int(orography is not None),
            **{f"{name}_rate": rate for name, rate in asdict(damping).items()},
        }
        if column.follows_levels:
            settings["column"] = "follows_levels"
        if temperature_on_levels:
            settings[OBSERVED] = "temperature_on_levels"
        self.settings = settings
        self.fields, self.from_grid = self.space.fields, self.space.from_grid
        self.wavenumbers, self.harmonics = self.space.wavenumbers, self.space.harmonics
        self.waves = self.space.waves
        if orography is not None:
            self.constants = {
                "orography": Constant(self.space.axes[1:], orography, OROGRAPHY_ATTRS)
            }

    @classmethod
    def restore(cls, settings: Attributes, load: Loader) -> Self:
        """Rebuild the model from its `settings` and `constants`."""
        axes = shared_grid(settings["truncation"]).axes
        model = cls(
            settings["truncation"],
            Column(settings["levels"], follows_levels="column" in settings),
            damping=Damping(**{f.name: settings[f"{f.name}_rate"] for f in fields(Damping)}),
            orography=load("orography", axes) if settings["has_orography"] else None,
            time_step=settings["time_step"],
            frozen=bool(settings["frozen"]),
            temperature_on_levels=OBSERVED in settings,
        )
        if not settings.get("has_held"):
            return model
        try:
            psi = load("psi_held", model.space.axes)
        except InputError as error:  # as for several dates; only running the model needs it
            model.held, model.settings = error, {**model.settings, "has_held": 1}
            return model
        return model._holding(model.from_grid(psi.reshape(1, -1))[0])

    def onward(self) -> Self:
        return self._holding(self.state) if self.frozen and self.held is None else self

    def _holding(self, state: Array) -> Self:
        model, psi = self.starting_from(self.state), self.fields["psi"]
        attrs = {**psi.attrs, "long_name": "streamfunction that the forcing holds steady"}
        held = Constant(psi.axes, psi(state[None])[0], attrs)
        model.held, model.settings = state, {**self.settings, "has_held": 1}
        model.constants = {**self.constants, "psi_held": held}
        return model

    @property
    def _forced(self) -> Equations:
        """The equations with their forcing, if they have one."""
        if isinstance(self.held, InputError):
            raise self.held
        steady = self.state if self.held is None else self.held
        q = self.equations.potential_vorticity(self.space.spectra(steady[None]))
        return self.equations.holding(q) if self.frozen else self.equations

    @property
    def is_steady(self) -> bool:  # type: ignore[override]
        return self.frozen and self.held is None

    @property
    def is_zonal(self) -> bool:  # type: ignore[override]
        ambient = self.space.states(self.equations.physics.ambient[None])[0]
        held = [self.held] if isinstance(self.held, np.ndarray) else []
        return all(map(self.space.has_no_waves, [self.state, ambient, *held]))

    def homogeneous_errors(self, length: float, depth: float, **more: float) -> Operator:
        return self.space.homogeneous_errors(length, depth)

    def norm(self, name: str) -> Norm:
        return self.space.norm(name)

    def frequency(self, states: Array) -> float:
        """A bound on the frequencies in any of `states`, which limits the time step."""
        synthesis = self.equations.grid.synthesis
        return max(
            self.equations.frequency(synthesis(each, EAST), synthesis(each, NORTH))
            for each in self.space.spectra(states)
        )

    def forecast(self, states: Array, times: Sequence[float]) -> Array:
        return self._forecast(self._forced, states, times)

    def forced_forecast(self, state: Array, times: Sequence[float], forcing: Array) -> Array:
        push = self.equations.potential_vorticity(self.space.spectra(forcing[None]))[0]
        return self._forecast(self._forced.pushed(push), state[None], times)[:, 0]

    def _forecast(self, equations: Equations, states: Array, times: Sequence[float]) -> Array:
        start = self.equations.potential_vorticity(self.space.spectra(states))
        ends = forecasts(RungeKutta(equations), self.time_step, start, times)
        return np.array([self.space.states(self.equations.invert(q)) for q in ends])

    def hindcast(self, time: float) -> Array:
        backward = (
            [] if self.is_steady else [-step for step in reversed(steps(time, self.time_step))]
        )
        run = partial(advance, RungeKutta(self._forced), backward)
        return self._run(run, self.state[None])[0]

    def step_lengths(self, time: float) -> list[float]:
        return steps(time, self.time_step)

    def propagator(self, time: float) -> Operator:
        return self._linear(self._path(time).run)

    @property
    def gains_from_single(self) -> bool:  # type: ignore[override]
        return self.space.size > 10_000

    def single_propagator(self, time: float) -> Operator:
        return self._linear(self._path(time, single=True).run)

    def forced_response(self, time: float) -> Operator:
        return self._linear(responding(self._path(time).run))

    def linearised(self, time: float) -> tuple[Array, Operator]:
        path = self._path(time)
        end = path.end if isinstance(path, Trajectory) else self._q
        return self.space.states(self.equations.invert(end))[0], self._linear(path.run)

    def _path(self, time: float, *, single: bool = False) -> Standstill | Trajectory:
        if self.is_steady:
            return Standstill(self.equations, self._q, self.step_lengths(time), single=single)
        scheme = RungeKutta(self._forced)
        return Trajectory(Single(scheme) if single else scheme, self._q, self.step_lengths(time))

    def stages(self, times: Sequence[float]) -> list[tuple[Operator, Operator]]:
        pairs: Iterable[Sequence[Standstill | Trajectory]]
        if self.is_steady:
            still = Standstill(self.equations, self._q, steps(times[-1], self.time_step))
            pairs = (
                [still.over(part) for part in pair] for pair in branches(times, self.time_step)
            )
        else:
            pairs = shared_trajectory(RungeKutta(self._forced), self._q, self.time_step, times)
        return [(self._linear(trunk.run), self._linear(branch.run)) for trunk, branch in pairs]

    def generator(self) -> Operator:
        gradients = self.equations.room(1, 1)
        self.equations.tendency(NONLINEAR, gradients, self._q)

        def replace_by_tendency(q: Array, *, adjoint: bool) -> None:
            q[...] = self.equations.tendency(ADJOINT if adjoint else TANGENT, gradients, q)

        return self._linear(replace_by_tendency)

    @property
    def _q(self) -> Array:
        return self.equations.potential_vorticity(self.space.spectra(self.state[None]))

    def _linear(self, change: Callable[..., None]) -> Operator:
        forward, backward = (
            partial(self._run, partial(change, adjoint=a), adjoint=a) for a in (False, True)
        )
        return Operator(self.space.size, self.space.size, forward, backward)

    def _run(
        self, change: Callable[[Array], object], states: Array, adjoint: bool = False
    ) -> Array:
        """States after something has changed their potential vorticity in place."""
        before, after = self.equations.potential_vorticity, self.equations.invert
        first, last = (after, before) if adjoint else (before, after)
        q = np.ascontiguousarray(first(self.space.spectra(states), adjoint=adjoint))
        change(q)
        return self.space.states(last(q, adjoint=adjoint))
