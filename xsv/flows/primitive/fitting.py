"""An analysis on the grid of the primitive equations, with a surface that agrees with it."""

from functools import cached_property
from typing import Any

import numpy as np
import xarray as xr

from xsv.errors import warn
from xsv.files.gridded.atmosphere import Atmosphere, Ground
from xsv.linalg.operators import Array
from xsv.models.harmonics.fitting import Fit
from xsv.models.primitive import initial, vertical
from xsv.models.primitive.space import Space

_NO_MOUNTAINS = np.log(90_000.0)
"""A surface pressure that is above this everywhere belongs to a flat earth."""


class Truncated:
    """Fields are (case, level, lat, lon) on their own levels, in ln p. `attrs` records the choices.

    Whatever the source, the heights of the levels come first. The surface pressure is then where
    they meet the truncated orography.
    """

    def __init__(
        self, given: Atmosphere, space: Space, ground: Ground | None, is_flat: bool
    ) -> None:
        self._given, self._space, self._ground = given, space, ground or Ground()
        fit, levels = self._fit(given.u), _logs(given.u)
        u, v = fit.winds_on_grid(_cases(given.u), _cases(given.v))
        warmth = _logs(given.temperature), self._on_grid(given.temperature)
        self._columns = {"u": (levels, u), "v": (levels, v), "temperature": warmth}
        self.attrs: dict[str, Any] = {"resolved_wavenumber": fit.kept}
        if given.filled:
            self.attrs["values_filled_below_ground"] = given.filled
        self.orography, self.attrs["orography_source"] = (
            (None, "flat") if is_flat else self._orography()
        )

    def states(self) -> Array:
        """The model's states."""
        ground = np.zeros(self._space.grid.shape) if self.orography is None else self.orography
        levels, heights, self.attrs["surface_pressure_source"] = self._heights()
        surface = vertical.level_of(ground, self._mass(levels, heights), levels)
        self._warn_of_missing_levels(surface)
        return initial.on_sigma(self._space, self._columns, surface)

    def land(self) -> Array | None:
        """The land fraction, if there is a mask."""
        mask = self._given.ground.land if self._ground.land is None else self._ground.land
        return None if mask is None else self._on_grid(mask)[0, 0].clip(0, 1)

    def _orography(self) -> tuple[Array | None, str]:
        for known, source in ((self._ground, "given"), (self._given.ground, "analysis")):
            if known.orography is not None:
                return self._on_grid(known.orography)[0, 0], source
        if self._given.height is None or self._surface is None:
            return None, "flat"
        levels, heights, _ = self._heights()
        # Several dates share one model, and so one orography.
        ground = vertical.at("height", self._mass(levels, heights), levels, self._surface).mean(
            axis=(0, 1)
        )
        lat, lon = (axis.values for axis in self._space.grid.axes)
        smooth = Fit(lat, lon, self._space.grid.truncation).on_grid(ground)
        return smooth, "surface pressure and geopotential"

    def _heights(self) -> tuple[Array, Array, str]:
        """Some levels and their heights, and what those come from."""
        given, (levels, warmth) = self._given, self._columns["temperature"]
        if given.height is not None:
            return _logs(given.height), self._on_grid(given.height), "geopotential"
        if self._surface is not None:
            known = [g.orography for g in (given.ground, self._ground) if g.orography is not None]
            if known or self._surface.min() > _NO_MOUNTAINS:
                ground = self._on_grid(known[0]) if known else np.zeros(1)
                return (
                    levels,
                    initial.anchored_heights(warmth, levels, self._surface, ground),
                    "surface pressure",
                )
            lack = "a surface pressure that has mountains in it, but no orography or geopotential"
        else:
            lack = "neither surface pressure nor geopotential"
        warn(
            f"the analysis has {lack}, so the surface pressure is derived from balance "
            "with the wind"
        )
        (levels, u), (_, v) = self._columns["u"], self._columns["v"]
        warmth = self._mass(levels, u)["temperature"]
        return (
            levels,
            initial.balanced_heights(self._space, u, v, warmth, levels),
            "balance with the wind",
        )

    def _mass(self, levels: Array, heights: Array) -> dict[str, Array]:
        own, warmth = self._columns["temperature"]
        there = vertical.at("temperature", {"temperature": warmth}, own, levels[:, None, None])
        return {"height": heights, "temperature": there}

    @cached_property
    def _surface(self) -> Array | None:
        pressure = self._given.surface_pressure
        return (
            None if pressure is None else self._on_grid(pressure.copy(data=np.log(pressure.values)))
        )

    def _warn_of_missing_levels(self, surface: Array) -> None:
        reach = self._space.equations.column.sigma[[0, -1]] * np.exp(surface.max()) / 100
        ends = np.exp([levels[[0, -1]] for levels, _ in self._columns.values()]) / 100
        top, bottom = ends[:, 0].max(), ends[:, 1].min()
        if top > max(60, reach[0]):
            warn(
                f"the analysis ends at {top:.0f} hPa and the model's levels go up to "
                f"{reach[0]:.0f} hPa, so they repeat its top one; give it higher levels, as "
                "sample_analysis(full=True) has"
            )
        if bottom < min(900, reach[1]):
            warn(
                f"the analysis ends at {bottom:.0f} hPa and the model's levels go down to "
                f"{reach[1]:.0f} hPa, so the boundary layer is extrapolated; give it lower levels"
            )

    def _fit(self, field: xr.DataArray) -> Fit:
        return Fit(field["lat"].values, field["lon"].values, self._space.grid.truncation)

    def _on_grid(self, field: xr.DataArray) -> Array:
        return self._fit(field).on_grid(_cases(field))


def _cases(field: xr.DataArray) -> Array:
    return field.values.reshape(-1, field.sizes.get("level", 1), *field.shape[-2:])


def _logs(field: xr.DataArray) -> Array:
    return np.log(100 * field["level"].values)
