"""Bringing the variables of an analysis together, and refusing those that do not belong."""

import numpy as np
import xarray as xr

from xsv.errors import InputError
from xsv.files.gridded.parts import GRID
from xsv.labelled.conventions.arguments import listed
from xsv.linalg.operators import Array
from xsv.models.vertical import log_pressure_weights


def require_one_atmosphere(u: xr.DataArray, v: xr.DataArray) -> None:
    """Refuse winds of different grids, dates or members."""
    differences = _differences(u, v)
    if differences:
        raise InputError(
            f"u and v do not share one grid and time, but differ in {listed(differences)}; "
            "select or regrid them"
        )


def with_same_cases(reference: xr.DataArray, other: xr.DataArray) -> xr.DataArray:
    """Another field, on any grid, with its dimensions of cases in the order of a reference field.

    The field is refused unless it has the dates and members of the reference.
    """
    reference_cases = without_grid(reference)
    try:
        require_one_atmosphere(reference_cases, without_grid(other))
    except InputError as error:
        raise InputError(
            f"{reference.name!r} and {other.name!r} are not of the same dates and members; "
            "select them"
        ) from error
    return other.transpose(*reference_cases.dims, ...)


def at_points_of(reference: xr.DataArray, other: xr.DataArray) -> Array:
    """Another field of the same cases, on a reference's levels and at its nearest grid points."""
    nearest = other.sel(lat=reference["lat"].values, lon=reference["lon"].values, method="nearest")
    weights = log_pressure_weights(other["level"].values, reference["level"].values)
    return np.einsum("kl,...lyx->...kyx", weights, nearest.values)


def without_grid(field: xr.DataArray) -> xr.DataArray:
    """A field at its first grid point, which leaves the dimensions and labels of its cases."""
    return field.isel({dim: 0 for dim in GRID if dim in field.dims}, drop=True)


def _differences(field: xr.DataArray, other: xr.DataArray) -> list[str]:
    """The names of the labels, or else of the dimensions, in which two fields differ."""
    shared = set(field.coords) & set(other.coords)
    for name in shared - set(GRID):
        _require_one_origin(field[name], other[name])
    labels = [str(name) for name in shared if not field[name].variable.equals(other[name].variable)]
    if labels:
        return sorted(labels)
    dims = [str(dim) for dim in set(field.dims) ^ set(other.dims)]
    if dims:
        return dims

    # The two fields may also have their dates under different names.
    dates = _dates(field)
    other_dates = _dates(other)
    if dates and other_dates and dates.isdisjoint(other_dates):
        return ["time"]
    return []


def _require_one_origin(label: xr.DataArray, other: xr.DataArray) -> None:
    """Times that could not be decoded are numbers, with their units in the long name."""
    long_names = {label.attrs.get("long_name", ""), other.attrs.get("long_name", "")}
    origins = [long_name for long_name in long_names if " since " in long_name]
    if len(origins) > 1:
        raise InputError(
            f"the fields count {label.name!r} from different dates; give them one origin"
        )


def _dates(field: xr.DataArray) -> set[str]:
    """Every date among a field's labels, as text to the second, so that any calendars compare."""
    length = len("2000-01-01T00:00:00")
    dates: set[str] = set()
    for label in field.coords.values():
        if label.attrs.get("standard_name") == "time":
            dates.update(str(date)[:length].replace(" ", "T") for date in label.values.flat)
    return dates
