"""Reading the variables and axes of a user's labelled state."""

from collections.abc import Mapping

import numpy as np
import xarray as xr

from xsv.errors import InputError
from xsv.labelled.conventions.arguments import listed
from xsv.labelled.conventions.attributes import described
from xsv.labelled.conventions.roles import (
    HEIGHT_NAMES,
    PRESSURE_UNITS,
    USUAL_NAMES,
    Role,
    role_of,
    stated_role,
)
from xsv.labelled.user.cells import Cells, is_parametric
from xsv.labelled.user.shares import guessed_latitude_shares, measured
from xsv.linalg.operators import Array
from xsv.models.protocol import PART, Attributes, Axis
from xsv.models.user.layout import Layout, Variable

_RESERVED = ("sv", "obs", "rank", "network", "realization", "lead_time", "mode", "row", "criterion")
"""The dimensions of results."""

_KEPT_ATTRS = ("long_name", "units", "standard_name", "positive", "axis")

_SPHERE_ATTRS = {
    "latitude": described("latitude", "degrees_north", standard_name="latitude", axis="Y"),
    "longitude": described("longitude", "degrees_east", standard_name="longitude", axis="X"),
}

_UNMISTAKABLE_NAMES = ("lat", "latitude", "lon", "longitude")
"""A dimension with one of these names is what its name says, whatever its attributes."""


def read_layout(fields: xr.Dataset, cells: Cells, periodic: Mapping[str, float]) -> Layout:
    """The layout of a state, as `fields_and_cells` has split it. NaN marks a masked point."""
    _check_names(fields, periodic)
    axes = {str(dim): _read_axis(fields, str(dim), periodic.get(str(dim))) for dim in fields.dims}
    axes = measured(axes, cells)

    variables = {}
    for name, field in fields.items():
        values = field.values
        if values.dtype.kind not in "iuf" or np.isinf(values).any():
            raise InputError(f"{name!r} must hold real, finite numbers, or NaN where it is masked")
        long_name = str(field.attrs.get("long_name", name))
        units = str(field.attrs.get("units", "1"))
        field_axes = tuple(axes[str(dim)] for dim in field.dims)
        variables[str(name)] = Variable(field_axes, described(long_name, units), np.isnan(values))

    layout = Layout(variables, set_aside=cells.set_aside)
    if not layout.size:
        raise InputError("every point of the state is masked")
    return layout


def with_complex_parts(layout: Layout) -> Layout:
    """The layout in which every variable has a last axis of real and imaginary parts."""
    variables = {}
    for name, variable in layout.variables.items():
        missing = np.stack([variable.missing, variable.missing], axis=-1)
        variables[name] = Variable((*variable.axes, PART), variable.attrs, missing)
    return Layout(variables, set_aside=layout.set_aside)


def numeric_axis(
    name: str, values: Array, attrs: Attributes, period: float | None, *, is_latitude: bool
) -> Axis:
    """An axis with the shares that can be guessed, and the range in which observations may lie."""
    shares = guessed_latitude_shares(values) if is_latitude else None
    bounds = None
    if period is not None:  # a position may be given up to one period before or after the labels
        bounds = (values.min() - period, values.min() + 2 * period)
    return Axis(name, values, attrs, period, bounds=bounds, shares=shares)


def _check_names(fields: xr.Dataset, periodic: Mapping[str, float]) -> None:
    names = {*fields, *fields.dims}
    if not len(fields) or not all(isinstance(name, str) for name in names):
        raise InputError("the state needs one or more variables, with strings as names")
    if clashes := names & set(_RESERVED):
        raise InputError(f"xsv uses the name {clashes.pop()!r} itself; rename it in the state")
    if unknown := set(periodic) - set(fields.dims):
        raise InputError(f"periodic names {listed(unknown)}; the state has {listed(fields.dims)}")


def _read_axis(fields: xr.Dataset, dim: str, period: float | None) -> Axis:
    coordinate = fields[dim]  # for a dimension without labels, xarray counts from zero
    values = coordinate.values
    if values.dtype.kind not in "iufOU" or len(set(values.tolist())) < len(values):
        raise InputError(f"the labels of {dim!r} must be different numbers or names")
    attrs = {key: str(coordinate.attrs[key]) for key in _KEPT_ATTRS if key in coordinate.attrs}
    if values.dtype.kind in "OU":
        return Axis(dim, values.astype(str), {"long_name": dim} | attrs)

    role = _role(dim, attrs, has_labels=dim in fields.coords)
    if role in _SPHERE_ATTRS:
        attrs = _SPHERE_ATTRS[role]
    elif role == "vertical":
        attrs = _vertical_attrs(dim, attrs)

    if period is None and role == "longitude" and _goes_round_the_globe(values):
        period = 360.0
    if period is not None and not np.ptp(values) < period:
        raise InputError(f"the period of {dim!r} must exceed the range of its labels")
    return numeric_axis(dim, values, described(dim) | attrs, period, is_latitude=role == "latitude")


def _role(dim: str, attrs: Mapping[str, str], *, has_labels: bool) -> Role | None:
    """The role of a dimension. A latitude that is not in degrees is refused."""
    is_unmistakable = dim.lower() in _UNMISTAKABLE_NAMES
    role = role_of(dim, {} if is_unmistakable else attrs)
    if role is None and attrs.get("standard_name") in USUAL_NAMES["vertical"]:
        return "vertical"  # a standard name that CF does not have, such as "pressure"

    is_in_degrees = has_labels and not attrs.get("units", "").startswith("rad")
    if role not in _SPHERE_ATTRS or is_in_degrees:
        return role
    if not is_unmistakable and stated_role(attrs) is None:
        return None  # a name such as "long" may mean something else
    if role == "latitude":
        raise InputError(f"{dim!r} is a latitude, so it needs labels in degrees")
    return role


def _vertical_attrs(dim: str, attrs: Mapping[str, str]) -> dict[str, str]:
    """The attributes of a vertical axis, with the way that it points if that can be told."""
    standard_name = attrs.get("standard_name", "")
    names = {dim.lower(), standard_name}
    is_pressure = attrs.get("units", "").lower() in PRESSURE_UNITS
    defaults = {"axis": "Z"}
    if names & set(HEIGHT_NAMES):
        defaults["positive"] = "up"
    elif names & set(USUAL_NAMES["vertical"]) or is_pressure:
        defaults["positive"] = "down"

    completed = defaults | dict(attrs)
    if is_parametric(standard_name):
        del completed["standard_name"]
    return completed


def _goes_round_the_globe(lon: Array) -> bool:
    return np.allclose(np.diff(np.sort(lon)), 360 / len(lon), rtol=1e-3)
