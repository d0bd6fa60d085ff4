"""Dropsonde soundings as NCAR's ASPEN writes them in NetCDF."""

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

_NAMES = {
    "u": ("u_wind", "m s-1"),
    "v": ("v_wind", "m s-1"),
    "temperature": ("tdry", "K"),
    "height": ("alt", "m"),
}
_GAP = 40.0
"""The most seconds between two samples that are interpolated: some 500 m of fall."""
_LEAST_FALL = 20.0


def is_dropsonde(ds: xr.Dataset) -> bool:
    """Whether a file has ASPEN's variables."""
    return {"pres", "time", "lat", "lon", "launch_time"} <= ds.variables.keys()


def read_dropsondes(files: Sequence[Path], **options: Any) -> xr.Dataset:
    """Sondes in order of launch, at the levels and with the errors that `soundings` would give."""
    if others := options.keys() & {"lat", "lon", "x", "time"}:
        raise InputError(f"dropsondes have their own {listed(others)}")
    profile = read_columns(soundings(lat=0.0, lon=0.0, **options))
    for name in set(profile["variable"].tolist()):
        one_of(name, "each variable of a dropsonde", [*_NAMES, SURFACE])
    sondes, failed = [], []
    for file in files:
        with open_netcdf(file) as ds:
            if not is_dropsonde(ds):
                raise InputError(f"{file} is no dropsonde file of ASPEN's, as the others are")
            try:
                sondes.append(_thinned(ds, profile) | {"sonde": np.array(file.stem)})
            except _FailureError as cause:
                failed.append(f"{file.name} ({cause})")
    if not sondes:
        raise InputError(f"no sonde gave any observation: {'; '.join(failed)}")
    if failed:
        warn(f"{len(failed)} of {len(files)} sondes are left out: {'; '.join(failed)}")
    sondes.sort(key=lambda each: each["time"].min())
    parts = [each | {"site": np.int32(number)} for number, each in enumerate(sondes, 1)]
    network = write_network({
        name: np.concatenate([np.broadcast_to(each[name], each["error"].shape) for each in parts])
        for name in parts[0]
    })  # fmt: skip
    network["value"].attrs = described("observed value, in the units of the variable")
    return network


class _FailureError(Exception):
    """Why a sonde is of no use."""


def _thinned(ds: xr.Dataset, profile: Columns) -> Columns:
    """The rows of a profile that a sonde observed, each where and when it passed that level."""
    if ds["time"].dtype.kind != "M" or ds["time"].isnull().all():
        raise _FailureError("it has no times")
    ds = ds.isel(time=ds["time"].notnull()).sortby("time")
    start = ds["time"].values[0]
    elapsed, pressure = (
        (ds["time"].values - start) / np.timedelta64(1, "s"),
        _values(ds, "pres", "hPa"),
    )
    known = pressure > 0
    if not known.any() or np.ptp(pressure[known]) < _LEAST_FALL:
        raise _FailureError(f"its pressure rose by less than {_LEAST_FALL:g} hPa")
    # An updraught can lift a sonde through a level again; the first passage counts.
    logs, first = np.unique(np.maximum.accumulate(np.log(pressure[known])), return_index=True)
    is_surface = profile["variable"] == SURFACE
    has_landed = str(ds.attrs.get("DropsondeHitSfc", "1")) == "1"
    wanted = np.where(is_surface, logs[-1] if has_landed else np.nan, np.log(profile["level"]))
    when = np.interp(wanted, logs, elapsed[known][first], np.nan, np.nan)

    value = np.where(is_surface, np.exp(wanted), np.nan)
    for variable, (name, units) in _NAMES.items():
        if name in ds and (rows := profile["variable"] == variable).any():
            value[rows] = _at(when[rows], elapsed, _values(ds, name, units))
    kept = np.isfinite(value) & np.isfinite(_at(when, elapsed, pressure))
    if not kept.any():
        top, bottom = np.exp(logs[[0, -1]])
        raise _FailureError(
            f"it has no value at these levels, and fell from {top:.0f} to {bottom:.0f} hPa"
        )
    place = {}
    for name in ("lat", "lon"):
        track = ds[name].values.astype(float)
        if not (fixed := np.isfinite(track)).any():  # then it falls where the aircraft was
            track = np.full(
                len(track), float(ds.get(f"reference_{name}", xr.DataArray(np.nan)).mean())
            )
            if not (fixed := np.isfinite(track)).any():
                raise _FailureError("it has no position")
        drift = np.interp(when[kept], elapsed[fixed], np.unwrap(track[fixed], period=360))
        place[name] = (drift + 180) % 360 - 180
    dates = (start + (1e3 * when[kept]).astype("m8[ms]")).astype("M8[s]")
    return {n: v[kept] for n, v in profile.items()} | place | {"time": dates, "value": value[kept]}


def _values(ds: xr.Dataset, name: str, units: str) -> Array:
    stated = ds[name].attrs.get("units", "degC" if units == "K" else "")
    zero = kelvins_at_zero(stated) if units == "K" else 0.0
    return ds[name].values.astype(float) * (conversion(ds[name], units) or 1.0) + zero


def _at(when: Array, elapsed: Array, values: Array) -> Array:
    """Values interpolated in time; NaN beyond the samples and in a long gap."""
    times = elapsed[known := np.isfinite(values)]
    if len(times) < 2:
        return np.full(len(when), np.nan)
    after = np.searchsorted(times, when).clip(1, len(times) - 1)
    found = np.interp(when, times, values[known], np.nan, np.nan)
    return np.where(times[after] - times[after - 1] <= _GAP, found, np.nan)
