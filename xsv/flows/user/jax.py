"""A flow of a nonlinear forecast in JAX."""

from collections.abc import Callable, Mapping
from typing import Any

import xarray as xr

from xsv.errors import InputError
from xsv.flows.user.start import Start, State
from xsv.labelled.conventions.times import Time
from xsv.models.user.autodiff import JaxForecast


def from_jax(
    state: State,
    forecast: Callable[[Any, float], Any],
    *,
    norms: Mapping[str, Any] | None = None,
    time_unit: Time | None = None,
    periodic: Mapping[str, float] | None = None,
) -> xr.Dataset:
    """A model given by a nonlinear forecast in JAX, which is differentiated, compiled and batched.

    It runs in the precision that JAX is set to now. In single precision, `solve` says what
    tolerance it can reach.

    Parameters
    ----------
    state
        The basic state, as for `from_functions`.
    forecast
        `forecast(arrays, time)` takes and returns a dict with an array for each variable. The time
        is a plain Python number, so it can set the length of a `scan`.
    norms, time_unit, periodic
        As for `from_functions`.

    Returns
    -------
    xarray.Dataset
        A flow.

    Examples
    --------
    >>> import jax
    >>> jax.config.update("jax_enable_x64", True)
    >>> squaring = xsv.from_jax(state, lambda fields, time: {"x": fields["x"] ** 2})
    >>> squaring.sv.solve(1, 2)["singular_value"].values.round(2)
    array([4., 2.])
    """
    if not callable(forecast):
        raise InputError("forecast must be a function of a dict of arrays and a time")
    start = Start.read(state, periodic)
    return start.flow(JaxForecast(forecast, start.float_dtypes()), norms, time_unit)
