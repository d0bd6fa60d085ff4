"""The primitive equations behind the `Model` protocol."""

from __future__ import annotations

from collections.abc import Callable, Sequence
from dataclasses import replace
from functools import partial
from typing import Any, Self

import numpy as np

from xsv.errors import InputError
from xsv.linalg.operators import Array, Operator, selection
from xsv.models.base import BaseModel
from xsv.models.capabilities import MOIST
from xsv.models.harmonics.compiled.layout import ADJOINT, TANGENT, WEIGHTED
from xsv.models.harmonics.paths import (
    Trajectory,
    advance,
    forecasts,
    responding,
    shared_trajectory,
    steps,
)
from xsv.models.harmonics.single import Single
from xsv.models.primitive import background, isobaric, regridding
from xsv.models.primitive.column import Column
from xsv.models.primitive.dissipation import Dissipation
from xsv.models.primitive.equations import shared_equations
from xsv.models.primitive.moisture import Sea
from xsv.models.primitive.observer import PressureObserver
from xsv.models.primitive.scheme import SemiImplicit
from xsv.models.primitive.space import shared_space
from xsv.models.primitive.vertical import STEP
from xsv.models.protocol import Attributes, Constant, Loader, Norm, Traits
from xsv.models.quantities import GRAVITY, OROGRAPHY_ATTRS, ROTATION

_LAND_ATTRS = {"standard_name": "land_area_fraction", "long_name": "land fraction", "units": "1"}
_SEA_ATTRS = {
    "sea_temperature": {
        "long_name": "temperature of the sea",
        "units": "K",
        "units_metadata": "temperature: on_scale",
    },
    "sea_share": {"long_name": "share of the surface that gives heat and vapour", "units": "1"},
}

_LARGE = 3000
"""The size of state beyond which no method may run through a whole basis."""


