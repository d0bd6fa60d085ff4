"""What a Dataset of an earlier format version means in today's."""

from typing import Any

import numpy as np
import xarray as xr

from xsv.labelled.conventions.dates import dated
from xsv.labelled.conventions.records import MODEL
from xsv.labelled.conventions.times import Clock
from xsv.models.capabilities import OBSERVED
from xsv.models.sphere.column import Column
from xsv.models.sphere.model import Sphere


def format_version(ds: xr.Dataset) -> int:
    """The version in which a flow or result was made."""
    return int(ds.variables[MODEL].attrs["format_version"])


def upgraded_labels(rows: xr.DataArray, clock: Clock, version: int) -> xr.DataArray:
    """The labels of flows. In version 1 the `time` of a forecast was its start."""
    return dated(rows, rows, clock) if version == 1 and "lead_time" in rows.coords else rows


def upgraded_settings(name: str, settings: dict[str, Any], version: int) -> dict[str, Any]:
    """The settings under which a model has the physics that it was stored with."""
    if version > 1 or name != Sphere.name:
        return settings
    then, now = (Column(settings["levels"], follows) for follows in (True, False))
    if then.bounds != now.bounds or not np.array_equal(then.buoyancy, now.buoyancy):
        settings = settings | {"column": "follows_levels"}
    return settings | {OBSERVED: "temperature_on_levels"}
