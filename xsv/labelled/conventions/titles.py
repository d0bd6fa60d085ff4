"""Keeping checksums out of the titles of xarray's own plots.

xarray puts every scalar coordinate in a title, and has no option or attribute to leave one out.
The records must stay scalar coordinates, which alone outlast every operation, and must keep their
values, or stored flows would no longer add to new results. So the one method that makes the title
is shown the array without them. Arrays that are not xsv's are untouched.
"""

from functools import wraps
from typing import Any

import xarray as xr

from xsv.labelled.conventions.records import RECORDS


def hide_records_in_titles() -> None:
    """Install the filter. If xarray has renamed the method, titles stay as it makes them."""
    if (own := getattr(xr.DataArray, "_title_for_slice", None)) is None:
        return

    @wraps(own)
    def title(array: xr.DataArray, *args: Any, **kwargs: Any) -> str:
        records = [name for name in RECORDS if name in array.coords]
        return own(array.drop_vars(records) if records else array, *args, **kwargs)

    xr.DataArray._title_for_slice = title  # type: ignore[assignment]
