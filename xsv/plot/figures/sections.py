"""Vertical sections."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
import scipy
import xarray as xr

from xsv.errors import InputError
from xsv.labelled.conventions.arguments import either, is_number, listed
from xsv.labelled.conventions.attributes import described
from xsv.labelled.conventions.roles import HEIGHT_NAMES, role_of, stated_direction
from xsv.labelled.flow.states import Labelled
from xsv.labelled.space import geometry, great_circles
from xsv.linalg.operators import Array
from xsv.models.protocol import Axis
from xsv.plot.canvas.outlines import REGION, outline, repeated, seen_through
from xsv.plot.canvas.projections import read_extent
from xsv.plot.canvas.sampling import Smooth
from xsv.plot.canvas.shading import Shading
from xsv.plot.canvas.style import Drawing, Title, label, latitude, longitude, longitude_axis, titled
from xsv.plot.panels.charts import Chart
from xsv.plot.panels.subjects import Request, Subject, renaming_for, subjects
from xsv.plot.panels.usual_names import usual_axes, with_renamed_keys

_POINTS = 240
_HALF_WIDTH = 4000.0
"""How many km the default section reaches to either side of a centre."""
_PRESSURES = tuple(np.arange(100.0, 1001, 25))
_TICKS = (10, 50, 100, 200, 300, 400, 500, 600, 700, 850, 1000)


def section(
    data: Labelled,
    /,
    sv: int | Sequence[int] | None = None,
    start: Any = None,
    end: Any = None,
    *,
    lat: float | None = None,
    field: str | xr.DataArray | None = None,
    when: str | None = None,
    perturbation: Labelled | None = None,
    contours: str | bool = True,
    cmap: Any = None,
    levels: int | Sequence[float] | None = None,
    extent: Any = None,
    title: Title = None,
    ax: Any = None,
    **selection: Any,
) -> Drawing:
    """Draw a vertical section, over contours of the basic state's eastward wind.

    On the sphere each panel runs by default along the latitude of its field's centre, which is
    the column where the field is strongest. In a channel it is the whole channel.

    Parameters
    ----------
    data
        As for `map`; or a DataArray on a vertical dimension and one other, such as a sensitivity
        by height and wavenumber.
    sv
        The numbers of the vectors. The default is the first.
    start, end
        The ends of a great circle, each as (lat, lon). With `lat`, longitudes; in a channel, x.
    lat
        The latitude to follow.
    extent
        The left and right ends of the horizontal axis, and then those of the vertical one.
    field, when, perturbation, contours, cmap, levels, title, ax, **selection
        As for `map`.

    Returns
    -------
    Drawing

    Examples
    --------
    >>> drawing = svs.sv.plot.section(sv=1)
    """
    shading = Shading.read(cmap, levels)
    renaming = renaming_for(data, field)
    selection = with_renamed_keys(selection, renaming)
    extent = with_renamed_keys(extent, renaming)
    lat = either(lat=lat, latitude=selection.pop("lat", None))
    selection |= {} if sv is None else {"sv": sv}
    if fixed := [
        name for name in selection if name in ("lon", "x") or role_of(name, {}) == "vertical"
    ]:
        raise InputError(f"a section runs along {listed(fixed)}; use start, end or extent")
    dims = _shown_dims(field if isinstance(field, xr.DataArray) else data)
    dims = tuple(renaming.get(dim, dim) for dim in dims)
    rows = subjects(data, Request(dims, field, when, perturbation, selection, is_map=False))
    if ax is not None and np.size(ax) == len(rows):
        rows = [row[:1] for row in rows]
    panels = [
        section_panel(each, field, contours, selection, (start, end, lat))
        for row in rows
        for each in row
    ]
    bounds = read_extent(extent, (panels[0].across, panels[0].up))
    drawing = Drawing(ax, len(rows), len(rows[0]), (6.0, 3.9))
    for axes, panel in zip(drawing.axes, panels, strict=True):
        if hasattr(axes, "projection"):
            raise InputError("this figure is no map, so it cannot be drawn on cartopy axes")
        panel.draw(axes, shading, bounds)
    return titled(drawing, title)


def _shown_dims(data: Any) -> tuple[str, ...]:
    """The dimensions that a section shows or runs through."""
    dims = [str(dim) for dim in getattr(data, "dims", ())]
    if isinstance(data, xr.DataArray) and data.ndim == 2:
        return tuple(dims)
    return (
        "lat",
        "lon",
        "x",
        *(
            d
            for d in dims
            if role_of(d, data[d].attrs) == "vertical" or stated_direction(data[d].attrs) == "X"
        ),
    )


@dataclass(frozen=True, eq=False)
class Panel:
    """A chart whose arrays run along `across` and `up`, with the edges of its regions."""

    chart: Chart
    across: str
    up: str
    edges: list[Array]
    ends: tuple[float, float] | None = None

    def draw(self, ax: Any, shading: Shading, extent: Any, **options: Any) -> float | None:
        """Draw the section, with the options of `Chart.draw`."""
        shaded = self.chart.shaded
        assert shaded is not None

        def sample(array: xr.DataArray) -> tuple[Array, Array, Array]:
            heights = array.coords.get(f"{array.name}_{self.up}", array[self.up])
            return array[self.across].values, heights.values, array.transpose(self.up, ...).values

        x, y, values = sample(shaded)
        interval = self.chart.draw(ax, sample, shading, **options)
        if np.isnan(values).any():
            ax.set_facecolor("0.6")
        for edge in self.edges:
            ax.plot(*edge, **REGION)
        across, up = shaded[self.across], shaded[self.up]
        is_pressure = up.attrs.get("units") == "hPa"
        if is_pressure:
            ax.set_yticks(
                y if len(y) < 8 else _TICKS, [f"{p:.0f}" for p in (y if len(y) < 8 else _TICKS)]
            )
        usual = np.array([*(self.ends or (x.min(), x.max())), y.min(), y.max()])
        left, right, *heights = (
            usual if extent is None else np.where(np.isnan(extent), usual, extent)
        )
        falls = is_pressure or _rises_downward(up)
        ax.set(xlim=(left, right), ylim=sorted(heights, reverse=falls))
        ax.set_xlabel(label({"long_name": self.across, **across.attrs}))
        ax.set_ylabel(label({"long_name": self.up, **up.attrs}))
        if self.across == "lon":
            longitude_axis(ax)
        return interval


def _rises_downward(vertical: xr.DataArray) -> bool:
    """Whether the values of a vertical coordinate increase toward the bottom of the figure."""
    if "positive" in vertical.attrs:
        return bool(vertical.attrs["positive"] == "down")
    has_vertical_name = role_of(vertical.name, {}) == "vertical"
    return has_vertical_name and str(vertical.name).lower() not in HEIGHT_NAMES


def section_panel(
    subject: Subject,
    field: Any,
    contours: str | bool,
    selection: Mapping[str, Any],
    place: tuple[Any, ...],
) -> Panel:
    """A subject along a `place`, which is start, end and lat."""
    snapshot = subject.snapshot
    moves = snapshot is not None and snapshot.has_pressures and snapshot.model.levels.follow_surface
    is_on_sigma = subject.array is not None and "sigma" in subject.array.dims
    chart = Chart.of(
        subject, field, _PRESSURES if moves and not is_on_sigma else None, contours, ["u"]
    )
    shaded = chart.shaded
    assert shaded is not None
    uprights = [str(d) for d in shaded.dims if role_of(d, shaded[d].attrs) == "vertical"]
    if not uprights or shaded.ndim < 2 or shaded.sizes[uprights[0]] < 2:
        raise InputError(
            f"a section needs a vertical and a horizontal dimension, and {shaded.name} has "
            + listed(shaded.dims)
        )
    up = uprights[0]
    if chart.contours is not None and set(chart.contours.dims) != set(shaded.dims):
        chart = replace(chart, contours=None)
    if {"lat", "lon"} <= set(shaded.dims):
        return _on_sphere(chart.cut((up, "lat", "lon"), selection), up, *place)
    across = str([dim for dim in shaded.dims if dim != up][-1])
    return _in_plane(chart.cut((up, across), selection), across, up, *place)


def _in_plane(chart: Chart, across: str, up: str, start: Any, end: Any, lat: Any) -> Panel:
    if lat is not None or not all(each is None or is_number(each) for each in (start, end)):
        raise InputError(f"this has no latitude; start and end are numbers along {across!r}")
    if (start is None) != (end is None) or (start is not None and start == end):
        raise InputError("give both start and end, and let them differ")
    snapshot = chart.subject.snapshot
    axes = {} if snapshot is None else usual_axes(snapshot.model)
    edges, period = [], None
    if {across, up} <= axes.keys():
        period = axes[across].period
        regions = seen_through(chart.subject.regions, (across, up))
        edges = [repeated(outline(each, axes[across], axes[up]), period) for each in regions]
    ends = None if start is None else (float(start), float(end))
    if period:
        first = float(axes[across].values[0])
        left, right = ends = ends or (first, first + period)
        ends = left, right if right > left else right + period
        chart = _mapped(
            chart, lambda each: _round_the_channel(each, axes[across], np.linspace(*ends, _POINTS))
        )
    return Panel(chart, across, up, edges, ends)


def _round_the_channel(array: xr.DataArray, axis: Axis, points: Array) -> xr.DataArray:
    """A periodic field at any points, by a spline if it has no missing values."""
    array, knots = array.transpose(..., axis.name), np.r_[axis.values, axis.values[0] + axis.period]
    closed = np.concatenate([array.values, array.values[..., :1]], axis=-1)
    result = array.isel({axis.name: geometry.nearest(axis.values, points, axis.period)})
    if np.isfinite(closed).all():
        result = result.copy(
            data=scipy.interpolate.CubicSpline(knots, closed, -1, "periodic")(points)
        )
    return result.assign_coords({axis.name: (axis.name, points, dict(axis.attrs))})


def _on_sphere(chart: Chart, up: str, start: Any, end: Any, lat: Any) -> Panel:
    assert chart.shaded is not None
    if (start is None) != (end is None):
        raise InputError("give both start and end")
    if start is not None and lat is None:
        ends = np.array(
            [great_circles.position(start, "start"), great_circles.position(end, "end")]
        )
        lats, lons, distance = great_circles.great_circle(ends[0], ends[1], _POINTS)
        along = xr.Variable("distance", distance, described("distance", "km"))
        words = "from " + " to ".join(f"{latitude(a)} {longitude(o)}" for a, o in ends)
    else:
        lats, lons = _parallel(chart.shaded, up, start, end, lat)
        along, words = xr.Variable("lon", lons), f"along {latitude(lats[0])}"
    (across,) = along.dims

    def cut(array: xr.DataArray) -> xr.DataArray:
        layers = array.transpose(up, ...)
        values = [Smooth(each, is_vector=array.name in ("u", "v"))(lats, lons) for each in layers]
        coords = {name: each for name, each in array.coords.items() if each.dims == (up,)}
        return xr.DataArray(
            values, {**coords, across: along}, (up, across), array.name, array.attrs
        )

    subject = replace(chart.subject, notes=(words, *chart.subject.notes))
    edges = _crossings(subject, lats, lons, along, chart.shaded[up].values)
    return Panel(replace(_mapped(chart, cut), subject=subject), str(across), up, edges)


def _parallel(shaded: xr.DataArray, up: str, start: Any, end: Any, lat: Any) -> tuple[Array, Array]:
    """The latitudes and rising longitudes of a section along a parallel."""
    strength = (shaded**2).sum(up)
    if lat is None:
        lat = strength["lat"].values[strength.argmax(...)["lat"]]
    elif not is_number(lat) or not abs(lat) < 90:
        raise InputError(f"lat must be a number between -90 and 90, not {lat!r}")
    if start is None:
        row = strength.isel(lat=int(np.abs(strength["lat"].values - lat).argmin()))
        middle = (row["lon"].values[row.values.argmax()] + 180) % 360 - 180
        is_local = row.where(np.cos(np.radians(row["lon"] - middle)) < 0).max() < 0.2 * row.max()
        half = np.degrees(_HALF_WIDTH / great_circles.RADIUS) / np.cos(np.radians(lat))
        start, end = (middle - min(half, 180), middle + min(half, 180)) if is_local else (-180, 180)
    elif not (is_number(start) and is_number(end)):
        raise InputError("with lat, start and end are longitudes")
    return np.full(_POINTS, float(lat)), start + np.linspace(0, (end - start) % 360 or 360, _POINTS)


def _crossings(
    subject: Subject, lat: Array, lon: Array, along: xr.Variable, heights: Array
) -> list[Array]:
    """Upright lines where a section enters and leaves the regions."""
    axes = {} if subject.snapshot is None else usual_axes(subject.snapshot.model)
    if not {"lat", "lon"} <= axes.keys():
        return []
    cells = {
        name: xr.Variable(along.dims, geometry.nearest(axes[name].values, each, axes[name].period))
        for name, each in (("lat", lat), ("lon", lon))
    }
    path = Axis(str(along.dims[0]), along.values, {})
    ends = Axis("ends", np.array([heights.min(), heights.max()]), {})
    regions = seen_through(subject.regions, cells)
    return [outline(each.isel(cells, missing_dims="ignore"), path, ends) for each in regions]


def _mapped(chart: Chart, change: Any) -> Chart:
    contours = None if chart.contours is None else change(chart.contours)
    return replace(chart, shaded=change(chart.shaded), contours=contours)
