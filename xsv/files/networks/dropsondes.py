"""Dropsonde soundings as NCAR's ASPEN writes them in NetCDF.

A sonde takes thousands of samples as it falls, and each of its sensors has gaps of its own. To thin
the samples to a few levels, this module finds when the sonde passed each level, and interpolates
every sensor to those moments. All moments are in seconds after the sonde's first sample.
"""

from collections.abc import Sequence
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np
import xarray as xr

from xsv._files import is_zarr
from xsv.errors import InputError, warn
from xsv.files.networks.sonde_landing import Landing, landing
from xsv.files.networks.sonde_samples import FailedSondeError, Samples, read_samples
from xsv.files.opening.datasets import open_netcdf, open_zarr
from xsv.labelled.conventions.arguments import listed, mapping, one_of
from xsv.labelled.conventions.attributes import described
from xsv.labelled.networks.columns import SURFACE, Columns, read_columns, take_rows, write_network
from xsv.labelled.networks.spare_rows import BY_MODEL, DROPSONDE_LEVELS, SAME_PLACE, THINNING
from xsv.linalg.operators import Array
from xsv.methods.assimilation.soundings import soundings

_VARIABLES = ("u", "v", "temperature", "humidity", "height", SURFACE)
_LEAST_FALL = 20.0
"""The rise of pressure in hPa below which a sonde counts as failed."""
_FASTEST_LIFT = 20.0
"""In hPa s-1: a fall of pressure that no updraught could cause."""
_SAME_PRESSURE = 2.0
"""In hPa: how far two copies of one sonde may differ at one moment."""


class _Sonde(NamedTuple):
    """The sonde of one file. Its `serial` number may be "". The `remark` says what it lacks."""

    file: Path
    serial: str
    samples: Samples
    columns: Columns
    remark: str


def is_dropsonde(ds: xr.Dataset) -> bool:
    """Whether a file has ASPEN's variables."""
    return {"pres", "time", "lat", "lon", "launch_time"} <= ds.variables.keys()


def read_dropsondes(files: Sequence[Path], sounding_options: dict[str, Any]) -> xr.Dataset:
    """Sondes in order of launch, each once, with the errors that `soundings` would give."""
    profile = _wanted_profile(sounding_options)
    sondes = []
    failures = []
    for file in files:
        try:
            sondes.append(_read_sonde(file, profile))
        except FailedSondeError as cause:
            failures.append(f"{file.name} ({cause})")
    if not sondes:
        raise InputError(f"no sonde gave any observation: {'; '.join(failures)}")
    if failures:
        warn(f"{len(failures)} of {len(files)} sondes are left out: {'; '.join(failures)}")

    sondes = _without_copies(sondes)
    sondes.sort(key=lambda sonde: sonde.columns["time"].min())
    if remarks := [f"{sonde.file.name} {sonde.remark}" for sonde in sondes if sonde.remark]:
        warn("; ".join(remarks))

    tables = [sonde.columns for sonde in sondes]
    for number, table in enumerate(tables, start=1):
        table["site"] = np.full(len(table["value"]), number, np.int32)
    columns = {name: np.concatenate([table[name] for table in tables]) for name in tables[0]}
    network = write_network(columns)
    network["value"].attrs = described("observed value, in the units of the variable")
    if wild_count := sum(sonde.samples.wild_count for sonde in sondes):
        network.attrs["wild_samples_left_out"] = wild_count
    return network


def _wanted_profile(sounding_options: dict[str, Any]) -> Columns:
    """The rows that a perfect sonde would give, each with its variable, level and error."""
    superfluous = sounding_options.keys() & {"lat", "lon", "x", "time"}
    if superfluous:
        raise InputError(f"dropsondes have their own {listed(superfluous)}")
    # Errors by level, with no levels given, are for the default levels of `soundings`.
    errors = mapping(sounding_options.get("errors"), "errors", "{'v': 2.0}")
    has_errors_by_level = any(np.size(error) > 1 for error in errors.values())
    if "levels" not in sounding_options and not has_errors_by_level:
        sounding_options = {**sounding_options, "levels": DROPSONDE_LEVELS, THINNING: BY_MODEL}

    profile = read_columns(soundings(lat=0.0, lon=0.0, **sounding_options))  # any place will do
    for variable in set(profile["variable"].tolist()):
        one_of(variable, "each variable of a dropsonde", _VARIABLES)
    return profile


def _read_sonde(file: Path, profile: Columns) -> _Sonde:
    open_dataset = open_zarr if is_zarr(file) else open_netcdf
    with open_dataset(file) as ds:
        if not is_dropsonde(ds):
            raise InputError(f"{file} is no dropsonde file of ASPEN's, as the others are")
        samples = read_samples(ds)
        attrs = dict(ds.attrs)
        launch = ds["launch_time"].values.ravel()[0]

    log_pressures, passages = _descent(samples)
    if np.isnan(samples["lat"]).all() or np.isnan(samples["lon"]).all():
        raise FailedSondeError("it has no position")
    end = landing(samples, attrs, last_moment=passages[-1])
    columns = _thinned(samples, end, profile, log_pressures, passages)

    serial = str(attrs.get("SondeId", "")).strip()
    columns["sonde"] = np.full(len(columns["value"]), file.stem)
    columns["sonde_id"] = np.full(len(columns["value"]), serial or f"launched {launch}")
    return _Sonde(file, serial, samples, columns, _remark(profile, columns, end))


