"""The primitive equations, behind the `Model` protocol.

This module only joins the parts. The `Space` has the layout of a state and its fields, the `Column`
has the layers, and the scheme takes the time steps. `harmonics/spectral_model.py` and
`capabilities/` explain the methods that are overridden here.
"""

from __future__ import annotations

from dataclasses import replace
from typing import Any, Self

import numpy as np

from xsv.errors import InputError
from xsv.linalg.operators import Array, Operator, selection
from xsv.models.capabilities import MOIST
from xsv.models.capabilities.errors import Errors
from xsv.models.capabilities.moisture import Moisture
from xsv.models.capabilities.waves import Waves
from xsv.models.harmonics.compiled.layout import ADJOINT, TANGENT, WEIGHTED
from xsv.models.harmonics.paths import advance
from xsv.models.harmonics.spectral_model import SpectralModel, SpectralRunning
from xsv.models.primitive import background
from xsv.models.primitive.column import Column
from xsv.models.primitive.dissipation import Dissipation
from xsv.models.primitive.equations import shared_equations
from xsv.models.primitive.levels import SigmaLevels
from xsv.models.primitive.moisture import Sea
from xsv.models.primitive.scheme import SemiImplicit
from xsv.models.primitive.space import shared_space
from xsv.models.protocol import Attributes, Constant, Loader, Norm, Traits
from xsv.models.quantities import GRAVITY, OROGRAPHY_ATTRS

_CONSTANT_ATTRS = {
    "orography": OROGRAPHY_ATTRS,
    "land_fraction": {
        "standard_name": "land_area_fraction",
        "long_name": "land fraction",
        "units": "1",
    },
    "sea_temperature": {
        "long_name": "temperature of the sea",
        "units": "K",
        "units_metadata": "temperature: on_scale",
    },
    "sea_share": {"long_name": "share of the surface that gives heat and vapour", "units": "1"},
}

_STANDARD_NAMES = {
    "u": "eastward_wind",
    "v": "northward_wind",
    "temperature": "air_temperature",
    "humidity": "specific_humidity",
    "height": "geopotential_height",
    "psi": "atmosphere_horizontal_streamfunction",
    "vorticity": "atmosphere_upward_relative_vorticity",
    "divergence": "divergence_of_wind",
    "potential_vorticity": "ertel_potential_vorticity",
    "precipitation": "lwe_precipitation_rate",
    "surface_pressure": "surface_air_pressure",
    "sea_level_pressure": "air_pressure_at_mean_sea_level",
}

_DRY_NORMS = ("energy", "kinetic")
_MOIST_NORMS = ("energy", "kinetic", "moist_energy")

_LARGE = 3000
"""The size of state beyond which no method may run through a whole basis."""

_WORTH_SINGLE = 50_000
"""The size of state from which single precision saves more time than it costs."""

_COLDEST_AIR = 50.0
"""In K. A state with a colder layer is a perturbation that has been taken for an atmosphere."""


