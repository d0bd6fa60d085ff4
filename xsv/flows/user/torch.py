"""A flow of a nonlinear forecast in PyTorch."""

from collections.abc import Callable, Mapping
from typing import Any

import xarray as xr

from xsv.errors import InputError
from xsv.flows.user.start import Start, State, read_timing
from xsv.labelled.conventions.times import Time
from xsv.models.user.autograd import TorchForecast


def from_torch(
    state: State,
    forecast: Callable[[Any, float], Any],
    *,
    step: Time | None = None,
    device: Any = None,
    norms: Mapping[str, Any] | None = None,
    time_unit: Time | None = None,
    periodic: Mapping[str, float] | None = None,
) -> xr.Dataset:
    """A model given by a nonlinear forecast in PyTorch, such as a trained network.

    It runs in the precision of the state, or in a lower one if the forecast refuses that. `solve`
    then says what tolerance it can reach. Put a network in `eval()` mode first: xsv never changes
    it, and `solve` refuses a forecast that is random or has lost a part of its gradient.

    Parameters
    ----------
    state
        The basic state, as for `from_functions`.
    forecast
        `forecast(tensors, time)` takes and returns a dict with a tensor for each variable, without
        a batch dimension. The time is a plain Python number.
    step
        The model's step, if times must be multiples of it. A length of time such as "6h" is also
        the default `time_unit`, so that the forecast is given its number of steps.
    device
        Where the tensors are made.
    norms, time_unit, periodic
        As for `from_functions`.

    Returns
    -------
    xarray.Dataset
        A flow.

    Examples
    --------
    >>> squaring = xsv.from_torch(state, lambda x, time: {"x": x["x"] ** 2})
    >>> squaring.sv.solve(1, 2, tol=1e-3)["singular_value"].values.round(2)
    array([4., 2.])
    """
    if not callable(forecast):
        raise InputError("forecast must be a function of a dict of tensors and a time")
    start = Start.read(state, periodic)
    timing = read_timing(step, time_unit)
    dynamics = TorchForecast(forecast, start.float_dtypes(), timing.step, device)
    return start.flow(dynamics, norms, timing.time_unit)
