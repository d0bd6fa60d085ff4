"""Which projection shows some places best, and how much of that projection's plane to show."""

from __future__ import annotations

import inspect
from dataclasses import dataclass
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np

from xsv.errors import InputError
from xsv.linalg.operators import Array
from xsv.plot.canvas.extents import Extent

_CARTOPY_NAMES = {
    "global": "robinson",
    "conic": "lambertconformal",
    "lambert": "lambertconformal",
    "northpolar": "northpolarstereo",
    "southpolar": "southpolarstereo",
}
"""The names of cartopy's classes, in lower case, for which xsv has words of its own."""

_REGIONAL = ("LambertConformal", "AlbersEqualArea", "EquidistantConic", "Stereographic", "Mercator")
"""Projections that distort too much to be shown whole."""

# These are all in degrees.
_BEYOND_EQUATOR = 12  # how much of the other hemisphere a polar map may have to show
_FARTHEST_BEYOND_EQUATOR = 30  # where a conic or a polar map is cut off, whatever is asked
_WIDEST_REGIONAL = 150  # the longitudes that a conic or a Mercator map may span
_NARROWEST_CAP = 170  # a polar map of more longitudes than this is a whole circle
_NEARLY_ROUND = 300  # places that span more longitudes than this count as circling the earth

_MARGIN_FACTOR = 1.08
_MARGIN_METRES = 4e5


class Arc(NamedTuple):
    """A range of longitudes, in degrees."""

    middle: float
    width: float


class View(NamedTuple):
    """The part of a projection's plane that a map shows. A polar cap is cut to a circle."""

    box: Extent
    is_cap: bool = False


@dataclass(frozen=True)
class Focus:
    """The places that a map must show. An exact focus is shown with no margin."""

    lat: Array
    lon: Array
    is_exact: bool = False

    @classmethod
    def of(cls, extent: Extent) -> Focus:
        """The exact focus on all of an extent, as a mesh of places that fills the extent."""
        lon, lat = np.meshgrid(
            np.linspace(extent.left, extent.right, 181), np.linspace(extent.bottom, extent.top, 31)
        )
        return cls(lat.ravel(), lon.ravel(), is_exact=True)

    @cached_property
    def arc(self) -> Arc:
        """The shortest range of longitudes that holds the places."""
        lon = np.unique(self.lon % 360)
        gaps = np.diff(lon, prepend=lon[-1] - 360)  # the gap to the west of each longitude
        width = 360 - gaps.max()
        if width <= _NEARLY_ROUND:
            west = lon[gaps.argmax()]
            return Arc(float((west + width / 2 + 180) % 360 - 180), float(width))
        if self.is_exact:
            return Arc(float(self.lon.min() + self.lon.max()) / 2, 360.0)
        return Arc(0.0, 360.0)

    @property
    def middle_latitude(self) -> float:
        return float(self.lat.min() + self.lat.max()) / 2

    @property
    def hemisphere(self) -> int:
        """1 for places that lie mostly in the north, and -1 for the south."""
        return 1 if self.middle_latitude >= 0 else -1

    @property
    def suitable_projection(self) -> str:
        """The name of the projection that distorts these places least."""
        poleward = self.hemisphere * self.lat
        if self.arc.width <= _WIDEST_REGIONAL:
            is_tropical = np.abs(self.lat).max() <= 45 and abs(self.middle_latitude) < 20
            if is_tropical:
                return "mercator"
            is_in_middle_latitudes = poleward.min() >= -10 and poleward.max() <= 76
            if is_in_middle_latitudes:
                return "conic"
        if poleward.min() >= -_BEYOND_EQUATOR:
            return "polar"
        return "global"


def projection_for(focus: Focus, projection: Any) -> Any:
    """The cartopy projection for a user's `projection=`: an object, a name or None.

    A projection that is named, or left to xsv, is centred on the focus.
    """
    from cartopy import crs

    if isinstance(projection, crs.Projection):
        return projection
    if projection is None:
        projection = focus.suitable_projection
    projection_class = _class_named(projection, focus.hemisphere)

    cone_latitude = float(np.clip(abs(focus.middle_latitude), 20, 70))
    side = focus.hemisphere
    options = {
        "central_longitude": round(focus.arc.middle),
        "central_latitude": round(focus.middle_latitude),
        "standard_parallels": (side * (cone_latitude - 10), side * (cone_latitude + 10)),
        "cutoff": -side * _FARTHEST_BEYOND_EQUATOR,
    }
    # Each class takes only some of these options.
    parameters = inspect.signature(projection_class).parameters
    return projection_class(**{key: value for key, value in options.items() if key in parameters})


