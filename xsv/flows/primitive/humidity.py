"""The water of a moist flow: humidity on the model's levels, and a sea beneath."""

from typing import Any

import numpy as np
import xarray as xr

from xsv.errors import warn
from xsv.labelled.space.geometry import nearest
from xsv.linalg.operators import Array
from xsv.models.harmonics.fitting import Fit
from xsv.models.primitive import vertical
from xsv.models.primitive.compiled.water import saturation, step
from xsv.models.primitive.moisture import Sea
from xsv.models.primitive.space import Space
from xsv.models.quantities import LAPSE

_WARMER = 1.0
"""In K: how much warmer than the air the sea is taken to be, where it is not known."""


def moistened(
    dry: Space, moist: Space, states: Array, humidity: xr.DataArray
) -> tuple[Array, dict[str, Any]]:
    """Dry states with their humidity, and the attributes that say where that came from."""
    fit = Fit(humidity["lat"].values, humidity["lon"].values, dry.grid.truncation)
    values = fit.on_grid(humidity.values.reshape(-1, *humidity.shape[-3:]))
    levels, top = np.log(100 * humidity["level"].values), float(humidity["level"][0])
    surface = dry.fields["log_surface_pressure"](states)[:, None]
    x = np.log(dry.equations.column.sigma)[:, None, None] + surface
    q = vertical.at("humidity", {"humidity": values}, levels, x).clip(0) * (x >= levels[0])

    attrs = {"humidity_source": humidity.attrs["source"], "humidity_top": top}
    if blank := humidity.attrs["blank"]:
        attrs["values_taken_as_dry"] = blank
    # The stratosphere is dry in any case.
    if top > 101 and x.min() < levels[0]:
        warn(f"the analysis has no humidity above {top:.0f} hPa, so the air there is taken as dry")
    if blank:
        warn(f"{humidity.name!r} has {blank} missing values aloft, where the air is taken as dry")
    grids = np.zeros((len(states), moist.from_grid.inputs))
    grids[:, -q[0].size :] = q.reshape(len(q), -1)
    return np.hstack([states, moist.from_grid(grids)[:, dry.size :]]), attrs


def sea_beneath(
    space: Space, states: Array, land: Array | None, known: xr.DataArray | None
) -> tuple[Sea, dict[str, Any]]:
    """The sea that some states share, and the attribute that says where it came from.

    Dry ground follows the air, and so gives it neither vapour nor heat. It lies where there is
    land, and wherever the lowest air is too dry to be over a sea.
    """
    sigma = space.equations.column.sigma[-1]
    t, q = (space.fields[name](states)[:, -1] for name in ("temperature", "humidity"))
    pressure = sigma * np.exp(space.fields["log_surface_pressure"](states))
    share = step((q / saturation(t, 1e5 / pressure)[0] - 0.3) / 0.3).mean(axis=0)
    share *= 1 if land is None else 1 - land
    guessed = t * sigma**-LAPSE + _WARMER
    temperature = guessed
    if known is not None:
        lat, lon = (nearest(known[a.name].values, a.values, a.period) for a in space.grid.axes)
        temperature = known.values.reshape(-1, *known.shape[-2:])[:, lat][..., lon]
        # The nearest point may be hot or high land, or the water under ice.
        is_sound = (
            (temperature > guessed.mean(axis=0) - 6)
            & (temperature < 305)
            & (abs(temperature - 271.4) > 0.3)
        )
        temperature = np.where(is_sound, temperature, guessed.mean(axis=0))
    variance = np.sum(space.grid.weights * share * temperature.var(axis=0))
    if (spread := np.sqrt(variance / max(np.sum(space.grid.weights * share), 1e-9))) > 1.5:
        warn(
            f"the dates share one sea, whose temperature is their mean and differs from each by "
            f"{spread:.1f} K; make a flow of each date"
        )
    source = "the air above it" if known is None else "analysis"
    return Sea(temperature.mean(axis=0), share), {"sea_temperature_source": source}
