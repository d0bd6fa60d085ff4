"""Dropsonde soundings as NCAR's ASPEN writes them in NetCDF.

A sonde takes thousands of samples as it falls, and each of its sensors has gaps of its own. To thin
the samples to a few levels, this module finds when the sonde passed each level, and interpolates
every sensor to those moments. All moments are in seconds after the sonde's first sample.
"""

from collections.abc import Sequence
from pathlib import Path
from typing import Any

import numpy as np
import xarray as xr

from xsv.errors import InputError, warn
from xsv.files.opening.datasets import open_netcdf
from xsv.labelled.conventions.arguments import listed, one_of
from xsv.labelled.conventions.attributes import described
from xsv.labelled.conventions.units import conversion, kelvins_at_zero
from xsv.labelled.networks.columns import SURFACE, Columns, read_columns, write_network
from xsv.linalg.operators import Array
from xsv.methods.assimilation.soundings import soundings

# For each of xsv's variables, ASPEN's name and xsv's units.
_SENSORS = {
    "u": ("u_wind", "m s-1"),
    "v": ("v_wind", "m s-1"),
    "temperature": ("tdry", "K"),
    "height": ("alt", "m"),
}
_LONGEST_GAP = 40.0
"""The most seconds between two samples that are interpolated: some 500 m of fall."""
_LEAST_FALL = 20.0
"""The rise of pressure in hPa below which a sonde counts as failed."""


class _FailedSondeError(Exception):
    """A sonde is of no use. The message says why."""


def is_dropsonde(ds: xr.Dataset) -> bool:
    """Whether a file has ASPEN's variables."""
    return {"pres", "time", "lat", "lon", "launch_time"} <= ds.variables.keys()


def read_dropsondes(files: Sequence[Path], sounding_options: dict[str, Any]) -> xr.Dataset:
    """Sondes in order of launch, at the levels and with the errors that `soundings` would give."""
    profile = _wanted_profile(sounding_options)
    sondes = []
    failures = []
    for file in files:
        with open_netcdf(file) as ds:
            if not is_dropsonde(ds):
                raise InputError(f"{file} is no dropsonde file of ASPEN's, as the others are")
            try:
                sonde = _thinned(ds, profile)
            except _FailedSondeError as cause:
                failures.append(f"{file.name} ({cause})")
                continue
        sonde["sonde"] = np.full(len(sonde["value"]), file.stem)
        sondes.append(sonde)
    if not sondes:
        raise InputError(f"no sonde gave any observation: {'; '.join(failures)}")
    if failures:
        warn(f"{len(failures)} of {len(files)} sondes are left out: {'; '.join(failures)}")

    sondes.sort(key=lambda sonde: sonde["time"].min())
    for number, sonde in enumerate(sondes, start=1):
        sonde["site"] = np.full(len(sonde["value"]), number, np.int32)
    columns = {name: np.concatenate([sonde[name] for sonde in sondes]) for name in sondes[0]}
    network = write_network(columns)
    network["value"].attrs = described("observed value, in the units of the variable")
    return network


def _wanted_profile(sounding_options: dict[str, Any]) -> Columns:
    """The rows that a perfect sonde would give, each with its variable, level and error."""
    superfluous = sounding_options.keys() & {"lat", "lon", "x", "time"}
    if superfluous:
        raise InputError(f"dropsondes have their own {listed(superfluous)}")
    profile = read_columns(soundings(lat=0.0, lon=0.0, **sounding_options))  # any place will do
    for variable in set(profile["variable"].tolist()):
        one_of(variable, "each variable of a dropsonde", [*_SENSORS, SURFACE])
    return profile


