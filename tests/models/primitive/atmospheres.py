"""Analytic atmospheres on pressure levels, as analyses."""

import numpy as np
import xarray as xr
from helpers import RADIUS, ROTATION

R, G, CP = 287.05, 9.80665, 1004.675
LEVELS = np.r_[5, 10, 20, 35, 50:1001:25.0]


def grid(count=48):
    lat = np.degrees(np.arcsin(np.polynomial.legendre.leggauss(count)[0]))
    axes = {"level": LEVELS, "lat": lat, "lon": np.arange(2 * count) * 180 / count}
    return [xr.DataArray(values, {name: values}) for name, values in axes.items()]


def analysis(**fields):
    ds = xr.Dataset(dict(zip(fields, xr.broadcast(*fields.values()), strict=True)))
    return ds.assign({name: ds[name].isel(level=0, drop=True) for name in {"orog", "ps"} & {*ds}})


def at_rest(lapse):
    """A lapse rate in K/m, over a mountain 3 km high."""
    p, lat, lon = grid()
    temperature = 288 * (p / 1000) ** (R * lapse / G)
    height = (288 - temperature) / lapse if lapse else -R * 288 / G * np.log(p / 1000)
    mountain = 3000 * np.exp(-(((lat - 35) / 12) ** 2) - ((lon - 90) / 20) ** 2)
    return analysis(u=0 * p, v=0 * p, t=temperature, gh=height, orog=mountain)


def jet(bump=0.0, count=48):
    """The steady jet of Jablonowski and Williamson (2006); a `bump` of 1 m/s starts their wave."""
    p, lat, lon = grid(count)
    eta, phi, speed = p / 1000, np.radians(lat), 35.0
    turn = (eta - 0.252) * np.pi / 2
    first = -2 * np.sin(phi) ** 6 * (np.cos(phi) ** 2 + 1 / 3) + 10 / 63
    second = (1.6 * np.cos(phi) ** 3 * (np.sin(phi) ** 2 + 2 / 3) - np.pi / 4) * RADIUS * ROTATION
    wind = speed * np.cos(turn) ** 1.5
    mean = 288 * eta ** (R * 0.005 / G) + 4.8e5 * np.maximum(0.2 - eta, 0) ** 5
    slope = 0.75 * eta * np.pi * speed / R * np.sin(turn) * np.cos(turn) ** 0.5
    here = np.radians(40)
    cosine = np.sin(here) * np.sin(phi) + np.cos(here) * np.cos(phi) * np.cos(np.radians(lon - 20))
    ground = wind.sel(level=1000, drop=True)
    return analysis(
        u=wind * np.sin(2 * phi) ** 2 + bump * np.exp(-((10 * np.arccos(cosine.clip(max=1))) ** 2)),
        v=0 * p,
        t=mean + slope * (2 * first * wind + second),
        orog=(ground * (first * ground + second) / G).assign_attrs(units="m"),
        ps=1000 + 0 * p,
    )


def mean(field):
    """Over the area of a Gaussian grid."""
    weights = xr.DataArray(np.polynomial.legendre.leggauss(field.sizes["lat"])[1], dims="lat")
    return field.weighted(weights).mean(["lat", "lon"])
