"""The panels of a vertical section: a chart cut along a route on the sphere, or along a channel."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from typing import Any, NamedTuple

import numpy as np
import scipy
import xarray as xr

from xsv.errors import InputError
from xsv.labelled.conventions.arguments import is_number, listed
from xsv.labelled.conventions.attributes import described
from xsv.labelled.conventions.roles import HEIGHT_NAMES, role_of
from xsv.labelled.space import geometry, great_circles
from xsv.linalg.operators import Array
from xsv.models.protocol import Axis
from xsv.plot.canvas.extents import Extent, completed, set_limits
from xsv.plot.canvas.outlines import REGION_STYLE, outline, region_outlines, repeated, seen_through
from xsv.plot.canvas.sampling import SmoothField, is_wind_component
from xsv.plot.canvas.shading import Mesh, Shading
from xsv.plot.canvas.style import label, label_longitudes, latitude_words, longitude_words
from xsv.plot.panels.charts import Chart, true_positions_along
from xsv.plot.panels.painting import Panel, paint
from xsv.plot.panels.snapshots import Pressures
from xsv.plot.panels.subjects import Subject
from xsv.plot.panels.usual_names import usual_axes

_SAMPLES = 240
"""At how many points along a section the fields are sampled."""

_HALF_LENGTH = 4000.0
"""How many km the default section reaches to either side of a field's centre."""

_PRESSURES = tuple(np.arange(100.0, 1001, 25))
"""The levels in hPa to which fields are interpolated from levels that follow the ground."""

_PRESSURE_TICKS = (10, 50, 100, 200, 300, 400, 500, 600, 700, 850, 1000)
_MOST_LEVELS_TICKED = 7


class Route(NamedTuple):
    """Where the user wants a section to run: the arguments of these names of `plot.section`."""

    start: Any = None
    end: Any = None
    lat: Any = None


class _Path(NamedTuple):
    """The points of a section on the sphere, with their coordinate in the figure and a note."""

    lat: Array
    lon: Array
    coordinate: xr.Variable
    words: str


@dataclass(frozen=True, eq=False)
class SectionPanel:
    """A chart whose arrays have the two dimensions `across` and `up`.

    `outlines` are the edges of its regions. `ends` are the limits of the horizontal axis, if they
    are not those of the arrays.
    """

    chart: Chart
    across: str
    up: str
    outlines: list[Array]
    ends: tuple[float, float] | None = None

    def mesh(self, array: xr.DataArray) -> Mesh:
        """An array of the chart, as matplotlib contours it."""
        heights = true_positions_along(array, self.up).values
        return Mesh(array[self.across].values, heights, array.transpose(self.up, ...).values)

    def frame(self, ax: Any, extent: Extent | None) -> None:
        """Draw the outlines, label the axes and set their limits."""
        for line in self.outlines:
            ax.plot(*line, **REGION_STYLE)
        shaded = self.chart.shaded
        assert shaded is not None
        x, y, values = self.mesh(shaded)
        if np.isnan(values).any():
            ax.set_facecolor("0.6")  # the ground shows through where there are no values

        horizontal, vertical = shaded[self.across], shaded[self.up]
        is_pressure = vertical.attrs.get("units") == "hPa"
        if is_pressure:
            ticks = y if len(y) <= _MOST_LEVELS_TICKED else _PRESSURE_TICKS
            ax.set_yticks(ticks, [f"{pressure:.0f}" for pressure in ticks])
        left, right = self.ends or (x.min(), x.max())
        limits = completed(extent, Extent(left, right, y.min(), y.max()))
        set_limits(ax, limits, increases_downward=is_pressure or _increases_downward(vertical))

        ax.set_xlabel(label({"long_name": self.across, **horizontal.attrs}))
        ax.set_ylabel(label({"long_name": self.up, **vertical.attrs}))
        if self.across == "lon":
            label_longitudes(ax)


def section_panel(
    subject: Subject, field: Any, contours: str | bool, selection: Mapping[str, Any], route: Route
) -> SectionPanel:
    """The section of a subject along a route."""
    chart = Chart.of(subject, field, _pressures_for(subject), contours, default_contours=["u"])
    shaded = chart.shaded
    assert shaded is not None
    verticals = [dim for dim in vertical_dims(shaded) if shaded.sizes[dim] > 1]
    if not verticals or shaded.ndim < 2:
        raise InputError(
            f"a section needs a vertical and a horizontal dimension, and {shaded.name} has "
            + listed(shaded.dims)
        )
    up = verticals[0]
    # The basic state cannot be drawn in some planes, such as that of height and wavenumber.
    if chart.contours is not None and set(chart.contours.dims) != set(shaded.dims):
        chart = replace(chart, contours=None)

    if "lat" in shaded.dims and "lon" in shaded.dims:
        return _on_sphere(chart.cut((up, "lat", "lon"), selection), up, route)
    across = [str(dim) for dim in shaded.dims if dim != up][-1]
    return _in_plane(chart.cut((up, across), selection), across, up, route)


