"""Regions: from a user's selections and masks to weights on the model's grid.

A user gives a region as a DataArray of weights, or as a mapping that reads like `.sel`. Besides
the model's dimensions, the mapping may have `around` and `radius` (see `near.py`), and on sigma
levels it may have a `level` in hPa.
"""

from collections.abc import Collection, Hashable, Mapping
from typing import Any

import numpy as np
import xarray as xr

from xsv.errors import InputError
from xsv.labelled.conventions.arguments import listed, positive
from xsv.labelled.space import near, shapes
from xsv.labelled.space.geometry import latitude_and_longitude, nearest
from xsv.labelled.space.grid import (
    extent,
    finite_values,
    locate,
    model_axes,
    on_grid,
    slack,
    without_copies,
)
from xsv.linalg.operators import Array
from xsv.models.capabilities import FullModel
from xsv.models.protocol import Axis, Field

Region = Mapping[str, Any] | xr.DataArray


def read_region(model: FullModel, region: Region | None) -> xr.Variable | None:
    """A region's weights, over just the dimensions along which they vary.

    The result is None for the whole domain.
    """
    if region is None:
        return None
    if isinstance(region, xr.DataArray):
        weights = _checked_weights(model, region)
    elif isinstance(region, Mapping):
        weights = _weights_of_selection(model, region)
    else:
        raise InputError(
            "a region is a mapping such as {'lat': slice(30, 90)} or a DataArray of weights, not "
            f"a {type(region).__name__}"
        )
    for dim in weights.dims:
        weights = without_copies(xr.DataArray(weights), str(dim)).variable
    if not weights.ndim and weights == 1:
        return None
    return weights


def _checked_weights(model: FullModel, weights: xr.DataArray) -> xr.Variable:
    axes = _axes_named(model, weights.dims)
    values = finite_values(on_grid(weights, axes, "the region"), "the region")
    if (values < 0).any():
        raise InputError("the region has negative weights")
    if not values.any():
        raise InputError("the region is empty: all its weights are zero")
    return xr.Variable([axis.name for axis in axes], values)


def _weights_of_selection(model: FullModel, selection: Mapping[str, Any]) -> xr.Variable:
    """Ones at the points that every entry of a mapping selects, and zeros elsewhere."""
    if _has_extra_key(model, selection, "around"):
        inside = _near_track(model, selection)
        return _narrowed(model, inside, _without(selection, near.KEYS))
    if _has_extra_key(model, selection, "level") and model.levels.follow_surface:
        dims = model.fields[model.variables[0]].dims
        inside = xr.Variable(dims, _at_pressures(model.levels.pressures(), selection["level"]))
        return _narrowed(model, inside, _without(selection, ["level"]))
    weights = xr.Variable((), 1.0)
    for axis in _axes_named(model, selection):
        weights = weights * xr.Variable(axis.name, _selected(axis, selection[axis.name]))
    return weights


def _narrowed(model: FullModel, inside: xr.Variable, rest: Mapping[str, Any]) -> xr.Variable:
    """The weights of the points that are `inside`, and that the rest of a selection picks too."""
    rest_weights = read_region(model, rest)
    if rest_weights is not None:
        inside = inside * rest_weights
    return _checked_weights(model, xr.DataArray(inside))


def _axes_named(model: FullModel, names: Collection[Hashable]) -> list[Axis]:
    """The axes that a region names, in the model's order."""
    axes = model_axes(model)
    if unknown := [name for name in names if name not in axes]:
        raise InputError(f"the region names {listed(unknown)}; the model has {listed(axes)}")
    return [axis for name, axis in axes.items() if name in names]


def _has_extra_key(model: FullModel, selection: Mapping[str, Any], key: str) -> bool:
    """Whether a selection has a key that is not one of the model's dimensions."""
    return key in selection and key not in model_axes(model)


def _without(selection: Mapping[str, Any], keys: Collection[str]) -> dict[str, Any]:
    return {key: selector for key, selector in selection.items() if key not in keys}


def _near_track(model: FullModel, region: Mapping[str, Any]) -> xr.Variable:
    lat, lon = _require_sphere(model)
    is_near = near.is_near(region, lat.values[:, None], lon.values)
    if not is_near.any():
        spacing = 40_000 / len(lon.values)  # km, at the equator
        raise InputError(
            f"the region is empty: no grid point lies within {region['radius']:g} km; they are "
            f"about {spacing:.0f} km apart"
        )
    return xr.Variable((lat.name, lon.name), is_near.astype(float))


def _require_sphere(model: FullModel, what: str = "a region round a position") -> tuple[Axis, Axis]:
    axes = latitude_and_longitude(model)
    if axes is None:
        raise InputError(f"{what} needs a model with latitude and longitude")
    return axes


def parts_of(areas: Any) -> list[Any]:
    """The single regions and polygons in a user's list of them, which may also be just one."""
    # A list of numbers, such as a position, is no list of areas, and is refused when it is read.
    if isinstance(areas, list | tuple) and not any(np.isscalar(part) for part in areas):
        return [single for part in areas for single in parts_of(part)]
    return [areas]