class Primitive(SpectralModel):
    """A hydrostatic atmosphere. `orography` in m and `land` are on the Gaussian grid."""

    name = "primitive"
    standard_names = _STANDARD_NAMES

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
        self.time_step = time_step
        self.state = np.zeros(space.size)
        self.variables = space.variables
        self.from_grid = space.from_grid
        self.norm_names = _MOIST_NORMS if column.is_moist else _DRY_NORMS

        self.settings: dict[str, Any] = {
            "truncation": truncation,
            "sigma_edges": column.edges,
            "time_step": time_step,
            "diffusion_rate": diffusion,
            "physics": int(physics),
            "has_orography": int(orography is not None),
            "has_land": int(land is not None),
        }
        if column.is_moist:
            self.settings |= {MOIST: 1, "latent_weight": latent_weight}

        surface_fields = {"orography": orography, "land_fraction": land}
        if sea is not None:
            surface_fields |= {"sea_temperature": sea.temperature, "sea_share": sea.share}
        self.constants = {
            name: Constant(space.axes[1:], values, _CONSTANT_ATTRS[name])
            for name, values in surface_fields.items()
            if values is not None
        }

        fields = dict(space.fields)
        ground = None  # the spectrum of the surface geopotential
        if orography is not None:
            within_truncation = space.equations.within_truncation
            ground = GRAVITY * within_truncation * space.grid.synthesis_adjoint(orography, WEIGHTED)
            # The state gives heights above the ground, and the field is above sea level.
            ground_height = space.grid.synthesis(ground) / GRAVITY
            fields["height"] = replace(fields["height"], offset=ground_height)
        self.fields = fields
        self.dissipation = Dissipation(space, diffusion, ground, physics, land)
        self.scheme = SemiImplicit(space, ground, self.dissipation, sea)

    @classmethod
    def restore(cls, settings: Attributes, load: Loader) -> Self:
        """Rebuild the model from its `settings` and `constants`."""
        column = Column(settings["sigma_edges"], MOIST in settings)
        axes = shared_equations(settings["truncation"], column).grid.axes
        orography = land = sea = None
        if settings["has_orography"]:
            orography = load("orography", axes)
        if settings["has_land"]:
            land = load("land_fraction", axes)
        if column.is_moist and settings["physics"]:
            sea = Sea(load("sea_temperature", axes), load("sea_share", axes))
        return cls(
            settings["truncation"],
            column,
            time_step=settings["time_step"],
            diffusion=settings["diffusion_rate"],
            physics=bool(settings["physics"]),
            orography=orography,
            land=land,
            sea=sea,
            latent_weight=settings.get("latent_weight", 1.0),
        )

    @property
    def traits(self) -> Traits:
        is_large = self.space.size > _LARGE
        return Traits(has_forecast=True, is_trusted=True, is_dimensional=True, is_large=is_large)

    def norm(self, name: str) -> Norm:
        return self.space.norm(name, self.settings.get("latent_weight", 1.0))

    def time_scheme(self, tendency: Array | None = None) -> SemiImplicit:
        if tendency is None:
            return self.scheme
        return replace(self.scheme, forcing=self.space.spectra(tendency[None]))

    # The scheme's layout only pads a state with zeros, so each conversion is the other's transpose.
    def to_scheme(self, states: Array, *, adjoint: bool = False) -> Array:
        return self.space.spectra(states)

    def from_scheme(self, block: Array, *, adjoint: bool = False) -> Array:
        return self.space.states(block)

    def start_of_run(self, states: Array) -> Array:
        spectra = self.space.spectra(states)
        column = self.space.column
        rows = column.rows.temperature
        mean_temperatures = spectra[:, rows, 0] * column.units[rows]  # entry 0 is the global mean
        coldest = mean_temperatures.min()
        if coldest < _COLDEST_AIR:
            raise InputError(
                f"this needs a whole atmosphere, and the state has a layer of {coldest:.3g} K; for "
                "a perturbation or a difference, call the method on the flow and pass it"
            )
        return spectra

    @property
    def running(self) -> _PrimitiveRunning:
        return _PrimitiveRunning(self)

    @property
    def waves(self) -> Waves:
        return Waves(wavenumbers=self.space.wavenumbers, zonal=self.space.waves)

    @property
    def levels(self) -> SigmaLevels:
        return SigmaLevels(self)

    @property
    def moisture(self) -> Moisture[Self]:
        if self.space.column.is_moist:
            return Moisture(self, self._without_humidity)
        return Moisture(self)

    def _without_humidity(self) -> Self:
        settings = dict(self.settings)
        del settings[MOIST], settings["latent_weight"]
        model = self.restore(settings, lambda name, _: self.constants[name].values)
        return model.starting_from(self.state[: model.space.size])

    @property
    def errors(self) -> Errors:
        return Errors(self._error_root, background.SCALES)

    def _error_root(self, length: float, depth: float, **unbalanced: float) -> Operator:
        dry_space = self.moisture.dry_model().space
        scales = {**background.SCALES, "length": length, "depth": depth, **unbalanced}
        root = background.error_root(dry_space, scales)
        if not self.moisture.is_present:
            return root
        # The humidity, which comes last in the state, has no background error.
        dry_part = selection(np.arange(self.space.size) < dry_space.size)
        return dry_part.T @ root @ dry_part


class _PrimitiveRunning(SpectralRunning):
    model: Primitive

    @property
    def is_zonal(self) -> bool:
        model = self.model
        for constant in model.constants.values():
            range_along_parallels = np.ptp(constant.values, axis=1).max()
            if range_along_parallels > 1e-12 * np.abs(constant.values).max():
                return False
        return model.space.has_no_waves(model.state)

    @property
    def gains_from_single(self) -> bool:
        return self.model.space.size > _WORTH_SINGLE

    def hindcast(self, time: float) -> Array:
        model = self.model
        reversible_scheme = replace(model.scheme, dissipation=None)
        lengths = self.backward_steps(time)

        def run_back(state: Array) -> Array:
            block = model.start_of_run(state[None])
            advance(reversible_scheme, lengths, block)
            return model.from_scheme(block)[0]

        # Dissipation cannot be undone, so the run back leaves it out. Running that guess forward
        # and back again shows what is lost on the way, and the guess is corrected by as much.
        guess = run_back(model.state)
        there_and_back = run_back(model.forecast(guess[None], [time])[0, 0])
        return 2 * guess - there_and_back

    def generator(self) -> Operator:
        model = self.model
        basic = model.start_of_run(model.state[None])

        def replace_by_tendency(block: Array, *, adjoint: bool) -> None:
            mode = ADJOINT if adjoint else TANGENT
            perturbations = block.copy()
            # The dynamics work on virtual temperature. A step of no length gives their tendency.
            stepper = model.scheme.stepper()
            virtual_basic = basic.copy()
            stepper.make_virtual(virtual_basic)
            stepper.step(mode, block, length=None, basic=virtual_basic)
            model.dissipation.add_tendency(perturbations, block, adjoint=adjoint)
            if moist_physics := model.scheme.moist_physics():
                # The moist physics is an adjustment, so its tendency is its change in one second.
                adjusted = perturbations.copy()
                moist_physics.step(mode, adjusted, length=1.0, basic=basic[0])
                block += adjusted - perturbations

        return model.as_operator(replace_by_tendency)
