"""The variables and axes of a user's labelled state."""

from collections.abc import Mapping

import numpy as np
import xarray as xr

from xsv.errors import InputError
from xsv.labelled.conventions.arguments import listed
from xsv.labelled.conventions.attributes import described
from xsv.labelled.conventions.roles import HEIGHT_NAMES, role_of
from xsv.linalg.operators import Array
from xsv.models.protocol import Attributes, Axis
from xsv.models.user.layout import Layout, Variable

_RESERVED = ("sv", "obs", "rank", "network", "realization", "lead_time", "mode", "row", "criterion")
_DEGREES = {"latitude": ("degrees_north", "Y"), "longitude": ("degrees_east", "X")}
"""The CF units and axis of the two coordinates on the sphere."""
_KEPT_ATTRS = ("long_name", "units", "standard_name", "positive", "axis")


def read_layout(state: xr.Dataset, periodic: Mapping[str, float]) -> Layout:
    """The layout of a state; NaN marks a masked point."""
    if not len(state) or not all(isinstance(name, str) for name in (*state, *state.dims)):
        raise InputError("the state needs one or more variables, with strings as names")
    if clash := set(_RESERVED) & {*state.dims, *state}:
        raise InputError(f"xsv uses the name {clash.pop()!r} itself; rename it in the state")
    if unknown := set(periodic) - set(state.dims):
        raise InputError(f"periodic names {listed(unknown)}; the state has {listed(state.dims)}")
    axes = {dim: _axis(state[dim], periodic.get(str(dim))) for dim in state.dims}
    for dim, axis in axes.items():
        in_radians = str(state[dim].attrs.get("units")).startswith("rad")
        if axis.attrs.get("standard_name") == "latitude" and (
            in_radians or dim not in state.coords
        ):
            raise InputError(f"{dim!r} is a latitude, so it needs labels in degrees")
    variables = {}
    for name, array in state.items():
        if array.dtype.kind not in "iuf" or np.isinf(array.values).any():
            raise InputError(f"{name!r} must hold real, finite numbers, or NaN where it is masked")
        attrs = described(
            str(array.attrs.get("long_name", name)), str(array.attrs.get("units", "1"))
        )
        variables[str(name)] = Variable(
            tuple(axes[d] for d in array.dims), attrs, np.isnan(array.values)
        )
    if not (layout := Layout(variables)).size:
        raise InputError("every point of the state is masked")
    return layout


def _axis(coordinate: xr.DataArray, period: float | None) -> Axis:
    name, values = str(coordinate.name), coordinate.values
    if values.dtype.kind not in "iufOU" or len(set(values.tolist())) < len(values):
        raise InputError(f"the labels of {name!r} must be different numbers or names")
    attrs = {key: str(coordinate.attrs[key]) for key in _KEPT_ATTRS if key in coordinate.attrs}
    if values.dtype.kind in "OU":
        return Axis(name, values.astype(str), {"long_name": name} | attrs)
    role = role_of(name, coordinate.attrs)
    if role in _DEGREES:
        units, direction = _DEGREES[role]
        attrs = described(role, units, standard_name=role, axis=direction)
    elif role == "vertical":
        is_height = name.lower() in HEIGHT_NAMES or attrs.get("standard_name") in HEIGHT_NAMES
        attrs = {"axis": "Z", "positive": "up" if is_height else "down"} | attrs
    steps = np.diff(np.sort(values))
    if (
        period is None
        and attrs.get("standard_name") == "longitude"
        and np.allclose(steps, 360 / len(values), 1e-3)
    ):
        period = 360.0
    if period is not None and not np.ptp(values) < period:
        raise InputError(f"the period of {name!r} must exceed the range of its labels")
    return axis_with_geometry(name, values, described(name) | attrs, period)


def axis_with_geometry(name: str, values: Array, attrs: Attributes, period: float | None) -> Axis:
    """An axis with the bounds and shares that its period and attributes imply."""
    shares = area_shares(values) if attrs.get("standard_name") == "latitude" else None
    bounds = None if period is None else (values.min() - period, values.min() + 2 * period)
    return Axis(name, values, attrs, period, bounds=bounds, shares=shares)


def area_shares(lat: Array) -> Array:
    """Each latitude's share of the area: Gaussian weights, or else the band round it."""
    order = np.argsort(lat)
    nodes, weights = np.polynomial.legendre.leggauss(len(lat))
    if len(lat) > 1 and not np.allclose(np.degrees(np.arcsin(nodes)), lat[order], atol=0.01):
        half = np.gradient(lat[order]) / 2
        upper, lower = (np.sin(np.radians(np.clip(lat[order] + h, -90, 90))) for h in (half, -half))
        weights = upper - lower
    return (weights / weights.sum())[np.argsort(order)]
