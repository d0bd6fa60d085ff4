"""The unit in which a model's equations count time."""

import pandas as pd
import xarray as xr

from xsv.errors import InputError
from xsv.labelled.flow.restoring import read_model


def time_unit(ds: xr.Dataset) -> pd.Timedelta:
    """The model's unit of time: N/(fS) in the Eady model, and 1/Ω on the sphere.

    Parameters
    ----------
    ds
        A flow, or any result that carries one.

    Returns
    -------
    pandas.Timedelta

    Examples
    --------
    >>> xsv.time_unit(eady).round("h")
    Timedelta('0 days 06:00:00')
    """
    seconds = read_model(ds).time_unit
    if seconds is None:
        raise InputError("this model was given no time_unit")
    return pd.Timedelta(round(1e6 * seconds), "us")
