"""An analysis at the truncation of the primitive equations, but still on its own levels.

Every array here is on the model's Gaussian grid, by (case, level, lat, lon). The cases are the
analysis's dates and members, flattened, and a field at the surface has one level.
"""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np
import xarray as xr

from xsv.files.gridded.atmosphere import Atmosphere
from xsv.files.gridded.model_levels import NOMINAL_SURFACE
from xsv.linalg.operators import Array
from xsv.models.harmonics.fitting import Fit
from xsv.models.primitive import vertical

LOG_NOMINAL_SURFACE = float(np.log(100 * NOMINAL_SURFACE))
"""Where the ground lies, everywhere, among the `levels` of an analysis on model levels."""


@dataclass(frozen=True, eq=False)
class Profiles:
    """One quantity in every column.

    The `levels` are the logarithms of the analysis's labels in Pa. On pressure levels that is
    ln p. On model levels it is ln(1000 hPa × σ), which in each column is ln p less a constant.
    """

    quantity: str
    levels: Array
    values: Array

    @classmethod
    def fitted(cls, quantity: str, field: xr.DataArray, truncation: int) -> Profiles:
        """From a field on any global grid."""
        return cls(quantity, _log_levels(field), on_model_grid(field, truncation))

    def at(self, levels: Array) -> Array:
        """The quantity at other levels, which may differ from column to column."""
        return vertical.at(self.quantity, {self.quantity: self.values}, self.levels, levels)


@dataclass(frozen=True, eq=False)
class Truncated:
    """The dry fields of an analysis. Those that the analysis lacks are None."""

    u: Profiles
    v: Profiles
    temperature: Profiles
    height: Profiles | None
    log_surface_pressure: Array | None
    orography: Array | None  # by (lat, lon)
    resolved_wavenumber: int

    @classmethod
    def of(cls, atmosphere: Atmosphere, truncation: int) -> Truncated:
        """Fit an analysis to a truncation."""
        wind_fit = _fit(atmosphere.u, truncation)
        wind_levels = _log_levels(atmosphere.u)
        u, v = wind_fit.winds_on_grid(_by_case(atmosphere.u), _by_case(atmosphere.v))
        temperature = Profiles.fitted("temperature", atmosphere.temperature, truncation)

        height = None
        if atmosphere.height is not None:
            height = Profiles.fitted("height", atmosphere.height, truncation)
        log_surface_pressure = None
        if atmosphere.surface_pressure is not None:
            # The logarithm is nearly linear in the orography, so the two still agree once smoothed.
            pressure = atmosphere.surface_pressure
            logarithm = pressure.copy(data=np.log(pressure.values))
            log_surface_pressure = on_model_grid(logarithm, truncation)
        return cls(
            u=Profiles("u", wind_levels, u),
            v=Profiles("v", wind_levels, v),
            temperature=temperature,
            height=height,
            log_surface_pressure=log_surface_pressure,
            orography=map_on_model_grid(atmosphere.ground.orography, truncation),
            resolved_wavenumber=wind_fit.kept,
        )


def on_model_grid(field: xr.DataArray, truncation: int) -> Array:
    """A field on any global grid, at a truncation and by (case, level, lat, lon)."""
    return _fit(field, truncation).on_grid(_by_case(field))


def map_on_model_grid(field: xr.DataArray | None, truncation: int) -> Array | None:
    """A constant field such as the orography, if there is one, at a truncation by (lat, lon)."""
    if field is None:
        return None
    return on_model_grid(field, truncation)[0, 0]


def _fit(field: xr.DataArray, truncation: int) -> Fit:
    return Fit(field["lat"].values, field["lon"].values, truncation)


def _by_case(field: xr.DataArray) -> Array:
    return field.values.reshape(-1, field.sizes.get("level", 1), *field.shape[-2:])


def _log_levels(field: xr.DataArray) -> Array:
    return np.log(100 * field["level"].values)
