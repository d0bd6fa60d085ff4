"""Flows of the Eady model."""

from dataclasses import replace
from typing import Any

import xarray as xr

from xsv.labelled.arguments import one_of, whole_number
from xsv.labelled.cf import described
from xsv.labelled.flow import write_flows
from xsv.labelled.states import States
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
    buoyancy_frequency: float | None = None,
    coriolis: float | None = None,
    rest_level: float | None = None,
) -> xr.Dataset:
    """The Eady model: waves on a uniform shear between two lids.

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
        S, N and f, in s-1.
    rest_level
        Where the wind is zero, as a fraction of the height.

    Returns
    -------
    xarray.Dataset
        A flow with the basic wind `u(z)`, and no waves in `psi`. An edited `u` is used if its
        shear is uniform, and refused if not.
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
        "buoyancy_frequency": buoyancy_frequency,
        "coriolis": coriolis,
        "rest_level": rest_level,
    }
    chosen = {name: value for name, value in given.items() if value is not None}
    model = Eady(replace(base, **chosen))
    ds = write_flows(model, States.single(model.state), "Eady model")
    return ds.assign(u=("z", model.shear.wind, described("basic eastward wind", "m s-1")))
