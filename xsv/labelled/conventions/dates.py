"""The labels of a forecast: when it starts, how long it has run, and when it is valid."""

from typing import Any, TypeVar

import numpy as np
import xarray as xr

from xsv.errors import InputError
from xsv.labelled.conventions.roles import is_date
from xsv.labelled.conventions.times import Clock

START = "forecast_reference_time"
VALID = "valid_time"

_Labelled = TypeVar("_Labelled", xr.Dataset, xr.DataArray)


def dated(forecast: _Labelled, origin: xr.Dataset | xr.DataArray, clock: Clock) -> _Labelled:
    """Label forecasts from the flow `origin` with their start, and with when they are valid.

    As a rule `time` becomes the valid time. But forecasts from several dates to several leads have
    a table of valid times, which the dimension `time` cannot hold. The table is then `valid_time`.
    """
    # An origin that has a lead is itself a forecast, and its own start counts. Any other origin is
    # the start, even if another model has forecast it.
    start_name = START if "lead_time" in origin.coords else VALID
    start_label = origin.coords.get(start_name, origin.coords.get("time"))
    seconds_in_unit = 1.0 if clock.model.traits.is_dimensional else clock.model.time_unit
    if start_label is None or seconds_in_unit is None or not is_date(start_label):
        return forecast

    start = start_label.variable.to_base_variable()
    seconds = xr.Variable(forecast["lead_time"].dims, seconds_in_unit * clock.elapsed(forecast))
    valid = _later_by(start, seconds)
    valid.attrs = {**start_label.attrs, "standard_name": "time", "long_name": "time"}
    start.attrs = {
        **start_label.attrs,
        "standard_name": START,
        "long_name": "start of the forecast",
    }

    forecast = forecast.drop_vars([START, VALID], errors="ignore")
    if "time" in forecast.dims and start.dims != ("time",):  # `time` is a dimension of the user's
        return forecast.assign_coords({START: start, VALID: valid})
    if "time" in forecast.dims and valid.dims != ("time",):  # several dates and several leads
        return forecast.assign_coords({"time": start, VALID: valid})
    return forecast.assign_coords({"time": valid, START: start})


def _later_by(start: xr.Variable, seconds: xr.Variable) -> xr.Variable:
    """Each of some dates plus each of some numbers of seconds."""
    sizes = {**start.sizes, **seconds.sizes}
    microseconds = np.asarray(np.round(1e6 * seconds.set_dims(sizes).values), "int64")
    spans = microseconds.astype("timedelta64[us]")
    if start.dtype.kind != "M":  # the dates of other calendars add Python's timedeltas
        spans = spans.astype(object)
    return xr.Variable(tuple(sizes), np.asarray(start.set_dims(sizes).values + spans))


def since(dates: Any, date: Any, what: str) -> Any:
    """How long after a flow's `date` some other `dates` are. `what` names them in messages."""
    if not isinstance(date, np.datetime64):
        raise InputError(
            f"{what} are dated, and the flow has no one date in the usual calendar to set them "
            "against; give it one with .assign_coords(time=...), or give times such as '6h'"
        )
    if np.isnat(dates).any():
        raise InputError(f"some of {what} have a date and others have none")
    if (dates < date).any():
        earliest = np.datetime_as_string(np.min(dates), "s")
        flow_date = np.datetime_as_string(date, "s")
        raise InputError(
            f"{what} begin at {earliest}, before the flow's date, {flow_date}; start from an "
            "earlier analysis, or count them as made at its time with network.drop_vars('time')"
        )
    return dates - date
