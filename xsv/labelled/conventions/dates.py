"""The labels of a forecast: when it starts, how long it has run, and when it is valid."""

from typing import Any, TypeVar

import numpy as np
import xarray as xr

from xsv.errors import InputError
from xsv.labelled.conventions.roles import is_date
from xsv.labelled.conventions.times import Clock

START, VALID = "forecast_reference_time", "valid_time"

_Labelled = TypeVar("_Labelled", xr.Dataset, xr.DataArray)


def dated(forecast: _Labelled, origin: xr.Dataset | xr.DataArray, clock: Clock) -> _Labelled:
    """Forecasts from `origin`, whose `time` becomes their start plus their `lead_time`.

    If both are dimensions, `time` cannot hold the table. It then stays the start, and is marked
    so, beside a `valid_time`.
    """
    # What has no lead_time is where a forecast starts, even if another model forecast it.
    start = origin.coords.get(
        START if "lead_time" in origin.coords else VALID, origin.coords.get("time")
    )
    unit = 1.0 if clock.model.traits.is_dimensional else clock.model.time_unit
    if start is None or unit is None or not is_date(start):
        return forecast
    lead = forecast["lead_time"].variable
    begun = start.variable.to_base_variable()
    sizes = {**begun.sizes, **lead.sizes}
    elapsed = xr.Variable(lead.dims, clock.elapsed(forecast)).set_dims(sizes).values
    spans = np.asarray(np.round(1e6 * unit * elapsed), "int64").astype("timedelta64[us]")
    dates = begun.set_dims(sizes).values + (
        spans if start.dtype.kind == "M" else spans.astype(object)
    )
    valid = xr.Variable(tuple(sizes), np.asarray(dates))
    valid.attrs = {**start.attrs, "standard_name": "time", "long_name": "time"}
    begun.attrs = {**start.attrs, "standard_name": START, "long_name": "start of the forecast"}
    forecast = forecast.drop_vars([START, VALID], errors="ignore")
    if "time" in forecast.dims and begun.dims != ("time",):
        return forecast.assign_coords({START: begun, VALID: valid})
    if "time" in forecast.dims and valid.dims != ("time",):
        return forecast.assign_coords({"time": begun, VALID: valid})
    return forecast.assign_coords({"time": valid, START: begun})


def since(dates: Any, date: Any, what: str) -> Any:
    """How long after the `date` of a flow some others are."""
    if not isinstance(date, np.datetime64):
        raise InputError(
            f"{what} are dated, and the flow has no one date in the usual calendar to set them "
            "against; give it one with .assign_coords(time=...), or give times such as '6h'"
        )
    if np.isnat(dates).any():
        raise InputError(f"some of {what} have a date and others have none")
    if (dates < date).any():
        first, start = (np.datetime_as_string(each, "s") for each in (np.min(dates), date))
        raise InputError(
            f"{what} begin at {first}, before the flow's date, {start}; start from an earlier "
            "analysis, or count them as made at its time with network.drop_vars('time')"
        )
    return dates - date
