"""Made-up dropsonde files in ASPEN's layout, from an isothermal atmosphere with exact answers."""

import numpy as np
import xarray as xr

DAY = np.datetime64("1959-01-02", "ns")
SEA_PRESSURE = 1010.0
SCALE_HEIGHT = 287.05 * 260 / 9.80665


def height(pressure):
    """The geopotential height of a pressure."""
    return SCALE_HEIGHT * np.log(SEA_PRESSURE / np.asarray(pressure))


def sonde(*, lat=45.5, lon=-30.0, launch=DAY, bottom=SEA_PRESSURE, seconds=800.0, **attrs):
    """A fall from 150 hPa, last sample first. As in ASPEN, `alt` is zero wherever it ends.

    Gravity at 45.5° is the standard one, so there altitudes differ from heights by curvature alone.
    """
    pressure = np.linspace(bottom, 150, 800)
    heights = height(pressure)
    ones = np.ones(800)
    columns = {
        "pres": (pressure, "hPa"),
        "tdry": (ones * (260 - 273.15), "degC"),
        "mr": (pressure / 1000, "gram/kg"),
        "rh": (50 * ones, "percent"),
        "u_wind": (pressure / 50, "m/s"),
        "v_wind": (-pressure / 100, "m/s"),
        "alt": (heights - heights[0], "meters"),
        "gpsalt": (heights / (1 - heights / 6.371e6), "meters"),
        "lat": (lat * ones, "degree"),
        "lon": (lon * ones, "degree"),
    }
    times = launch + np.linspace(1e9 * seconds, 0, 800).astype("m8[ns]")
    variables = {name: ("time", data, {"units": units}) for name, (data, units) in columns.items()}
    ds = xr.Dataset(variables, {"time": times}, {"DropsondeHitSfc": "1", **attrs})
    return ds.assign(launch_time=launch)
