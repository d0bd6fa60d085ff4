"""Flows of the Eady model."""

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
        The shortest wave, counted round the channel.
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
        A flow with the basic wind `u(z)`, and no waves in `psi`. An edited `u` is used if its
        shear is uniform or a `wind` was given, and is refused if not.

    Examples
    --------
    >>> xsv.eady(scheme="finite_volume").sv.solve("48h", 2)["singular_value"].values.round(1)
    array([23.2, 19. ])
    """
    base = PRESETS[one_of(preset, "preset", PRESETS)]
    if nx is None and n_waves is not None:
        nx = base.nx
        while nx <= 2 * whole_number(n_waves, "n_waves"):
            nx *= 2
    given: dict[str, Any] = {
        "nz": nz,
        "n_waves": n_waves,
        "scheme": scheme,
        "nx": nx,
        "zonal_scheme": zonal_scheme,
        "length": length,
        "height": height,
        "shear": shear,
        "buoyancy_frequency": None
        if isinstance(buoyancy_frequency, xr.DataArray)
        else buoyancy_frequency,
        "beta": beta,
        "coriolis": coriolis,
        "rest_level": rest_level,
    }
    chosen = {name: value for name, value in given.items() if value is not None}
    parameters = replace(base, **chosen)
    z = np.linspace(0, parameters.height, parameters.nz)
    if wind is not None:
        if shear is not None or rest_level is not None:
            raise InputError("give wind, or shear and rest_level: they are alternatives")
        on_levels = _profile(wind, "wind", "m s-1", z)
        parameters = replace(parameters, wind_profile=tuple(on_levels.tolist()))
    if isinstance(buoyancy_frequency, xr.DataArray):
        # The mean of N² over a layer keeps the step in buoyancy across it, even at a tropopause.
        within = z[:-1, None] + z[1] * (np.arange(50) + 0.5) / 50
        if (
            _profile(buoyancy_frequency, "buoyancy_frequency", "s-1", np.append(z, within)) <= 0
        ).any():
            raise InputError("buoyancy_frequency must be positive at every height")
        squares = _profile(buoyancy_frequency, "buoyancy_frequency", "s-1", within) ** 2
        parameters = replace(parameters, stability_profile=tuple(squares.mean(axis=1).tolist()))
    model = Eady(parameters)
    ds = write_flows(model, States.single(model.state), "Eady model")
    return ds.assign(u=("z", parameters.wind, described("basic eastward wind", "m s-1")))


def _profile(given: Any, name: str, units: str, z: Array) -> Array:
    """A user's profile at some heights in km, the outermost of which it must reach."""
    if not isinstance(given, xr.DataArray) or given.dims != ("z",) or "z" not in given.coords:
        raise InputError(f"{name} must be a DataArray along a coordinate 'z', in km")
    given = without_pint(given).sortby("z")
    heights = finite_values(given["z"], "z") * (conversion(given["z"], "km") or 1.0)
    if heights[0] > z.min() + 1e-6 or heights[-1] < z.max() - 1e-6 or heights[-1] > 100 * z.max():
        raise InputError(
            f"{name} runs from z = {heights[0]:g} to {heights[-1]:g} km, and the channel from 0 to "
            f"{z.max():.4g}; it must span the channel, in km"
        )
    return np.interp(z, heights, finite_values(given, name) * (conversion(given, units) or 1.0))
