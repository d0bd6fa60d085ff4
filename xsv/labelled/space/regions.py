"""Regions: from selections and masks to weights on the model's grid."""

from collections.abc import Mapping
from typing import Any

import numpy as np
import xarray as xr

from xsv.errors import InputError
from xsv.labelled.conventions.arguments import listed, positive
from xsv.labelled.space import near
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
    """Weights over just the dimensions along which they vary; None for the whole domain."""
    if region is None:
        return None
    axes = model_axes(model)
    if not isinstance(region, Mapping | xr.DataArray):
        raise InputError(
            "a region is a mapping such as {'lat': slice(30, 90)} or a DataArray of weights, not "
            f"a {type(region).__name__}"
        )
    if isinstance(region, Mapping) and "around" in region.keys() - axes.keys():
        return _around(model, region)
    if (
        isinstance(region, Mapping)
        and "level" in region.keys() - axes.keys()
        and model.levels.follow_surface
    ):
        rest = read_region(model, {dim: each for dim, each in region.items() if dim != "level"})
        inside = xr.Variable(
            model.fields[model.variables[0]].dims,
            _at_pressures(model.levels.pressures(), region["level"]),
        )
        return read_region(model, xr.DataArray(inside if rest is None else inside * rest))
    dims = region.dims if isinstance(region, xr.DataArray) else region
    if unknown := [dim for dim in dims if dim not in axes]:
        raise InputError(f"the region names {listed(unknown)}; the model has {listed(axes)}")
    used = [axis for name, axis in axes.items() if name in dims]

    if isinstance(region, xr.DataArray):
        values = finite_values(on_grid(region, used, "the region"), "the region")
        if (values < 0).any():
            raise InputError("the region has negative weights")
        if not values.any():
            raise InputError("the region is empty: all its weights are zero")
        weights = xr.Variable([axis.name for axis in used], values)
    else:
        weights = xr.Variable((), 1.0)
        for axis in used:
            weights = weights * xr.Variable(axis.name, _selected(axis, region[axis.name]))
    for axis in used:
        weights = without_copies(xr.DataArray(weights), axis.name).variable
    return None if not weights.ndim and weights == 1 else weights


def _around(model: FullModel, region: Mapping[str, Any]) -> xr.Variable | None:
    lat, lon = _on_sphere(model)
    is_near = near.is_near(region, lat.values[:, None], lon.values)
    if not is_near.any():
        raise InputError(
            f"the region is empty: no grid point lies within {region['radius']:g} km; they are "
            f"about {40_000 / len(lon.values):.0f} km apart"
        )
    rest = read_region(model, {k: v for k, v in region.items() if k not in near.KEYS})
    inside = xr.Variable((lat.name, lon.name), 1.0 * is_near)
    return read_region(model, xr.DataArray(inside if rest is None else inside * rest))


def _on_sphere(model: FullModel) -> tuple[Axis, Axis]:
    axes = latitude_and_longitude(model)
    if axes is None:
        raise InputError("a region round a position needs a model with latitude and longitude")
    return axes


def contains(model: FullModel, region: Region | None, positions: Mapping[str, Array]) -> Array:
    """Which positions lie in a region: within its ranges, or in a cell of its mask."""
    axes, inside = model_axes(model), np.ones(len(next(iter(positions.values()))), bool)
    if isinstance(region, Mapping) and "around" in region.keys() - axes.keys():
        inside &= near.is_near(region, *(positions[axis.name] for axis in _on_sphere(model)))
        region = {k: v for k, v in region.items() if k not in near.KEYS}
    if isinstance(region, Mapping):
        ranges = {dim: s for dim, s in region.items() if dim in axes and isinstance(s, slice)}
        for dim, span in ranges.items():
            inside &= _within(axes[dim], span, positions[dim])
        region = {dim: selector for dim, selector in region.items() if dim not in ranges}
    if (weights := read_region(model, region)) is not None:
        used = [axes[str(dim)] for dim in weights.dims]
        inside &= (
            weights.values[tuple(nearest(a.values, positions[a.name], a.period) for a in used)] > 0
        )
    return inside


def weights_on(field: Field, region: xr.Variable) -> Array:
    """A region's weights at a field's points; a field without some dimension takes their peak."""
    lacking = [dim for dim in region.dims if dim not in field.dims]
    weights = region.max(lacking) if lacking else region
    return weights.set_dims(dict(zip(field.dims, field.shape, strict=True))).values


def _at_pressures(pressures: Array, selector: Any) -> Array:
    """The points (layer, ...) within a slice of pressures, or nearest to each of some."""
    if isinstance(selector, slice):
        inside = _within(Axis("level", pressures, {}), selector, pressures.ravel()).reshape(
            pressures.shape
        )
        if not inside.any():
            raise InputError(f"the region is empty: no layer lies at level={selector} hPa")
        return inside
    levels = [positive(each, "each level of a region") for each in np.ravel(selector).tolist()]
    layer = np.arange(len(pressures))[:, None, None]
    return np.any(
        [layer == np.abs(np.log(pressures / each)).argmin(axis=0) for each in levels], axis=0
    )


def _selected(axis: Axis, selector: Any) -> Array:
    """Which points of an axis a slice, a label or a list of labels picks."""
    known = f"the grid has {len(axis.values)} from {extent(axis)}"
    if isinstance(selector, slice):
        inside = _within(axis, selector, axis.values)
    else:
        labels = np.ravel(selector)
        index = locate(axis, labels)
        if (index < 0).any():
            raise InputError(
                f"the region's {axis.name}={labels[index < 0][0]} is no grid point ({known}); "
                "use slice(start, stop) for a range"
            )
        inside = np.isin(np.arange(len(axis.values)), index)
    if not inside.any():
        raise InputError(f"the region is empty: {axis.name}={selector} holds no point; {known}")
    return inside


def range_ends(axis: Axis, span: slice) -> tuple[float, float]:
    """The rising ends of a slice, infinite where open; a periodic one may run over its seam."""
    if axis.values.dtype.kind == "U":
        raise InputError(f"{axis.name!r} has names, so a region must list them")
    given = [np.asarray(end) for end in (span.start, span.stop) if end is not None]
    if span.step is not None or any(
        e.ndim or e.dtype.kind not in "iuf" or np.isnan(e) for e in given
    ):
        raise InputError(f"the region's {axis.name}={span} must have numbers as ends, and no step")
    start = -np.inf if span.start is None else float(span.start)
    stop = np.inf if span.stop is None else float(span.stop)
    ends = [float(end) for end in given]
    if not axis.period or not ends:
        return min(start, stop), max(start, stop)
    reach = axis.period if len(ends) == 2 else slack(axis)
    if min(ends) < axis.values[0] - reach or max(ends) > axis.values[0] + axis.period + reach:
        raise InputError(
            f"the region's {axis.name}={span} is off the axis, which runs from "
            f"{axis.values[0]:g} round to {axis.values[0] + axis.period:g}; a range over its "
            "seam needs both ends"
        )
    return (
        (start, start + round_width(start, stop, axis.period)) if len(ends) == 2 else (start, stop)
    )


def round_width(start: float, stop: float, period: float) -> float:
    """How far it is onward from start to stop. All the way round, in either direction, is all."""
    return period if abs(stop - start) >= period * (1 - 1e-12) else (stop - start) % period


def _within(axis: Axis, span: slice, labels: Array) -> Array:
    (start, stop), margin = range_ends(axis, span), slack(axis)
    if axis.period and np.isfinite([start, stop]).all():
        return (labels - start + margin) % axis.period <= stop - start + 2 * margin
    return (labels >= start - margin) & (labels <= stop + margin)