def view_of(projection: Any, focus: Focus) -> View:
    """The part of a projection's plane that shows the focus."""
    from cartopy import crs

    whole = Extent(*projection.x_limits, *projection.y_limits)
    is_regional = isinstance(projection, tuple(getattr(crs, name) for name in _REGIONAL))
    if not (is_regional or focus.is_exact):
        return View(whole)

    central_latitude = projection.proj4_params.get("lat_0", 0)
    is_cap = abs(central_latitude) == 90 and focus.arc.width > _NARROWEST_CAP
    lat, lon = focus.lat, focus.lon
    if is_cap:
        lon = np.arange(360.0)
        lat = np.full_like(lon, _rim_of_cap(focus, np.sign(central_latitude)))
    points = projection.transform_points(crs.PlateCarree(), lon, lat)[:, :2]  # (place, 2)
    points = points[np.isfinite(points).all(axis=1)]
    if not len(points):
        return View(whole)

    # Each corner is an (x, y) in metres.
    lower, upper = points.min(axis=0), points.max(axis=0)
    if not (focus.is_exact or is_cap):
        lower, upper = _with_margin(lower, upper)
    lower = np.maximum(lower, [whole.left, whole.bottom])
    upper = np.minimum(upper, [whole.right, whole.top])
    if not (lower < upper).all():
        return View(whole)
    return View(Extent(lower[0], upper[0], lower[1], upper[1]), is_cap)


def _class_named(projection: Any, hemisphere: int) -> Any:
    """The class of cartopy's that a name stands for, whatever its capitals and spaces."""
    from cartopy import crs

    classes = {
        name.lower(): member
        for name, member in vars(crs).items()
        if not name.startswith("_") and _can_be_centred(member)
    }
    name = "".join(filter(str.isalpha, str(projection).lower()))
    if name in ("polar", "polarstereographic"):
        name = "northpolar" if hemisphere > 0 else "southpolar"
    name = _CARTOPY_NAMES.get(name, name)
    if not isinstance(projection, str) or name not in classes:
        raise InputError(
            f"projection={projection!r} is unknown; give 'polar', 'conic', 'global', the name of "
            "one of cartopy's such as 'Orthographic', or a cartopy projection"
        )
    return classes[name]


def _can_be_centred(member: Any) -> bool:
    """Whether a member of `cartopy.crs` is a projection that takes a central longitude."""
    from cartopy import crs

    is_projection = inspect.isclass(member) and issubclass(member, crs.Projection)
    return is_projection and "central_longitude" in inspect.signature(member).parameters


def _rim_of_cap(focus: Focus, hemisphere: float) -> float:
    """The latitude of the edge of a polar cap that shows the focus."""
    lowest = (hemisphere * focus.lat).min()  # counted toward the cap's own pole
    if focus.is_exact:
        rim = max(lowest, -_FARTHEST_BEYOND_EQUATOR)
    elif lowest < -_BEYOND_EQUATOR:
        rim = 0  # the places do not fit in a cap, so show the hemisphere
    else:
        # Leave a margin of 5 to 10 degrees, and never show less than the cap beyond 60 degrees.
        rim = min(5 * np.floor(lowest / 5) - 5, 60)
    return hemisphere * rim


def _with_margin(lower: Array, upper: Array) -> tuple[Array, Array]:
    """The corners of a box, moved out to leave a margin and to give the box a pleasing shape."""
    half_width, half_height = (upper - lower) / 2 * _MARGIN_FACTOR + _MARGIN_METRES
    # The height ends up between 0.6 and 0.8 of the width.
    half_size = np.array([max(half_width, 1.25 * half_height), max(half_height, 0.6 * half_width)])
    middle = (lower + upper) / 2
    return middle - half_size, middle + half_size
