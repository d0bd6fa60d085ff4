"""What a Dataset that an earlier release wrote means today."""

from typing import Any

import numpy as np
import xarray as xr

from xsv.labelled.conventions.dates import dated
from xsv.labelled.conventions.records import MODEL, TIME_STEP
from xsv.labelled.conventions.times import Clock
from xsv.models.capabilities import OBSERVED
from xsv.models.sphere.column import Column
from xsv.models.sphere.model import Sphere


def format_version(ds: xr.Dataset) -> int:
    """The version of the format in which a flow or result was made."""
    return int(ds.variables[MODEL].attrs["format_version"])


def possible_time_steps(ds: xr.Dataset) -> list[float]:
    """The time steps in seconds that the parts of a joined Dataset may have, likeliest first.

    A Dataset stores its step. A part that xsv 0.2 or earlier wrote does not, so the steps that
    such a part usually has come next: the fractions of an hour, and the whole minutes. They
    also serve after arithmetic on the whole Dataset, which changes or drops the stored step.
    """
    stored = []
    if TIME_STEP in ds.variables:
        stored = np.unique(ds.variables[TIME_STEP].values).tolist()
    fractions_of_an_hour = [3600 / parts for parts in range(1, 121)]
    whole_minutes = [60.0 * minutes for minutes in range(1, 361)]
    return stored + fractions_of_an_hour + whole_minutes


def upgraded_labels(rows: xr.DataArray, clock: Clock, version: int) -> xr.DataArray:
    """The labels of flows. In version 1 the `time` of a forecast was its start."""
    if version == 1 and "lead_time" in rows.coords:
        return dated(rows, rows, clock)
    return rows


def upgraded_settings(name: str, settings: dict[str, Any], version: int) -> dict[str, Any]:
    """The settings under which a model has the physics that it was stored with."""
    if version > 1 or name != Sphere.name:
        return settings
    # In version 1 the column ended half a spacing beyond the outer levels. For the default levels
    # that is today's column, and then no setting is needed.
    old = Column(settings["levels"], follows_levels=True)
    new = Column(settings["levels"], follows_levels=False)
    if old.bounds != new.bounds or not np.array_equal(old.buoyancy, new.buoyancy):
        settings = settings | {"column": "follows_levels"}
    return settings | {OBSERVED: "temperature_on_levels"}
