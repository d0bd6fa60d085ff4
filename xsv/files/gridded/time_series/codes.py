"""The numbers that stand for a missing value in a record, such as -99.99."""

import numpy as np
import xarray as xr

from xsv.errors import warn
from xsv.linalg.operators import Array

_NINES = (99.9, 99.99, 99.999, 999, 999.9, 999.99, 999.999, 9999, 9999.9, 9999.99, 99999, 999999)
_HUGE = (32767, 9.99e8, 9.999e20, 9.99e33, 9.96921e36, 1e10, 1e15, 1e20, *np.logspace(30, 38, 9))
_USUAL_CODES = np.array(
    [-9.9, -9.99, -9.999, -99, -32768, *_NINES, *_HUGE, *np.negative([*_NINES, *_HUGE])]
)

# A usual code may be a real value too. It counts as a code only if it lies well outside the other
# values of its series. These distances are in units of the range of those values.
_DISTANCE_IF_REPEATED = 0.25
_DISTANCE_OF_ONE_LOW = 1.0
_DISTANCE_OF_ONE_HIGH = 10.0
"""One storm can bring several times the rain of any other day."""


def without_codes(variable: xr.DataArray, values: Array) -> Array:
    """A variable's values, by (sample, point), with NaN for every missing one.

    A warning names any code that the variable's attributes do not declare.
    """
    values = np.where(np.isinf(values), np.nan, values)
    for attribute in ("missing_value", "_FillValue"):
        for code in np.ravel(variable.attrs.get(attribute, [])):
            if isinstance(code, np.number):
                values[_is_close(values, code)] = np.nan

    found: list[float] = []
    while True:  # one code can hide another that is less extreme
        codes = _remove_extreme_codes(values, sign=-1) + _remove_extreme_codes(values, sign=1)
        if not codes:
            break
        found += codes
    if found:
        names = " and ".join(dict.fromkeys(f"{code:g}" for code in found))
        warn(
            f"{variable.name!r} holds {names} far outside its other values, which is taken as a "
            "code for a missing value; replace it by NaN, or give it as the attribute missing_value"
        )
    return values


def _remove_extreme_codes(values: Array, sign: int) -> list[float]:
    """Put NaN for the lowest or the highest value of each series, if that is a code.

    The result has the code of each series that was changed.
    """
    extremes = np.fmax.reduce(values) if sign > 0 else np.fmin.reduce(values)
    distance_of_one = _DISTANCE_OF_ONE_HIGH if sign > 0 else _DISTANCE_OF_ONE_LOW
    removed = []
    for code in _USUAL_CODES[np.sign(_USUAL_CODES) == sign]:
        for point in np.flatnonzero(_is_close(extremes, code)):
            series = values[:, point]
            is_code = _is_close(series, code)
            others = series[~is_code & ~np.isnan(series)]
            if not others.size:  # the point never varies, as land does not, and will be masked
                continue
            least_distance = _DISTANCE_IF_REPEATED if is_code.sum() > 1 else distance_of_one
            if np.abs(others - code).min() > least_distance * np.ptp(others):
                series[is_code] = np.nan
                removed.append(float(code))
    return removed


def _is_close(values: Array, code: float | np.number) -> Array:
    """Where some values equal a code, as nearly as single precision can hold it."""
    return np.isclose(values, float(code), rtol=2e-7, atol=0)