def _thinned(ds: xr.Dataset, profile: Columns) -> Columns:
    """The rows of a profile that a sonde observed, each where and when it passed that level."""
    if ds["time"].dtype.kind != "M" or ds["time"].isnull().all():
        raise _FailedSondeError("it has no times")
    ds = ds.isel(time=ds["time"].notnull()).sortby("time")  # ASPEN puts the last sample first
    start = ds["time"].values[0]
    sample_times = (ds["time"].values - start) / np.timedelta64(1, "s")
    pressures = _in_units(ds["pres"], "hPa")
    descent_log_pressures, descent_times = _descent(sample_times, pressures)

    # When the sonde passed the level of each row: NaN for a level that it did not pass. Its last
    # pressure is the surface pressure only if it reached the surface.
    has_landed = str(ds.attrs.get("DropsondeHitSfc", "1")) == "1"
    log_surface_pressure = descent_log_pressures[-1] if has_landed else np.nan
    is_surface = profile["variable"] == SURFACE
    log_levels = np.where(is_surface, log_surface_pressure, np.log(profile["level"]))
    moments = np.interp(log_levels, descent_log_pressures, descent_times, left=np.nan, right=np.nan)

    values = np.where(is_surface, np.exp(log_levels), np.nan)
    for variable, (aspen_name, units) in _SENSORS.items():
        rows = profile["variable"] == variable
        if aspen_name in ds and rows.any():
            samples = _in_units(ds[aspen_name], units)
            values[rows] = _interpolate(moments[rows], sample_times, samples)

    # In a long gap of the pressure sensor, the moment of passing a level is itself a guess.
    has_pressure = np.isfinite(_interpolate(moments, sample_times, pressures))
    is_observed = np.isfinite(values) & has_pressure
    if not is_observed.any():
        top, bottom = np.exp(descent_log_pressures[[0, -1]])
        raise _FailedSondeError(
            f"it has no value at these levels, and fell from {top:.0f} to {bottom:.0f} hPa"
        )

    moments = moments[is_observed]
    columns = {name: column[is_observed] for name, column in profile.items()}
    columns["lat"] = _position(ds, "lat", moments, sample_times)
    columns["lon"] = _position(ds, "lon", moments, sample_times)
    dates = start + (1e3 * moments).astype("timedelta64[ms]")
    columns["time"] = dates.astype("datetime64[s]")
    columns["value"] = values[is_observed]
    return columns


def _descent(sample_times: Array, pressures: Array) -> tuple[Array, Array]:
    """The logarithms of the pressures that a sonde reached, rising, and when it reached each."""
    is_valid = pressures > 0  # false for NaN too
    if not is_valid.any() or np.ptp(pressures[is_valid]) < _LEAST_FALL:
        raise _FailedSondeError(f"its pressure rose by less than {_LEAST_FALL:g} hPa")
    # An updraught can lift a sonde through a level again; the first passage counts.
    deepest_so_far = np.maximum.accumulate(np.log(pressures[is_valid]))
    log_pressures, first_passages = np.unique(deepest_so_far, return_index=True)
    return log_pressures, sample_times[is_valid][first_passages]


def _position(ds: xr.Dataset, axis: str, moments: Array, sample_times: Array) -> Array:
    """The "lat" or the "lon" of a drifting sonde at some moments."""
    track = ds[axis].values.astype(float)
    if not np.isfinite(track).any() and f"reference_{axis}" in ds:
        # Without any fix of its own, the sonde is taken to fall where the aircraft was.
        track = np.full(len(track), float(ds[f"reference_{axis}"].mean()))
    has_fix = np.isfinite(track)
    if not has_fix.any():
        raise _FailedSondeError("it has no position")

    continuous_track = np.unwrap(track[has_fix], period=360)  # no jump at the date line
    angles = np.interp(moments, sample_times[has_fix], continuous_track)
    return (angles + 180) % 360 - 180


def _in_units(sensor: xr.DataArray, units: str) -> Array:
    """The samples of one sensor, converted to the given units."""
    samples = sensor.values.astype(float) * (conversion(sensor, units) or 1.0)
    if units == "K":
        samples += kelvins_at_zero(sensor.attrs.get("units", "degC"))
    return samples


def _interpolate(moments: Array, sample_times: Array, samples: Array) -> Array:
    """A sensor's values at some moments: NaN beyond its samples, and in a long gap between two."""
    is_valid = np.isfinite(samples)
    times = sample_times[is_valid]
    if len(times) < 2:
        return np.full(len(moments), np.nan)
    values = np.interp(moments, times, samples[is_valid], left=np.nan, right=np.nan)

    next_sample = np.searchsorted(times, moments).clip(1, len(times) - 1)
    gaps = times[next_sample] - times[next_sample - 1]
    return np.where(gaps <= _LONGEST_GAP, values, np.nan)
