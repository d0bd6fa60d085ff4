"""The quasi-geostrophic model on the sphere, behind the `Model` protocol.

A state holds the spherical harmonics of the streamfunction. The time scheme steps those of the
potential vorticity, q.

`harmonics/spectral_model.py` and `capabilities/` explain the methods that are overridden here, and
with them paths, trunks and branches.
"""

from __future__ import annotations

from collections.abc import Iterable, Sequence
from dataclasses import asdict, fields
from typing import Any, Self

import numpy as np

from xsv.errors import InputError
from xsv.linalg.operators import Array, Operator
from xsv.models.capabilities import OBSERVED
from xsv.models.capabilities.errors import Errors
from xsv.models.capabilities.waves import Waves
from xsv.models.harmonics.compiled.layout import ADJOINT, EAST, NONLINEAR, NORTH, TANGENT
from xsv.models.harmonics.grid import shared_grid
from xsv.models.harmonics.paths import Path, advance, branches, steps
from xsv.models.harmonics.spectral_model import SpectralModel, SpectralRunning
from xsv.models.protocol import Attributes, Constant, Loader, Norm, Traits
from xsv.models.quantities import NORM_UNITS, OROGRAPHY_ATTRS
from xsv.models.sphere.column import Column
from xsv.models.sphere.equations import Damping, Equations
from xsv.models.sphere.space import Space
from xsv.models.sphere.stepping import RungeKutta, Standstill

# CF has no names for the temperature and the height, which are departures from a level's mean.
_STANDARD_NAMES = {
    "psi": "atmosphere_horizontal_streamfunction",
    "u": "eastward_wind",
    "v": "northward_wind",
}

_WORTH_SINGLE = 10_000
"""The size of state from which single precision saves more time than it costs."""


