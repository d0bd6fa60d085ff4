"""Flows of the quasi-geostrophic model on the sphere."""

from collections.abc import Mapping, Sequence
from dataclasses import asdict
from functools import partial
from typing import Any

import numpy as np
import xarray as xr

from xsv._limits import require_memory
from xsv.errors import InputError
from xsv.files.gridded.joining import without_grid
from xsv.files.gridded.sources import Analysis
from xsv.files.gridded.surface import read_orography
from xsv.files.gridded.winds import read_winds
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

# In m s-1. Winds beyond these betray wrong units.
_STRONGEST_WIND = 300
_WEAKEST_WIND = 0.01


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
        Global u and v, or streamfunction, or vorticity, on a regular or Gaussian grid: a Dataset,
        a NetCDF or GRIB file, or several. The levels are pressures, or else hybrid or sigma levels
        with a CF formula. The model takes the rotational flow, at the scales that the grid
        resolves. Other dimensions, such as dates, are kept.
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
        The analysis's own names for any of "u", "v", "psi", "vorticity", "level", "lat" and "lon",
        and on model levels for "surface_pressure".
    fill_below_ground
        Whether a missing value at the foot of a column takes the value above it. On model levels
        a pressure below the ground always takes the value of the lowest level.

    Returns
    -------
    xarray.Dataset
        A flow with `psi(level, lat, lon)` on the Gaussian grid of the truncation.

    Examples
    --------
    >>> xsv.sphere(xsv.sample_analysis(), truncation=21)["psi"].shape
    (3, 32, 64)
    """
    truncation = whole_number(truncation, "truncation", 2)
    pressures = _pressures(levels)
    require_memory(
        30 * truncation**3 + 400 * len(pressures) * truncation**2,
        task=f"T{truncation}",
        remedy="lower the truncation",
    )
    damping_rates = _damping_rates(damping)
    overrides = mapping(names, "names", "{'u': 'U'}")
    selection = mapping(select, "select", "{'time': '2005-01-23'}")
    fill = flag(fill_below_ground, "fill_below_ground")
    winds = read_winds(analysis, pressures, overrides, selection, fill=fill)

    model_with = partial(
        Sphere,
        truncation,
        Column(pressures),
        damping=damping_rates,
        orography=None if orography is None else _smoothed(orography, truncation),
        frozen=flag(frozen, "frozen"),
    )
    # The time step depends on the states, so a model without a step serves to make the states.
    provisional = model_with(time_step=0.0)
    fit = Fit(winds["lat"].values, winds["lon"].values, truncation)
    spectra = _streamfunction(winds, fit, provisional)  # by (..., level, coefficient)
    states = provisional.space.states(spectra.reshape(-1, *spectra.shape[-2:]))
    _require_plausible_winds(provisional, states, were_given="u" in winds)

    frequency = provisional.frequency(states)
    step = chosen_step(time_step, safe=safe_step(frequency), limit=STABILITY_LIMIT / frequency)
    any_field = next(iter(winds.values()))
    rows = row_numbers(without_grid(any_field))
    attrs = {"resolved_wavenumber": fit.kept, **winds.attrs}
    model = model_with(time_step=step)
    return write_flows(model, States(states, rows), "Quasi-geostrophic flow", **attrs)


def _pressures(levels: Sequence[float]) -> tuple[float, ...]:
    """The argument `levels`, checked and from the top down."""
    pressures = sorted(positive(level, "each level") for level in np.ravel(levels).tolist())
    has_repeats = len(set(pressures)) < len(pressures)
    if len(pressures) < 2 or has_repeats:
        raise InputError(f"levels must be two or more different pressures in hPa, not {levels!r}")
    return tuple(pressures)


def _damping_rates(damping: bool | Mapping[str, Time | None]) -> Damping:
    """The rates in s-1 that the argument `damping` asks for."""
    if not isinstance(damping, Mapping):
        if damping not in (True, False):
            raise InputError("damping must be True, False or a mapping such as {'ekman': '5 days'}")
        return Damping() if damping else Damping(0.0, 0.0, 0.0)
    rates = asdict(Damping())
    for name, decay_time in damping.items():
        one_of(name, "each kind of damping", rates)
        if decay_time is None:
            rates[name] = 0.0
        else:
            rates[name] = 1 / positive(seconds(decay_time, name), name)
    return Damping(**rates)


def _smoothed(orography: xr.DataArray, truncation: int) -> Array:
    """Surface height at the model's truncation, on its grid."""
    ground = read_orography(orography)
    return Fit(ground["lat"].values, ground["lon"].values, truncation).on_grid(ground.values)


def _streamfunction(winds: xr.Dataset, fit: Fit, model: Sphere) -> Array:
    """The spectra of the streamfunction, from whichever form of the flow the analysis has."""
    if "u" in winds:
        streamfunction, _velocity_potential = fit.winds(winds["u"].values, winds["v"].values)
        return streamfunction
    if "psi" in winds:
        return fit.scalar(winds["psi"].values)
    # The vorticity is the Laplacian of the streamfunction. Unused coefficients stay zero.
    grid = model.equations.grid
    return fit.scalar(winds["vorticity"].values) / np.where(grid.used, grid.laplacian, 1)


def _require_plausible_winds(model: Sphere, states: Array, *, were_given: bool) -> None:
    """Refuse winds that are too strong, or too weak unless the analysis gave them as winds."""
    strongest = max(np.abs(model.fields[name](states)).max() for name in ("u", "v"))
    is_too_weak = not were_given and 0 < strongest < _WEAKEST_WIND
    if strongest > _STRONGEST_WIND or is_too_weak:
        raise InputError(f"the analysis implies winds of {strongest:.3g} m s-1; correct its units")
