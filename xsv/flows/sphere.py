"""Flows of the quasi-geostrophic model on the sphere."""

from collections.abc import Mapping, Sequence
from dataclasses import asdict
from functools import partial
from typing import Any

import numpy as np
import xarray as xr

from xsv._limits import require_memory
from xsv.errors import InputError
from xsv.files.gridded.surface import read_orography
from xsv.files.gridded.winds import Analysis, read_analysis
from xsv.flows.steps import chosen_step
from xsv.labelled.conventions.arguments import flag, mapping, one_of, positive, whole_number
from xsv.labelled.conventions.times import Time, seconds
from xsv.labelled.flow.flow import write_flows
from xsv.labelled.flow.states import States, row_numbers
from xsv.linalg.operators import Array
from xsv.models.harmonics.fitting import Fit
from xsv.models.sphere.column import Column
from xsv.models.sphere.equations import Damping
from xsv.models.sphere.model import Sphere
from xsv.models.sphere.stepping import STABILITY_LIMIT, safe_step


def sphere(
    analysis: Analysis,
    truncation: int = 21,
    levels: Sequence[float] = (200, 500, 800),
    time_step: Time | None = None,
    *,
    frozen: bool = False,
    damping: bool | Mapping[str, Time | None] = True,
    orography: xr.DataArray | None = None,
    select: Mapping[str, Any] | None = None,
    names: Mapping[str, str] | None = None,
    fill_below_ground: bool = False,
) -> xr.Dataset:
    """A quasi-geostrophic model on the sphere (Marshall and Molteni 1993), from analysed winds.

    Parameters
    ----------
    analysis
        Global u and v, or streamfunction, or vorticity, on pressure levels and a regular or
        Gaussian grid: a Dataset, a NetCDF or GRIB file, or several. The model takes the rotational
        flow, at the scales that the grid resolves. Other dimensions, such as dates, are kept.
    truncation
        The largest total wavenumber.
    levels
        Two or more pressures in hPa. Those that the analysis lacks are interpolated in log
        pressure.
    time_step
        The step of the Runge-Kutta scheme. By default it is chosen from the winds.
    frozen
        Whether to hold the flow steady, by a constant forcing, rather than let it evolve.
    damping
        False for none, or a mapping that changes some decay times: "thermal" (25 days), "ekman"
        (3 days) and "diffusion" (2 days at the truncation). None switches one off.
    orography
        The height or geopotential of the ground, on any global grid.
    select
        Labels to read, as for `.sel`, such as `{"time": "2005-01-23"}`.
    names
        The analysis's own names for any of "u", "v", "psi", "vorticity", "level", "lat" and "lon".
    fill_below_ground
        Whether a missing value at the foot of a column takes the value above it.

    Returns
    -------
    xarray.Dataset
        A flow with `psi(level, lat, lon)` on the Gaussian grid of the truncation.

    Examples
    --------
    >>> xsv.sphere(xsv.sample_analysis(), truncation=21)["psi"].shape
    (3, 32, 64)
    """
    truncation, pressures = whole_number(truncation, "truncation", 2), _pressures(levels)
    require_memory(
        30 * truncation**3 + 400 * len(pressures) * truncation**2,
        task=f"T{truncation}",
        remedy="lower the truncation",
    )
    rates = _damping(damping)
    given = read_analysis(
        analysis,
        pressures,
        mapping(names, "names", "{'u': 'U'}"),
        mapping(select, "select", "{'time': '2005-01-23'}"),
        flag(fill_below_ground, "fill_below_ground"),
    )
    at_rest = partial(
        Sphere,
        truncation,
        Column(pressures),
        damping=rates,
        orography=None if orography is None else _smoothed(orography, truncation),
        frozen=flag(frozen, "frozen"),
    )
    model = at_rest(time_step=0.0)
    fit = Fit(given["lat"].values, given["lon"].values, truncation)
    if "u" in given:
        spectra = fit.winds(given["u"].values, given["v"].values)[0]
    elif "psi" in given:
        spectra = fit.scalar(given["psi"].values)
    else:
        spectra = fit.scalar(given["vorticity"].values) / np.where(
            model.equations.grid.used, model.equations.grid.laplacian, 1
        )
    states = model.space.states(spectra.reshape(-1, *spectra.shape[-2:]))
    wind = max(np.abs(model.fields[name](states)).max() for name in "uv")
    if wind > 300 or ("u" not in given and 0 < wind < 0.01):
        raise InputError(f"the analysis implies winds of {wind:.3g} m s-1; correct its units")

    frequency = model.frequency(states)
    model = at_rest(
        time_step=chosen_step(time_step, safe_step(frequency), STABILITY_LIMIT / frequency)
    )
    rows = row_numbers(next(iter(given.values())).isel(level=0, lat=0, lon=0, drop=True))
    attrs = {"resolved_wavenumber": fit.kept, **given.attrs}
    return write_flows(model, States(states, rows), "Quasi-geostrophic flow", **attrs)


def _pressures(levels: Sequence[float]) -> tuple[float, ...]:
    pressures = sorted(positive(level, "each level") for level in np.ravel(levels).tolist())
    if len(set(pressures)) < max(2, len(pressures)):
        raise InputError(f"levels must be two or more different pressures in hPa, not {levels!r}")
    return tuple(pressures)


def _damping(damping: bool | Mapping[str, Time | None]) -> Damping:
    if not isinstance(damping, Mapping):
        if damping not in (True, False):
            raise InputError("damping must be True, False or a mapping such as {'ekman': '5 days'}")
        return Damping() if damping else Damping(0.0, 0.0, 0.0)
    rates = asdict(Damping())
    for name, time in damping.items():
        one_of(name, "each kind of damping", rates)
        rates[name] = 0.0 if time is None else 1 / positive(seconds(time, name), name)
    return Damping(**rates)


def _smoothed(orography: xr.DataArray, truncation: int) -> Array:
    """Surface height at the model's truncation, on its grid."""
    ground = read_orography(orography)
    return Fit(ground["lat"].values, ground["lon"].values, truncation).on_grid(ground.values)
