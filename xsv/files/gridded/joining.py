"""Refusing variables of an analysis that do not belong together."""

from collections.abc import Sequence

import xarray as xr

from xsv.errors import InputError
from xsv.files.gridded.selecting import GRID
from xsv.labelled.conventions.arguments import listed


def require_one_atmosphere(u: xr.DataArray, v: xr.DataArray) -> None:
    """Refuse winds of different grids, dates or members."""
    differing = _differing_labels([u, v]) or [*map(str, {*u.dims} ^ {*v.dims})]
    ours, theirs = _dates(u), _dates(v)
    if ours and theirs and ours.isdisjoint(theirs):
        differing = differing or ["time"]
    if differing:
        raise InputError(
            f"u and v do not share one grid and time, but differ in {listed(differing)}; "
            "select or regrid them"
        )


def require_same_cases(u: xr.DataArray, other: xr.DataArray) -> xr.DataArray:
    """Another field, on any grid, with the dates and members of the wind and in their order."""
    cases = [
        each.isel(dict.fromkeys(set(GRID) & set(each.dims), 0), drop=True) for each in (u, other)
    ]
    try:
        require_one_atmosphere(*cases)
    except InputError as error:
        raise InputError(
            f"{u.name!r} and {other.name!r} are not of the same dates and members; select them"
        ) from error
    return other.transpose(*cases[0].dims, ...)


def _differing_labels(fields: Sequence[xr.DataArray]) -> list[str]:
    """The coordinates that some fields share by name, but not in value."""
    shared = set.intersection(*(set(each.coords) for each in fields))
    for name in shared - set(GRID):
        # Times that could not be decoded are numbers, with their units in the long name.
        titles = {each[name].attrs.get("long_name", "") for each in fields}
        if sum(" since " in title for title in titles) > 1:
            raise InputError(
                f"the fields count {name!r} from different dates; give them one origin"
            )
    first, *others = (each.coords.variables for each in fields)
    return sorted(str(n) for n in shared if not all(first[n].equals(other[n]) for other in others))


def _dates(field: xr.DataArray) -> set[str]:
    """Every date among a field's labels, whatever their names."""
    labels = [each for each in field.coords.values() if each.attrs.get("standard_name") == "time"]
    return {str(day)[:19].replace(" ", "T") for each in labels for day in each.values.flat}
