"""The samples of one dropsonde, from a Dataset in the layout of NCAR's ASPEN.

The samples are put in order of time and into xsv's units, and wild ones become NaN.
"""

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
import xarray as xr

from xsv.labelled.conventions.units import conversion, kelvins_at_zero
from xsv.linalg.operators import Array
from xsv.models.quantities import GAS_CONSTANT, VAPOUR_CONSTANT


class _Sensor(NamedTuple):
    """A sensor's units in xsv, its possible values, and how far a sample may leave its trend."""

    units: str
    lowest: float
    highest: float
    tolerance: float


# By ASPEN's names.
_SENSORS = {
    "pres": _Sensor("hPa", 1, 1100, 1.5),
    "tdry": _Sensor("K", 150, 350, 1),
    "mr": _Sensor("kg kg-1", 0, 0.05, 3e-4),
    "rh": _Sensor("percent", 0, 120, 5),
    "u_wind": _Sensor("m s-1", -200, 200, 3),
    "v_wind": _Sensor("m s-1", -200, 200, 3),
    "alt": _Sensor("m", -500, 50_000, 20),
    "gpsalt": _Sensor("m", -500, 50_000, 30),
    "lat": _Sensor("degree", -90, 90, 0.01),
    "lon": _Sensor("degree", -360, 360, 0.01),
}
_NEIGHBOURS = 11
"""How many samples make a trend. Up to four wild ones in a row leave it unmoved."""
_SCATTERS = 6
"""Where samples are noisy or far apart, the tolerance grows by so many times their scatter."""
_LONGEST_GAP = 40.0
"""The most seconds between two samples that are interpolated: some 500 m of fall."""


class FailedSondeError(Exception):
    """A sonde is of no use. The message says why."""


@dataclass(frozen=True, eq=False)
class Samples:
    """The samples of each sensor, by ASPEN's names, at `times` in seconds after the date `start`.

    A sensor that the file lacks is all NaN. Longitudes have no jump, so they may pass ±180°.
    """

    start: np.datetime64
    times: Array
    by_sensor: dict[str, Array]
    wild_count: int

    def __getitem__(self, sensor: str) -> Array:
        return self.by_sensor[sensor]

    def at(self, moments: Array, values: Array) -> Array:
        """Values along `times`, at some moments: NaN beyond them, and in a long gap between two."""
        is_valid = np.isfinite(values)
        times = self.times[is_valid]
        if len(times) < 2:
            return np.full(len(moments), np.nan)
        result = np.interp(moments, times, values[is_valid], left=np.nan, right=np.nan)

        next_sample = np.searchsorted(times, moments).clip(1, len(times) - 1)
        gaps = times[next_sample] - times[next_sample - 1]
        return np.where(gaps <= _LONGEST_GAP, result, np.nan)

    def specific_humidity(self) -> Array:
        """In kg kg-1: from the mixing ratio, or where that is missing from relative humidity."""
        celsius = self["tdry"] - kelvins_at_zero("degC")
        # Magnus's formula, in hPa. Sondes report humidity over liquid water at any temperature.
        saturation = 6.112 * np.exp(17.67 * celsius / (celsius + 243.5))
        vapour = self["rh"] / 100 * saturation
        derived = GAS_CONSTANT / VAPOUR_CONSTANT * vapour / (self["pres"] - vapour)
        mixing_ratio = np.where(np.isnan(self["mr"]), derived, self["mr"])
        return mixing_ratio / (1 + mixing_ratio)


def read_samples(ds: xr.Dataset) -> Samples:
    """The samples of a sonde. One without any fix is taken to fall where the aircraft was."""
    if ds["time"].dtype.kind != "M" or ds["time"].isnull().all():
        raise FailedSondeError("it has no times")
    # ASPEN puts the last sample first.
    ds = ds.isel(time=ds["time"].notnull()).drop_duplicates("time").sortby("time")
    start = ds["time"].values[0]
    times = (ds["time"].values - start) / np.timedelta64(1, "s")

    by_sensor = {}
    wild_count = 0
    for name, sensor in _SENSORS.items():
        recorded = _recorded(ds, name, sensor.units)
        is_possible = (recorded >= sensor.lowest) & (recorded <= sensor.highest)
        values = np.where(is_possible, recorded, np.nan)
        if name == "lon":
            values = _without_jump(values)
        values[_is_wild(times, values, sensor.tolerance)] = np.nan
        wild_count += int(np.isnan(values).sum() - np.isnan(recorded).sum())
        by_sensor[name] = values

    for axis in ("lat", "lon"):
        if np.isnan(by_sensor[axis]).all() and f"reference_{axis}" in ds:
            by_sensor[axis][:] = float(ds[f"reference_{axis}"].mean())
    return Samples(start, times, by_sensor, wild_count)


def _recorded(ds: xr.Dataset, name: str, units: str) -> Array:
    """The samples of one sensor as the file has them, but in the given units."""
    if name not in ds:
        return np.full(ds.sizes["time"], np.nan)
    values = ds[name].values.astype(float)
    if units in ("degree", "percent"):  # ASPEN has no others for these, but many spellings
        return values
    if name == "mr":
        factor = conversion(ds[name], units)
        return values * (factor or 1e-3)  # ASPEN's own units are g/kg
    values *= conversion(ds[name], units) or 1.0
    if units == "K":
        values += kelvins_at_zero(ds[name].attrs.get("units", "degC"))
    return values


def _without_jump(longitudes: Array) -> Array:
    """Longitudes within 180° of their mean direction, so that they pass the date line smoothly."""
    centre = np.angle(np.nansum(np.exp(1j * np.radians(longitudes))), deg=True)
    return centre + (longitudes - centre + 180) % 360 - 180


def _is_wild(times: Array, values: Array, tolerance: float) -> Array:
    """Which samples lie far from the trend of their neighbours.

    Each neighbour predicts a sample along the median slope, and the median prediction counts.
    Unlike a plain running median, this also holds at the ends and beside gaps.
    """
    is_wild = np.zeros(len(values), bool)
    valid = np.flatnonzero(np.isfinite(values))
    if len(valid) < _NEIGHBOURS:
        return is_wild
    first = (np.arange(len(valid)) - _NEIGHBOURS // 2).clip(0, len(valid) - _NEIGHBOURS)
    neighbours = valid[first[:, None] + np.arange(_NEIGHBOURS)]  # (sample, neighbour)

    slopes = np.diff(values[neighbours]) / np.diff(times[neighbours])
    slope = np.median(slopes, axis=1, keepdims=True)
    predictions = values[neighbours] + slope * (times[valid, None] - times[neighbours])
    expected = np.median(predictions, axis=1)
    scatter = np.median(abs(predictions - expected[:, None]), axis=1)
    is_wild[valid] = abs(values[valid] - expected) > tolerance + _SCATTERS * scatter
    return is_wild