def draw_sections(
    axes: Sequence[Any],
    sections: Sequence[SectionPanel],
    shading: Shading,
    extent: Extent | None,
    **options: Any,
) -> float | None:
    """Draw sections in the same colours. The options and the result are those of `paint`."""
    pairs = list(zip(axes, sections, strict=True))
    panels = [Panel(section.chart, ax, section.mesh) for ax, section in pairs]
    interval = paint(panels, shading, **options)
    for ax, section in pairs:
        section.frame(ax, extent)
    return interval


def vertical_dims(data: xr.Dataset | xr.DataArray) -> list[str]:
    """The dimensions of some data that are vertical."""
    return [str(dim) for dim in data.dims if role_of(dim, data[dim].attrs) == "vertical"]


def _pressures_for(subject: Subject) -> Pressures:
    """The pressures of a section through levels that follow the ground; else the model's own."""
    snapshot = subject.snapshot
    if snapshot is None or not (snapshot.has_pressures and snapshot.model.levels.follow_surface):
        return None
    # A ready-made array cannot be interpolated, so the contours stay on the array's levels.
    if subject.array is not None and "sigma" in subject.array.dims:
        return None
    return _PRESSURES


def _increases_downward(vertical: xr.DataArray) -> bool:
    """Whether the values of a vertical coordinate increase toward the bottom of the figure."""
    if "positive" in vertical.attrs:
        return bool(vertical.attrs["positive"] == "down")
    has_vertical_name = role_of(vertical.name, {}) == "vertical"
    return has_vertical_name and str(vertical.name).lower() not in HEIGHT_NAMES


def _axes_of(subject: Subject) -> dict[str, Axis]:
    """The axes of a subject's model. A bare array has no model, and so none."""
    return {} if subject.snapshot is None else usual_axes(subject.snapshot.model)


# Sections through a plane, such as a channel


def _in_plane(chart: Chart, across: str, up: str, route: Route) -> SectionPanel:
    ends = _ends_in_plane(route, across)
    axes = _axes_of(chart.subject)
    if across not in axes or up not in axes:
        return SectionPanel(chart, across, up, [], ends)

    axis = axes[across]
    outlines = region_outlines(chart.subject.regions, axis, axes[up])
    outlines = [repeated(line, axis.period) for line in outlines]
    if axis.period:
        first = float(axis.values[0])
        left, right = ends or (first, first + axis.period)
        if right <= left:  # the section runs over the seam
            right += axis.period
        ends = left, right
        points = np.linspace(left, right, _SAMPLES)
        chart = chart.changed(lambda array: _along_periodic_axis(array, axis, points))
    return SectionPanel(chart, across, up, outlines, ends)


def _ends_in_plane(route: Route, across: str) -> tuple[float, float] | None:
    ends = [end for end in (route.start, route.end) if end is not None]
    if route.lat is not None or not all(map(is_number, ends)):
        raise InputError(f"this has no latitude; start and end are numbers along {across!r}")
    if not ends:
        return None
    if len(ends) == 1 or route.start == route.end:
        raise InputError("give both start and end, and let them differ")
    return float(route.start), float(route.end)


def _along_periodic_axis(array: xr.DataArray, axis: Axis, points: Array) -> xr.DataArray:
    """A periodic field at any points: by a spline, or by the nearest value if some are missing."""
    array = array.transpose(..., axis.name)
    sampled = array.isel({axis.name: geometry.nearest(axis.values, points, axis.period)})
    if np.isfinite(array.values).all():
        # A periodic spline needs the first value again at the end.
        knots = np.append(axis.values, axis.values[0] + axis.period)
        values = np.concatenate([array.values, array.values[..., :1]], axis=-1)
        spline = scipy.interpolate.CubicSpline(knots, values, axis=-1, bc_type="periodic")
        sampled = sampled.copy(data=spline(points))
    return sampled.assign_coords({axis.name: (axis.name, points, dict(axis.attrs))})


