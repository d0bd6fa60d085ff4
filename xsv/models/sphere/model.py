"""The model on the sphere behind the `Model` protocol."""

from __future__ import annotations

from collections.abc import Callable, Sequence
from dataclasses import asdict, dataclass, fields, replace
from functools import cached_property, lru_cache, partial
from typing import Self

import numpy as np

from xsv.linalg.operators import Array, Operator
from xsv.linalg.sectors import Partition
from xsv.models.protocol import Attributes, Constant, Field, Loader, Norm, Traits
from xsv.models.quantities import NORM_UNITS
from xsv.models.sphere.column import Column
from xsv.models.sphere.equations import ROTATION, Damping, Equations
from xsv.models.sphere.fields import Space, horizontal_axes
from xsv.models.sphere.stepping import Trajectory, advance, steps
from xsv.models.sphere.transform import Transform

_BATCH_POINTS = 50_000
"""Grid points integrated at once: larger batches fall out of the processor's cache."""

_transform = lru_cache(maxsize=4)(Transform)


@dataclass(frozen=True, eq=False)
class Sphere:
    """Quasi-geostrophic flow in layers.

    If `frozen`, a constant forcing cancels the tendency of the basic state, so that the linear
    model is still the derivative of the nonlinear one.
    """

    equations: Equations
    space: Space
    damping: Damping
    orography: Array | None
    time_step: float
    frozen: bool
    state: Array

    name = "sphere"
    variables = ("psi",)
    norm_names = tuple(NORM_UNITS)
    traits = Traits(has_forecast=True, is_trusted=True, is_dimensional=True)
    shear = None
    time_unit = 1 / ROTATION

    @classmethod
    def at_rest(
        cls,
        truncation: int,
        levels: tuple[float, ...],
        *,
        damping: Damping,
        orography: Array | None,
        time_step: float,
        frozen: bool,
    ) -> Self:
        """The model with no flow; `orography` is in m on the Gaussian grid."""
        equations = Equations(_transform(truncation), Column(levels), damping, orography)
        space = Space(equations)
        return cls(equations, space, damping, orography, time_step, frozen, np.zeros(space.size))

    @classmethod
    def restore(cls, settings: Attributes, load: Loader) -> Self:
        """Rebuild the model from its `settings` and `constants`."""
        axes = horizontal_axes(_transform(settings["truncation"]))
        return cls.at_rest(
            settings["truncation"],
            settings["levels"],
            damping=Damping(**{f.name: settings[f"{f.name}_rate"] for f in fields(Damping)}),
            orography=load("orography", axes) if settings["has_orography"] else None,
            time_step=settings["time_step"],
            frozen=bool(settings["frozen"]),
        )

    @property
    def settings(self) -> Attributes:
        return {
            "truncation": self.equations.transform.truncation,
            "levels": self.equations.column.levels,
            "time_step": self.time_step,
            "frozen": int(self.frozen),
            "has_orography": int(self.orography is not None),
            **{f"{name}_rate": rate for name, rate in asdict(self.damping).items()},
        }

    @property
    def constants(self) -> dict[str, Constant]:
        if self.orography is None:
            return {}
        attrs = {"standard_name": "surface_altitude", "long_name": "orography", "units": "m"}
        return {"orography": Constant(self.space.axes[1:], self.orography, attrs)}

    @property
    def fields(self) -> dict[str, Field]:
        return self.space.fields

    @property
    def from_grid(self) -> Operator:
        return self.space.from_grid

    @property
    def wavenumbers(self) -> Array:
        return self.space.wavenumbers

    @property
    def harmonics(self) -> Array:
        return self.space.harmonics

    @property
    def waves(self) -> Partition:
        return self.space.waves

    @cached_property
    def is_zonal(self) -> bool:
        ambient = self.space.states(self.equations.ambient[None])[0]
        return all(
            np.linalg.norm(each[~self.space.is_zonal]) <= 1e-13 * np.linalg.norm(each)
            for each in (self.state, ambient)
        )

    def homogeneous_errors(self, length: float, depth: float) -> Operator:
        return self.space.homogeneous_errors(length, depth)

    def norm(self, name: str) -> Norm:
        return self.space.norm(name)

    def starting_from(self, state: Array) -> Self:
        return replace(self, state=state)

    def frequency(self, states: Array) -> float:
        """A bound on the frequencies in any of `states`, which limits the time step."""
        gradient, spectra = self.equations.transform.gradient, self.space.spectra(states)
        return max(self.equations.frequency(gradient(each)) for each in spectra)

    def forecast(self, states: Array, times: Sequence[float]) -> Array:
        forcing = -self.equations.tendency(self._q)[0] if self.frozen else 0.0

        def integrate(lengths: list[float], q: Array) -> Array:
            for step in lengths:
                q = advance(self.equations, q, step, forcing)[0]
            return q

        # Each forecast branches off after its last whole step, so none depends on the others.
        results, done = np.empty((len(times), *states.shape)), 0
        for index in np.argsort(times):
            lengths = steps(times[index], self.time_step)
            whole = lengths.count(self.time_step)
            states = self._run(partial(integrate, lengths[done:whole]), states)
            results[index], done = self._run(partial(integrate, lengths[whole:]), states), whole
        return results

    def hindcast(self, time: float) -> Array:
        def integrate(q: Array) -> Array:
            for step in reversed(steps(time, self.time_step)):
                q = advance(self.equations, q, -step)[0]
            return q

        return self.state if self.frozen else self._run(integrate, self.state[None])[0]

    def propagator(self, time: float) -> Operator:
        trajectory = Trajectory(self.equations, self._q, steps(time, self.time_step), self.frozen)
        return self._linear(trajectory.tangent, trajectory.adjoint)

    def generator(self) -> Operator:
        equations = self.equations
        factors = equations.linearise(equations.tendency(self._q)[1])
        return self._linear(
            partial(equations.tangent, factors), partial(equations.adjoint, factors)
        )

    @property
    def _q(self) -> Array:
        return self.equations.potential_vorticity(self.space.spectra(self.state[None]))

    def _linear(
        self, tangent: Callable[[Array], Array], adjoint: Callable[[Array], Array]
    ) -> Operator:
        size = self.space.size
        return Operator(
            size, size, partial(self._run, tangent), partial(self._run, adjoint, adjoint=True)
        )

    def _run(self, on_q: Callable[[Array], Array], states: Array, adjoint: bool = False) -> Array:
        """Apply a function of potential vorticity to states, a few at a time."""
        before, after = self.equations.potential_vorticity, self.equations.invert
        first, last = (after, before) if adjoint else (before, after)
        batch = max(1, _BATCH_POINTS // self.from_grid.inputs)
        results = np.empty(states.shape)
        for start in range(0, len(states), batch):
            q = first(self.space.spectra(states[start : start + batch]), adjoint=adjoint)
            results[start : start + batch] = self.space.states(last(on_q(q), adjoint=adjoint))
        return results