def _descent(samples: Samples) -> tuple[Array, Array]:
    """The logarithms of the pressures that a sonde reached, rising, and when it reached each."""
    is_valid = np.isfinite(samples["pres"])
    pressures, times = samples["pres"][is_valid], samples.times[is_valid]
    rises = pressures - np.minimum.accumulate(pressures)
    if not (rises >= _LEAST_FALL).any():
        raise FailedSondeError(f"its pressure rose by less than {_LEAST_FALL:g} hPa")

    # The fall is the greatest rise of pressure. Before it, the sonde may have been in the cabin.
    bottom = np.argmax(rises)
    fall = slice(np.argmin(pressures[:bottom]), bottom + 1)
    pressures, times = pressures[fall], times[fall]
    if (is_jump := np.diff(pressures) < -_FASTEST_LIFT * np.diff(times)).any():
        raise FailedSondeError(
            f"its pressure jumps back from {pressures[np.argmax(is_jump)]:.0f} hPa, after too many "
            "wild samples in a row to tell them from the good ones"
        )

    # An updraught can lift a sonde through a level again; the first passage counts.
    deepest_so_far = np.maximum.accumulate(np.log(pressures))
    log_pressures, first_passages = np.unique(deepest_so_far, return_index=True)
    return log_pressures, times[first_passages]


def _thinned(
    samples: Samples, end: Landing, profile: Columns, log_pressures: Array, passages: Array
) -> Columns:
    """The rows of a profile that a sonde observed, each where and when it passed that level."""
    # When the sonde passed the level of each row: NaN for a level that it did not pass.
    moments = np.interp(np.log(profile["level"]), log_pressures, passages, np.nan, np.nan)
    is_surface = profile["variable"] == SURFACE
    moments[is_surface] = passages[-1]

    values = np.where(is_surface, end.surface_pressure, np.nan)
    samples_by_variable = {
        "u": samples["u_wind"],
        "v": samples["v_wind"],
        "temperature": samples["tdry"],
        "humidity": samples.specific_humidity(),
        "height": end.heights,
    }
    for variable, sampled in samples_by_variable.items():
        rows = profile["variable"] == variable
        values[rows] = samples.at(moments[rows], sampled)

    # In a long gap of the pressure sensor, the moment of passing a level is itself a guess.
    has_pressure = np.isfinite(samples.at(moments, samples["pres"]))
    is_observed = np.isfinite(values) & has_pressure
    if not is_observed.any():
        top, bottom = np.exp(log_pressures[[0, -1]])
        cause = f"it has no value at these levels, and fell from {top:.0f} to {bottom:.0f} hPa"
        if is_surface.any() and end.remark:
            cause += f"; {end.remark}"
        raise FailedSondeError(cause)

    moments = moments[is_observed]
    columns = take_rows(profile, is_observed)
    columns["lat"] = _position(samples, "lat", moments)
    columns["lon"] = _position(samples, "lon", moments)
    dates = samples.start + (1e3 * moments).astype("timedelta64[ms]")
    columns["time"] = dates.astype("datetime64[s]")
    columns["value"] = values[is_observed]
    return columns


def _position(samples: Samples, axis: str, moments: Array) -> Array:
    """The "lat" or the "lon" of a drifting sonde at some moments."""
    has_fix = np.isfinite(samples[axis])
    angles = np.interp(moments, samples.times[has_fix], samples[axis][has_fix])
    return (angles + 180) % 360 - 180


def _remark(profile: Columns, columns: Columns, end: Landing) -> str:
    """What a warning should say of a sonde that lacks a whole variable or may not have landed."""
    wanted = set(profile["variable"].tolist())
    lacking = wanted - set(columns["variable"].tolist())
    remark = f"gives no {listed(sorted(lacking))}" if lacking else ""

    # Heights from GPS need no remark, since they are right wherever the sonde ended.
    is_landing_assumed = np.isfinite(end.surface_pressure)
    rests_on_landing = SURFACE in wanted or "height" in lacking
    rests_on_landing |= "height" in wanted and is_landing_assumed
    if end.remark and rests_on_landing:
        return f"{remark or 'is in doubt'} ({end.remark})"
    return remark


def _without_copies(sondes: list[_Sonde]) -> list[_Sonde]:
    """Each sonde once, from the file that gives the most observations of it."""
    kept: list[_Sonde] = []
    copies = []
    for sonde in sorted(sondes, key=lambda sonde: -len(sonde.columns["value"])):
        original = next((other for other in kept if _are_one_sonde(sonde, other)), None)
        if original is None:
            kept.append(sonde)
        else:
            copies.append(f"{sonde.file} holds the same sonde as {original.file}")
    if copies:
        warn(f"each sonde counts only once: {'; '.join(copies)}")
    return kept


def _are_one_sonde(first: _Sonde, second: _Sonde) -> bool:
    """Whether two sondes were at one place at one time, and have no different serial numbers."""
    if first.serial and second.serial and first.serial != second.serial:
        return False
    head_start = (first.samples.start - second.samples.start) / np.timedelta64(1, "s")
    if not -first.samples.times[-1] <= head_start <= second.samples.times[-1]:
        return False

    moments = first.samples.times + head_start  # by the clock of the second sonde
    for sensor, tolerance in (("pres", _SAME_PRESSURE), ("lat", SAME_PLACE), ("lon", SAME_PLACE)):
        differences = first.samples[sensor] - second.samples.at(moments, second.samples[sensor])
        differences = differences[np.isfinite(differences)]
        if not len(differences) or np.median(abs(differences)) > tolerance:
            return False
    return True
