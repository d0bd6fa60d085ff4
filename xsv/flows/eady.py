"""`xsv.eady`, which makes a flow of the Eady model: a Dataset with its settings and basic state."""

from dataclasses import replace
from typing import Any

import numpy as np
import xarray as xr

from xsv.errors import InputError
from xsv.labelled.conventions.arguments import one_of, whole_number
from xsv.labelled.conventions.attributes import described
from xsv.labelled.conventions.units import conversion, without_pint
from xsv.labelled.flow.flow import write_flows
from xsv.labelled.flow.states import States
from xsv.labelled.space.grid import finite_values
from xsv.linalg.operators import Array
from xsv.models.eady.model import Eady
from xsv.models.eady.parameters import PRESETS

_POINTS_IN_LAYER = 50
"""How many heights in each layer are averaged, for the stability of that layer."""


def eady(
    preset: str = "leutbecher2007",
    *,
    nz: int | None = None,
    n_waves: int | None = None,
    scheme: str | None = None,
    nx: int | None = None,
    zonal_scheme: str | None = None,
    length: float | None = None,
    height: float | None = None,
    shear: float | None = None,
    buoyancy_frequency: float | xr.DataArray | None = None,
    coriolis: float | None = None,
    rest_level: float | None = None,
    beta: float | None = None,
    wind: xr.DataArray | None = None,
) -> xr.Dataset:
    """The Eady model: waves on a shear between two lids, or with β those of Green and Charney.

    Parameters
    ----------
    preset
        "leutbecher2007" or "frame2006": the published set-up that the other arguments override.
    nz
        The number of levels, both lids included.
    n_waves
        The highest zonal wavenumber: how many of the shortest waves fit round the channel.
    scheme
        "one_sided", as in both publications, is only of first order in the vertical: at 21
        levels it overstates growth by 5 to 17 %. "finite_volume" is of second order.
    nx
        The number of points in x. The preset's is doubled until it holds the waves.
    zonal_scheme
        "spectral" for exact derivatives in x, or "centred" for differences on the grid.
    length, height
        The size of the channel, in km.
    shear, buoyancy_frequency, coriolis
        S, N and f, in s-1. N may be a profile on `z` in km, such as one with a tropopause.
    rest_level
        Where the wind is zero, as a fraction of the height.
    beta
        The northward gradient of f, in m-1 s-1.
    wind
        A profile on `z` in km, in m s-1, in place of `shear` and `rest_level`. Profiles must span
        the channel's height, and are linear between their points.

    Returns
    -------
    xarray.Dataset
        A flow with the basic wind `u(z)`, and no waves in the streamfunction `psi`. You may edit
        `u` afterwards. Its shear must then stay uniform, unless the flow was made with `wind`.

    Examples
    --------
    >>> xsv.eady(scheme="finite_volume").sv.solve("48h", 2)["singular_value"].values.round(1)
    array([23.2, 19. ])
    """
    published = PRESETS[one_of(preset, "preset", PRESETS)]
    if nx is None and n_waves is not None:
        nx = published.nx
        while nx <= 2 * whole_number(n_waves, "n_waves"):  # a wave needs more than two points
            nx *= 2
    settings: dict[str, Any] = {
        "nz": nz,
        "n_waves": n_waves,
        "scheme": scheme,
        "nx": nx,
        "zonal_scheme": zonal_scheme,
        "length": length,
        "height": height,
        "shear": shear,
        "beta": beta,
        "coriolis": coriolis,
        "rest_level": rest_level,
    }
    if not isinstance(buoyancy_frequency, xr.DataArray):
        settings["buoyancy_frequency"] = buoyancy_frequency
    changes = {name: value for name, value in settings.items() if value is not None}
    parameters = replace(published, **changes)

    # Profiles come second, because the heights of the levels depend on the other settings.
    levels = np.linspace(0, parameters.height, parameters.nz)
    if wind is not None:
        if shear is not None or rest_level is not None:
            raise InputError("give wind, or shear and rest_level: they are alternatives")
        wind_on_levels = _profile_at(levels, wind, "wind", "m s-1")
        parameters = replace(parameters, wind_profile=tuple(wind_on_levels.tolist()))
    if isinstance(buoyancy_frequency, xr.DataArray):
        stability = _stability_of_layers(buoyancy_frequency, levels)
        parameters = replace(parameters, stability_profile=tuple(stability.tolist()))

    model = Eady(parameters)
    ds = write_flows(model, States.single(model.state), "Eady model")
    return ds.assign(u=("z", parameters.wind, described("basic eastward wind", "m s-1")))


def _stability_of_layers(buoyancy_frequency: xr.DataArray, levels: Array) -> Array:
    """The mean of N² over each layer between evenly spaced levels, which begin at zero.

    Unlike N² at the layer's middle, the mean keeps the step in buoyancy across the layer, even
    where the layer holds a tropopause.
    """

    def frequency_at(heights: Array) -> Array:
        return _profile_at(heights, buoyancy_frequency, "buoyancy_frequency", "s-1")

    layer_depth = levels[1]
    above_base = layer_depth * (np.arange(_POINTS_IN_LAYER) + 0.5) / _POINTS_IN_LAYER
    heights = levels[:-1, None] + above_base  # by (layer, point)
    if (frequency_at(np.append(levels, heights)) <= 0).any():
        raise InputError("buoyancy_frequency must be positive at every height")
    return (frequency_at(heights) ** 2).mean(axis=1)


def _profile_at(heights: Array, profile: Any, name: str, units: str) -> Array:
    """A user's profile, converted to the given units and interpolated to heights in km."""
    is_along_z = isinstance(profile, xr.DataArray) and profile.dims == ("z",)
    if not is_along_z or "z" not in profile.coords:
        raise InputError(f"{name} must be a DataArray along a coordinate 'z', in km")
    profile = without_pint(profile).sortby("z")
    # `conversion` gives None where no units are stated. The numbers are then taken as they are.
    z = finite_values(profile["z"], "z") * (conversion(profile["z"], "km") or 1.0)

    spans_heights = z[0] <= heights.min() + 1e-6 and z[-1] >= heights.max() - 1e-6
    looks_like_metres = z[-1] > 100 * heights.max()
    if not spans_heights or looks_like_metres:
        raise InputError(
            f"{name} runs from z = {z[0]:g} to {z[-1]:g} km, and the channel from 0 to "
            f"{heights.max():.4g}; it must span the channel, in km"
        )
    values = finite_values(profile, name) * (conversion(profile, units) or 1.0)
    return np.interp(heights, z, values)