# Sections on the sphere


def _on_sphere(chart: Chart, up: str, route: Route) -> SectionPanel:
    assert chart.shaded is not None
    if (route.start is None) != (route.end is None):
        raise InputError("give both start and end")
    if route.start is not None and route.lat is None:
        path = _great_circle(route)
    else:
        path = _parallel(chart.shaded, up, route)

    outlines = _crossings(chart.subject, path, chart.shaded[up].values)
    subject = replace(chart.subject, notes=(path.words, *chart.subject.notes))
    chart = replace(chart.changed(lambda array: _along_path(array, up, path)), subject=subject)
    return SectionPanel(chart, str(path.coordinate.dims[0]), up, outlines)


def _great_circle(route: Route) -> _Path:
    start = np.array(great_circles.position(route.start, "start"))
    end = np.array(great_circles.position(route.end, "end"))
    lat, lon, distance = great_circles.great_circle(start, end, _SAMPLES)
    coordinate = xr.Variable("distance", distance, described("distance", "km"))
    return _Path(lat, lon, coordinate, f"from {_position_words(*start)} to {_position_words(*end)}")


def _position_words(lat: float, lon: float) -> str:
    return f"{latitude_words(lat)} {longitude_words(lon)}"


def _parallel(shaded: xr.DataArray, up: str, route: Route) -> _Path:
    """A path eastward along a parallel. By default it passes through the strongest column."""
    start, end, lat = route
    strength = (shaded**2).sum(up)
    if lat is None:
        lat = strength["lat"].values[strength.argmax(...)["lat"]]
    elif not is_number(lat) or not abs(lat) < 90:
        raise InputError(f"lat must be a number between -90 and 90, not {lat!r}")
    if start is None:
        start, end = _default_longitudes(strength, lat)
    elif not (is_number(start) and is_number(end)):
        raise InputError("with lat, start and end are longitudes")

    width = (end - start) % 360 or 360  # equal ends mean all the way round
    lon = start + np.linspace(0, width, _SAMPLES)
    words = f"along {latitude_words(np.float64(lat))}"
    return _Path(np.full(_SAMPLES, float(lat)), lon, xr.Variable("lon", lon), words)


def _default_longitudes(strength: xr.DataArray, lat: float) -> tuple[float, float]:
    """The ends of a section along a parallel: near a field's centre, or else all the way round."""
    row = strength.isel(lat=int(np.abs(strength["lat"].values - lat).argmin()))
    centre = (row["lon"].values[row.values.argmax()] + 180) % 360 - 180
    is_on_far_side = np.cos(np.radians(row["lon"] - centre)) < 0
    is_local = row.where(is_on_far_side).max() < 0.2 * row.max()
    if not is_local:
        return -180, 180
    half_width = np.degrees(_HALF_LENGTH / great_circles.RADIUS) / np.cos(np.radians(lat))
    half_width = min(half_width, 180)
    return centre - half_width, centre + half_width


def _along_path(array: xr.DataArray, up: str, path: _Path) -> xr.DataArray:
    """A field on the sphere, sampled level by level at the points of a path."""
    is_vector = is_wind_component(array)
    values = [
        SmoothField(layer, is_vector=is_vector)(path.lat, path.lon)
        for layer in array.transpose(up, ...)
    ]
    (across,) = path.coordinate.dims
    coords = {name: coord for name, coord in array.coords.items() if coord.dims == (up,)}
    return xr.DataArray(
        values, {**coords, across: path.coordinate}, (up, across), array.name, array.attrs
    )


def _crossings(subject: Subject, path: _Path, heights: Array) -> list[Array]:
    """For each region, upright lines where a path enters and leaves it."""
    axes = _axes_of(subject)
    if "lat" not in axes or "lon" not in axes:
        return []
    (across,) = path.coordinate.dims
    cells = {}  # the grid cell of each point of the path
    for name, positions in (("lat", path.lat), ("lon", path.lon)):
        indices = geometry.nearest(axes[name].values, positions, axes[name].period)
        cells[name] = xr.Variable(across, indices)

    horizontal = Axis(str(across), path.coordinate.values, {})
    bottom_and_top = Axis("ends", np.array([heights.min(), heights.max()]), {})
    crossings = []
    for region in seen_through(subject.regions, cells):
        weights_on_path = region.isel(cells, missing_dims="ignore")
        crossings.append(outline(weights_on_path, horizontal, bottom_and_top))
    return crossings