class Sphere(SpectralModel):
    """Quasi-geostrophic flow in layers, at rest until it is given a state.

    `orography` is in m on the Gaussian grid. In a `frozen` model a constant forcing cancels the
    tendency of the basic state. The basic state then stays as it is, and the linear model is
    still the derivative of the nonlinear one.
    """

    name = "sphere"
    standard_names = _STANDARD_NAMES
    variables = ("psi",)
    norm_names = tuple(NORM_UNITS)
    traits = Traits(has_forecast=True, is_trusted=True, is_dimensional=True)

    held: Array | InputError | None = None
    """The state that the forcing of a frozen model holds steady, if that is not the basic state.

    A perturbed forecast must keep the forcing of the unperturbed flow. If the held state could
    not be read from a Dataset, this is the error to raise when the model is run.
    """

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
        self.space = Space(self.equations, temperature_on_levels=temperature_on_levels)
        self.time_step = time_step
        self.frozen = frozen
        self.state = np.zeros(self.space.size)
        self.fields = self.space.fields
        self.from_grid = self.space.from_grid

        settings: dict[str, Any] = {
            "truncation": truncation,
            "levels": column.levels,
            "time_step": time_step,
            "frozen": int(frozen),
            "has_orography": int(orography is not None),
            **{f"{name}_rate": rate for name, rate in asdict(damping).items()},
        }
        # Only flows of format version 1 have these two settings.
        if column.follows_levels:
            settings["column"] = "follows_levels"
        if temperature_on_levels:
            settings[OBSERVED] = "temperature_on_levels"
        self.settings = settings

        self.constants = {}
        if orography is not None:
            horizontal_axes = self.space.axes[1:]
            self.constants = {"orography": Constant(horizontal_axes, orography, OROGRAPHY_ATTRS)}

    @classmethod
    def restore(cls, settings: Attributes, load: Loader) -> Self:
        """Rebuild the model from its `settings` and `constants`."""
        orography = None
        if settings["has_orography"]:
            orography = load("orography", shared_grid(settings["truncation"]).axes)
        rates = {field.name: settings[f"{field.name}_rate"] for field in fields(Damping)}
        model = cls(
            settings["truncation"],
            Column(settings["levels"], follows_levels="column" in settings),
            damping=Damping(**rates),
            orography=orography,
            time_step=settings["time_step"],
            frozen=bool(settings["frozen"]),
            temperature_on_levels=OBSERVED in settings,
        )
        if not settings.get("has_held"):
            return model
        try:
            psi = load("psi_held", model.space.axes)
        except InputError as error:
            # A Dataset of several dates holds several states. Its fields can still be shown.
            model.held = error
            model.settings = {**model.settings, "has_held": 1}
            return model
        return model._holding(model.from_grid(psi.reshape(1, -1))[0])

    @property
    def stands_still(self) -> bool:
        """Whether the forcing holds the basic state itself steady."""
        return self.frozen and self.held is None

    def onward(self) -> Self:
        if self.stands_still:
            return self._holding(self.state)
        return self

    def _holding(self, state: Array) -> Self:
        """A copy of the model whose forcing holds `state` steady, wherever a run starts."""
        psi = self.fields["psi"]
        attrs = {**psi.attrs, "long_name": "streamfunction that the forcing holds steady"}
        held_psi = Constant(psi.axes, psi(state[None])[0], attrs)
        model = self.starting_from(self.state)
        model.held = state
        model.settings = {**self.settings, "has_held": 1}
        model.constants = {**self.constants, "psi_held": held_psi}
        return model

    def norm(self, name: str) -> Norm:
        return self.space.norm(name)

    def frequency(self, states: Array) -> float:
        """A bound on the frequencies in any of `states`, which limits the time step."""
        synthesis = self.equations.grid.synthesis
        return max(
            self.equations.frequency(synthesis(psi, EAST), synthesis(psi, NORTH))
            for psi in self.space.spectra(states)
        )

    def time_scheme(self, tendency: Array | None = None) -> RungeKutta:
        if isinstance(self.held, InputError):
            raise self.held
        equations = self.equations
        if self.frozen:
            steady_state = self.state if self.held is None else self.held
            equations = equations.holding(self.to_scheme(steady_state[None]))
        if tendency is not None:
            equations = equations.with_forcing(self.to_scheme(tendency[None])[0])
        return RungeKutta(equations)

    def to_scheme(self, states: Array, *, adjoint: bool = False) -> Array:
        spectra = self.space.spectra(states)
        if adjoint:
            return np.ascontiguousarray(self.equations.invert(spectra, adjoint=True))
        return np.ascontiguousarray(self.equations.potential_vorticity(spectra))

    def from_scheme(self, block: Array, *, adjoint: bool = False) -> Array:
        if adjoint:
            return self.space.states(self.equations.potential_vorticity(block, adjoint=True))
        return self.space.states(self.equations.invert(block))

    def path(self, time: float, *, single: bool = False) -> Path:
        if self.stands_still:
            return self._standstill(time, single=single)
        return super().path(time, single=single)

    def staged_paths(self, times: Sequence[float]) -> Iterable[tuple[Path, Path]]:
        if not self.stands_still:
            return super().staged_paths(times)
        standstill = self._standstill(times[-1], single=False)
        return [
            (standstill.over(trunk), standstill.over(branch))
            for trunk, branch in branches(times, self.time_step)
        ]

    def _standstill(self, time: float, *, single: bool) -> Standstill:
        q = self.to_scheme(self.state[None])
        return Standstill(self.equations, q, steps(time, self.time_step), single=single)

    @property
    def running(self) -> _SphereRunning:
        return _SphereRunning(self)

    @property
    def waves(self) -> Waves:
        return Waves(self.space.wavenumbers, self.space.harmonics, self.space.waves)

    @property
    def errors(self) -> Errors:
        return Errors(self.space.homogeneous_errors)


class _SphereRunning(SpectralRunning):
    model: Sphere

    @property
    def is_steady(self) -> bool:
        return self.model.stands_still

    @property
    def is_zonal(self) -> bool:
        model = self.model
        # The ambient potential vorticity is that of the earth's rotation and of the orography.
        ambient = model.space.states(model.equations.physics.ambient[None])[0]
        must_be_zonal = [model.state, ambient]
        if isinstance(model.held, np.ndarray):
            must_be_zonal.append(model.held)
        return all(model.space.has_no_waves(state) for state in must_be_zonal)

    @property
    def gains_from_single(self) -> bool:
        return self.model.space.size > _WORTH_SINGLE

    def hindcast(self, time: float) -> Array:
        model = self.model
        q = model.to_scheme(model.state[None])
        if not model.stands_still:
            advance(model.time_scheme(), self.backward_steps(time), q)
        return model.from_scheme(q)[0]

    def generator(self) -> Operator:
        model, equations = self.model, self.model.equations
        # The nonlinear tendency leaves behind the gradients that the linear one needs.
        gradients = equations.room_for_gradients()
        equations.tendency(NONLINEAR, gradients, model.to_scheme(model.state[None]))

        def replace_by_tendency(q: Array, *, adjoint: bool) -> None:
            q[...] = equations.tendency(ADJOINT if adjoint else TANGENT, gradients, q)

        return model.as_operator(replace_by_tendency)