def contains(model: FullModel, region: Region | None, positions: Mapping[str, Array]) -> Array:
    """Which of some positions, which need not be grid points, lie in a region or a polygon."""
    if shapes.is_polygon(region):
        lat, lon = _require_sphere(model, "a polygon")
        area = shapes.polygon_area(region, "the region")
        return shapes.covers(area, positions[lat.name], positions[lon.name])
    axes = model_axes(model)
    count = len(next(iter(positions.values())))
    inside = np.ones(count, bool)

    # A radius and a range are exact, so the positions are tested against them directly.
    if isinstance(region, Mapping):
        if _has_extra_key(model, region, "around"):
            lat, lon = _require_sphere(model)
            inside &= near.is_near(region, positions[lat.name], positions[lon.name])
            region = _without(region, near.KEYS)
        ranges = [dim for dim in region if dim in axes and isinstance(region[dim], slice)]
        for dim in ranges:
            inside &= _within(axes[dim], region[dim], positions[dim])
        region = _without(region, ranges)

    # What is left is known only on the grid, so each position counts as its nearest grid point.
    weights = read_region(model, region)
    if weights is not None:
        weighted_axes = [axes[str(dim)] for dim in weights.dims]
        cells = [nearest(axis.values, positions[axis.name], axis.period) for axis in weighted_axes]
        inside &= weights.values[tuple(cells)] > 0
    return inside


def weights_on(field: Field, region: xr.Variable) -> Array:
    """A region's weights at a field's points.

    A field that lacks one of the region's dimensions takes the largest weight along it. So the
    surface pressure counts under a region of any level.
    """
    lacking = [dim for dim in region.dims if dim not in field.dims]
    if lacking:
        region = region.max(lacking)
    return region.set_dims(dict(zip(field.dims, field.shape, strict=True))).values


def _at_pressures(pressures: Array, selector: Any) -> Array:
    """Which points lie within a slice of pressures, or in the layer nearest to one of a list.

    `pressures` and the result are by (layer, latitude, longitude).
    """
    if isinstance(selector, slice):
        inside = _within(Axis("level", pressures, {}), selector, pressures)
        if not inside.any():
            raise InputError(f"the region is empty: no layer lies at level={selector} hPa")
        return inside
    layers = np.arange(len(pressures))[:, None, None]
    inside = np.zeros(pressures.shape, bool)
    for level in np.ravel(selector).tolist():
        distances = np.abs(np.log(pressures / positive(level, "each level of a region")))
        inside |= layers == distances.argmin(axis=0)
    return inside


def _selected(axis: Axis, selector: Any) -> Array:
    """Which points of an axis a slice, a label or a list of labels picks."""
    grid_in_words = f"the grid has {len(axis.values)} from {extent(axis)}"
    if isinstance(selector, slice):
        inside = _within(axis, selector, axis.values)
    else:
        labels = np.ravel(selector)
        index = locate(axis, labels)
        if (index < 0).any():
            raise InputError(
                f"the region's {axis.name}={labels[index < 0][0]} is no grid point "
                f"({grid_in_words}); use slice(start, stop) for a range"
            )
        inside = np.isin(np.arange(len(axis.values)), index)
    if not inside.any():
        raise InputError(
            f"the region is empty: {axis.name}={selector} holds no point; {grid_in_words}"
        )
    return inside


def range_ends(axis: Axis, span: slice) -> tuple[float, float]:
    """The lower and the upper end of a slice along an axis. An open end is infinite.

    On a periodic axis the slice runs onward from its start, over the seam if need be. So the
    longitudes slice(340, 20) have the ends 340 and 380.
    """
    if axis.values.dtype.kind == "U":
        raise InputError(f"{axis.name!r} has names, so a region must list them")
    stated = [end for end in (span.start, span.stop) if end is not None]
    if span.step is not None or not all(_is_one_number(end) for end in stated):
        raise InputError(f"the region's {axis.name}={span} must have numbers as ends, and no step")
    start = -np.inf if span.start is None else float(span.start)
    stop = np.inf if span.stop is None else float(span.stop)
    if not axis.period or not stated:
        return min(start, stop), max(start, stop)

    # With both ends a range may be written a period away, as slice(-20, 20) is on a grid from 0.
    # With one end open, that would be ambiguous.
    has_both_ends = len(stated) == 2
    margin = axis.period if has_both_ends else slack(axis)
    first, last = axis.values[0], axis.values[0] + axis.period
    if min(stated) < first - margin or max(stated) > last + margin:
        raise InputError(
            f"the region's {axis.name}={span} is off the axis, which runs from {first:g} round to "
            f"{last:g}; a range over its seam needs both ends"
        )
    if has_both_ends:
        return start, start + round_width(start, stop, axis.period)
    return start, stop


def _is_one_number(end: Any) -> bool:
    value = np.asarray(end)
    return value.ndim == 0 and value.dtype.kind in "iuf" and not np.isnan(value)


def round_width(start: float, stop: float, period: float) -> float:
    """How far it is onward from `start` to `stop`, round a periodic axis."""
    if abs(stop - start) >= period * (1 - 1e-12):  # such as 0 to 360, or 180 to -180
        return period
    return (stop - start) % period


def _within(axis: Axis, span: slice, labels: Array) -> Array:
    """Which labels lie within a slice, its ends included."""
    start, stop = range_ends(axis, span)
    margin = slack(axis)
    if axis.period and np.isfinite([start, stop]).all():
        return (labels - start + margin) % axis.period <= stop - start + 2 * margin
    if axis.period:  # an open end reaches to the seam, so bring the labels into the grid's period
        seam = axis.values.min() - margin
        labels = (labels - seam) % axis.period + seam
    return (labels >= start - margin) & (labels <= stop + margin)