class Primitive(BaseModel):
    """A hydrostatic atmosphere. `orography` in m and `land` are on the Gaussian grid."""

    name = "primitive"
    time_unit = 1 / ROTATION
    error_scales = background.SCALES

    def __init__(
        self,
        truncation: int,
        column: Column,
        *,
        time_step: float,
        diffusion: float,
        physics: bool,
        orography: Array | None,
        land: Array | None,
        sea: Sea | None = None,
        latent_weight: float = 1.0,
    ) -> None:
        self.space = space = shared_space(shared_equations(truncation, column))
        self.time_step, self.state = time_step, np.zeros(space.size)
        self.variables = space.variables
        self.norm_names = ("energy", "kinetic", "moist_energy")[: 2 + column.is_moist]
        self.settings: dict[str, Any] = {
            "truncation": truncation,
            "sigma_edges": column.edges,
            "time_step": time_step,
            "diffusion_rate": diffusion,
            "physics": int(physics),
            "has_orography": int(orography is not None),
            "has_land": int(land is not None),
        }
        given = {"orography": (orography, OROGRAPHY_ATTRS), "land_fraction": (land, _LAND_ATTRS)}
        if column.is_moist:
            self.settings |= {MOIST: 1, "latent_weight": latent_weight}
        if sea is not None:
            values = zip(_SEA_ATTRS.items(), (sea.temperature, sea.share), strict=True)
            given |= {name: (each, attrs) for (name, attrs), each in values}
        self.constants = {
            name: Constant(space.axes[1:], values, attrs)
            for name, (values, attrs) in given.items()
            if values is not None
        }
        fields, ground = dict(space.fields), None
        if orography is not None:
            kept = space.equations.kept[-1]
            ground = GRAVITY * kept * space.grid.synthesis_adjoint(orography, WEIGHTED)
            fields["height"] = replace(
                fields["height"], offset=space.grid.synthesis(ground) / GRAVITY
            )
        self.fields, self.from_grid = fields, space.from_grid
        self.dissipation = Dissipation(space, diffusion, ground, physics, land)
        self.scheme = SemiImplicit(space, ground, self.dissipation, sea)
        self.wavenumbers, self.waves = space.wavenumbers, space.waves

    @classmethod
    def restore(cls, settings: Attributes, load: Loader) -> Self:
        """Rebuild the model from its `settings` and `constants`."""
        column = Column(settings["sigma_edges"], MOIST in settings)
        axes = shared_equations(settings["truncation"], column).grid.axes
        has_sea = column.is_moist and settings["physics"]
        return cls(
            settings["truncation"],
            column,
            time_step=settings["time_step"],
            diffusion=settings["diffusion_rate"],
            physics=bool(settings["physics"]),
            orography=load("orography", axes) if settings["has_orography"] else None,
            land=load("land_fraction", axes) if settings["has_land"] else None,
            sea=Sea(*(load(name, axes) for name in _SEA_ATTRS)) if has_sea else None,
            latent_weight=settings.get("latent_weight", 1.0),
        )

    @property
    def traits(self) -> Traits:
        is_large = self.space.size > _LARGE
        return Traits(has_forecast=True, is_trusted=True, is_dimensional=True, is_large=is_large)

    @property
    def is_zonal(self) -> bool:  # type: ignore[override]
        return self.space.has_no_waves(self.state) and all(
            np.ptp(each.values, axis=1).max() <= 1e-12 * np.abs(each.values).max()
            for each in self.constants.values()
        )

    def norm(self, name: str) -> Norm:
        return self.space.norm(name, self.settings.get("latent_weight", 1.0))

    def homogeneous_errors(self, length: float, depth: float, **more: float) -> Operator:
        dry = self.dry() or self
        scales = {**background.SCALES, "length": length, "depth": depth, **more}
        root = background.error_root(dry.space, scales)
        if dry is self:
            return root
        crop = selection(np.arange(self.space.size) < dry.space.size)
        return crop.T @ root @ crop

    def dry(self) -> Primitive | None:
        if not self.space.equations.column.is_moist:
            return None
        settings = {k: v for k, v in self.settings.items() if k not in (MOIST, "latent_weight")}
        model = self.restore(settings, lambda name, _: self.constants[name].values)
        return model.starting_from(self.state[: model.space.size])

    def forecast(self, states: Array, times: Sequence[float]) -> Array:
        ends = forecasts(self.scheme, self.time_step, self._whole(states), times)
        return np.array([self.space.states(each) for each in ends])

    def hindcast(self, time: float) -> Array:
        # Dissipation cannot be undone. The run back leaves it out, and is then corrected once for
        # what the run forward misses.
        lengths = [-step for step in reversed(steps(time, self.time_step))]

        def back(state: Array) -> Array:
            advance(
                replace(self.scheme, dissipation=None), lengths, block := self._whole(state[None])
            )
            return self.space.states(block)[0]

        guess = back(self.state)
        return 2 * guess - back(self.forecast(guess[None], [time])[0, 0])

    def forced_forecast(self, state: Array, times: Sequence[float], forcing: Array) -> Array:
        scheme = replace(self.scheme, forcing=self.space.spectra(forcing[None]))
        return self.space.states(
            forecasts(scheme, self.time_step, self._whole(state[None]), times)[:, 0]
        )

    def step_lengths(self, time: float) -> list[float]:
        return steps(time, self.time_step)

    def propagator(self, time: float) -> Operator:
        return self._linear(self._path(time).run)

    @property
    def gains_from_single(self) -> bool:  # type: ignore[override]
        return self.space.size > 50_000

    def single_propagator(self, time: float) -> Operator:
        start, lengths = self._whole(self.state[None]), self.step_lengths(time)
        return self._linear(Trajectory(Single(self.scheme), start, lengths).run)

    def forced_response(self, time: float) -> Operator:
        return self._linear(responding(self._path(time).run))

    def linearised(self, time: float) -> tuple[Array, Operator]:
        path = self._path(time)
        return self.space.states(path.end)[0], self._linear(path.run)

    def _path(self, time: float) -> Trajectory:
        return Trajectory(self.scheme, self._whole(self.state[None]), self.step_lengths(time))

    def stages(self, times: Sequence[float]) -> list[tuple[Operator, Operator]]:
        pairs = shared_trajectory(self.scheme, self._whole(self.state[None]), self.time_step, times)
        return [(self._linear(trunk.run), self._linear(branch.run)) for trunk, branch in pairs]

    def generator(self) -> Operator:
        basic = self._whole(self.state[None])

        def replace_by_tendency(block: Array, *, adjoint: bool) -> None:
            given, mode = block.copy(), ADJOINT if adjoint else TANGENT
            (stepper := self.scheme.stepper()).make_virtual(virtual := basic.copy())
            stepper.step(mode, block, None, virtual)
            self.dissipation.add_tendency(given, block, adjoint=adjoint)
            if moisture := self.scheme.moisture():  # its change in a second
                moisture.step(mode, after := given.copy(), 1.0, basic[0])
                block += after - given

        return self._linear(replace_by_tendency)

    def observer(self) -> PressureObserver:
        return PressureObserver(self.fields, self._states_at)

    def _states_at(self, times: Sequence[float]) -> Array:
        self._whole(state := self.state[None])
        return self.forecast(state, times)[:, 0] if any(times) else state

    def pressures(self) -> Array:
        surface = np.exp(self.fields["log_surface_pressure"](self.state[None])) / 100
        if surface.max() < 1:  # no whole state, as in a difference: take the standard atmosphere's
            surface = 1013.25 * np.exp(
                -np.broadcast_to(self.fields["height"].offset, surface.shape) / 8200
            )
        return self.space.equations.column.sigma[:, None, None] * surface

    def on_pressure(self, levels: Array, change: Array | None = None) -> dict[str, Array]:
        basic, rain = self._whole(self.state[None])[0], None
        if moisture := self.scheme.moisture():
            rain = moisture.rain(basic)
            if change is not None:
                rain = rain + 1j * STEP * moisture.rain(basic, self.space.spectra(change[None])[0])
        return isobaric.on_pressure(self.space, self.fields, levels, self.state, change, rain)

    def converter(self, source: Any) -> Operator:
        return regridding.converter(source.space, self.space)

    def adopted(self, source: Any, states: Array) -> Array:
        if set(self.variables) - set(source.variables):
            raise InputError(
                "a dry flow has no humidity to give a moist one; make it with moist=True"
            )
        return regridding.adopted(
            source.space, source.scheme.ground, self.space, self.scheme.ground, states
        )

    def _whole(self, states: Array) -> Array:
        """The spectra of states that must be whole atmospheres."""
        spectra, e = self.space.spectra(states), self.space.equations
        if (coldest := (spectra[:, e.temperature, 0] * e.column.units[e.temperature]).min()) < 50:
            raise InputError(
                f"this needs a whole atmosphere, and the state has a layer of {coldest:.3g} K; for "
                "a perturbation or a difference, call the method on the flow and pass it"
            )
        return spectra

    def _linear(self, change: Callable[..., None]) -> Operator:
        def run(states: Array, adjoint: bool) -> Array:
            change(spectra := self.space.spectra(states), adjoint=adjoint)
            return self.space.states(spectra)

        size = self.space.size
        return Operator(size, size, partial(run, adjoint=False), partial(run, adjoint=True))
