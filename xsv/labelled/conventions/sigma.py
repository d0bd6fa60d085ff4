"""The variables by which CF tools turn sigma levels into pressures.

CF's formula is p = ptop + sigma * (ps - ptop). The model keeps the logarithm of the surface
pressure, so `ps` is there for other programs only, and xsv never reads it.
"""

import numpy as np
import xarray as xr

from xsv.labelled.conventions.attributes import described
from xsv.labelled.conventions.records import WHOLE

_LOG_PRESSURE = "log_surface_pressure"

_FORMULA_ATTRS = ("standard_name", "computed_standard_name", "formula_terms")

_SUFFIXES = ("", "_basic")
"""A flow has its own surface pressure, and a result has that of the flow which it carries."""

FORMULA_VARIABLES = ("ptop", *(f"ps{suffix}" for suffix in _SUFFIXES))


def with_formula(ds: xr.Dataset, suffix: str = "") -> xr.Dataset:
    """The Dataset with the terms of the formula, if it has sigma levels and a surface pressure.

    `suffix` ends the names of the whole state whose surface pressure places the levels.
    """
    if "sigma" not in ds.coords or _LOG_PRESSURE + suffix not in ds:
        return ds
    log_pressure = ds.variables[_LOG_PRESSURE + suffix]
    long_name = "basic state surface pressure" if suffix else "surface pressure"
    attrs = described(long_name, "Pa", standard_name="surface_air_pressure")

    sigma = ds.variables["sigma"].copy()
    sigma.attrs |= {
        "standard_name": "atmosphere_sigma_coordinate",
        "computed_standard_name": "air_pressure",
        "formula_terms": _formula_terms(suffix),
    }
    terms = {
        f"ps{suffix}": xr.Variable(log_pressure.dims, np.exp(log_pressure.data), attrs),
        "ptop": xr.Variable((), 0.0, described("pressure at the top of the model", "Pa")),
    }
    return ds.assign_coords(sigma=sigma).assign(terms)


def with_formula_mended(ds: xr.Dataset) -> xr.Dataset:
    """The Dataset with its formula true again, after a user's arithmetic or selection.

    Adding a perturbation to a flow drops `ps`, since only the flow has it, so `ps` is computed
    afresh. If no surface pressure is left, the formula is taken away.
    """
    if "sigma" not in ds.coords:
        return ds
    stated = ds.variables["sigma"].attrs.get("formula_terms")
    for suffix in _SUFFIXES:
        if stated != _formula_terms(suffix):
            continue
        is_difference = WHOLE in ds and not ds[WHOLE].any()
        if _LOG_PRESSURE + suffix in ds and not is_difference:
            return with_formula(ds, suffix)
        if is_difference or f"ps{suffix}" not in ds or "ptop" not in ds:
            return _without_formula(ds)
    return ds


def _without_formula(ds: xr.Dataset) -> xr.Dataset:
    sigma = ds.variables["sigma"].copy()
    sigma.attrs = {key: value for key, value in sigma.attrs.items() if key not in _FORMULA_ATTRS}
    return ds.assign_coords(sigma=sigma)


def _formula_terms(suffix: str) -> str:
    return f"sigma: sigma ps: ps{suffix} ptop: ptop"
