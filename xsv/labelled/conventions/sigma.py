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
"""How the name of a surface pressure may end. A flow has `ps`. A result, such as a set of vectors,
holds a copy of its flow under names that end in "_basic", and so has `ps_basic`."""

FORMULA_VARIABLES = ("ptop", *(f"ps{suffix}" for suffix in _SUFFIXES))


def with_formula(ds: xr.Dataset, suffix: str = "") -> xr.Dataset:
    """The Dataset with the terms of the formula, if it has sigma levels and a surface pressure.

    The suffix says which surface pressure to use: "" for a flow's, or "_basic" for that of the
    basic state in a result.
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
    suffix = _suffix_in_formula(ds)
    if suffix is None:
        return ds

    # The marker `WHOLE` is 1 in a flow, and so 0 in the difference of two flows. A difference of
    # ln ps gives no surface pressure.
    is_difference = WHOLE in ds and not ds[WHOLE].any()
    if is_difference:
        return _without_formula(ds)
    if _LOG_PRESSURE + suffix in ds:
        return with_formula(ds, suffix)
    if f"ps{suffix}" in ds and "ptop" in ds:  # a selection has kept the terms themselves
        return ds
    return _without_formula(ds)


def _suffix_in_formula(ds: xr.Dataset) -> str | None:
    """The suffix of the `ps` that the formula names, or None if there is no formula of xsv's."""
    stated_terms = ds.variables["sigma"].attrs.get("formula_terms")
    for suffix in _SUFFIXES:
        if stated_terms == _formula_terms(suffix):
            return suffix
    return None


def _without_formula(ds: xr.Dataset) -> xr.Dataset:
    sigma = ds.variables["sigma"].copy()
    sigma.attrs = {key: value for key, value in sigma.attrs.items() if key not in _FORMULA_ATTRS}
    return ds.assign_coords(sigma=sigma)


def _formula_terms(suffix: str) -> str:
    return f"sigma: sigma ps: ps{suffix} ptop: ptop"
