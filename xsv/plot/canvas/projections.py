"""Which projection shows some places best, and how much of it."""

from __future__ import annotations

import inspect
from collections.abc import Mapping
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np

from xsv.errors import InputError
from xsv.labelled.conventions.arguments import is_number
from xsv.labelled.space.regions import round_width
from xsv.linalg.operators import Array

Extent = tuple[float, float, float, float]

_NAMES = {
    "global": "robinson",
    "conic": "lambertconformal",
    "lambert": "lambertconformal",
    "northpolar": "northpolarstereo",
    "southpolar": "southpolarstereo",
}
_BEYOND_EQUATOR = 12
"""How many degrees of the other hemisphere a polar map may have to show."""
_REGIONAL = ("LambertConformal", "AlbersEqualArea", "EquidistantConic", "Stereographic", "Mercator")


def read_extent(extent: Any, dims: tuple[str, str] = ("lon", "lat")) -> Extent | None:
    """Left, right, bottom and top, from four numbers or from slices as in a region."""
    is_globe = dims == ("lon", "lat")
    whole = [-180.0, 180.0, -90.0, 90.0] if is_globe else [np.nan] * 4
    ends = whole if isinstance(extent, str) and extent == "global" else extent
    if extent is None:
        return None
    if isinstance(extent, Mapping) and set(extent) <= set(dims):
        spans = [extent.get(dim, slice(None)) for dim in dims]
        given = [getattr(span, end, "") for span in spans for end in ("start", "stop")]
        ends = [usual if end is None else end for end, usual in zip(given, whole, strict=True)]
    if np.ndim(ends) != 1 or len(ends) != 4 or not all(map(is_number, ends)):
        raise InputError(
            f"extent must be the two ends along {dims[0]} and then along {dims[1]}, or a mapping "
            f"of those to slices, not {extent!r}"
        )
    left, right, bottom, top = map(float, ends)
    if left == right or bottom == top or np.isinf(ends).any():
        raise InputError(f"extent={extent!r} has no width or no height, or no end")
    if not is_globe:
        return left, right, bottom, top
    if not (max(abs(bottom), abs(top)) <= 90 and np.isfinite(ends).all()):
        raise InputError(f"extent={extent!r} must be (west, east, south, north), within ±90°N")
    return left, left + (round_width(left, right, 360)), min(bottom, top), max(bottom, top)


@dataclass(frozen=True)
class Focus:
    """The places that a map must show. If it `is_exact`, it shows them with no margin."""

    lat: Array
    lon: Array
    is_exact: bool = False

    @classmethod
    def of(cls, extent: Extent) -> Focus:
        """All of an extent."""
        lon, lat = np.meshgrid(np.linspace(*extent[:2], 181), np.linspace(*extent[2:], 31))
        return cls(lat.ravel(), lon.ravel(), True)

    @cached_property
    def arc(self) -> tuple[float, float]:
        """The middle and the width of the shortest range of longitudes that holds the places."""
        lon = np.unique(self.lon % 360)
        gaps = np.diff(lon, prepend=lon[-1] - 360)
        if (width := 360 - gaps.max()) > 300:
            return float((self.lon.min() + self.lon.max()) / 2 if self.is_exact else 0), 360.0
        return float((lon[gaps.argmax()] + width / 2 + 180) % 360 - 180), float(width)

    @property
    def north(self) -> float:
        """The middle latitude."""
        return float(self.lat.min() + self.lat.max()) / 2

    @property
    def suitable(self) -> str:
        """The name of the projection that distorts these places least."""
        poleward = self.lat * (1 if self.north >= 0 else -1)
        if self.arc[1] <= 150 and np.abs(self.lat).max() <= 45 and abs(self.north) < 20:
            return "mercator"
        if self.arc[1] <= 150 and poleward.min() >= -10 and poleward.max() <= 76:
            return "conic"
        return "polar" if poleward.min() >= -_BEYOND_EQUATOR else "global"


def projection_for(focus: Focus, given: Any) -> Any:
    """A cartopy projection: the one given, or the named or the suitable one about the focus."""
    from cartopy import crs

    if isinstance(given, crs.Projection):
        return given
    kinds = {
        name.lower(): kind
        for name, kind in vars(crs).items()
        if inspect.isclass(kind)
        and issubclass(kind, crs.Projection)
        and "central_longitude" in inspect.signature(kind).parameters
        and not name.startswith("_")
    }
    name = "".join(filter(str.isalpha, str(focus.suitable if given is None else given).lower()))
    side = 1 if focus.north >= 0 else -1
    if name in ("polar", "polarstereographic"):
        name = "northpolar" if side > 0 else "southpolar"
    if not isinstance(given, str | None) or (kind := kinds.get(_NAMES.get(name, name))) is None:
        raise InputError(
            f"projection={given!r} is unknown; give 'polar', 'conic', 'global', the name of one of "
            "cartopy's such as 'Orthographic', or a cartopy projection"
        )
    middle = float(np.clip(abs(focus.north), 20, 70))
    options = {
        "central_longitude": round(focus.arc[0]),
        "central_latitude": round(focus.north),
        "standard_parallels": (side * (middle - 10), side * (middle + 10)),
        "cutoff": -30 * side,
    }
    known = inspect.signature(kind).parameters
    return kind(**{key: value for key, value in options.items() if key in known})


def is_polar(projection: Any) -> bool:
    """Whether a projection is centred on a pole."""
    return abs(projection.proj4_params.get("lat_0", 0)) == 90


def limits(projection: Any, focus: Focus) -> tuple[Extent, bool]:
    """The part of a projection's plane that shows the focus, and whether it is a polar cap."""
    from cartopy import crs

    whole = (*projection.x_limits, *projection.y_limits)
    is_regional = isinstance(projection, tuple(getattr(crs, name) for name in _REGIONAL))
    if not (is_regional or focus.is_exact):
        return whole, False
    lat, lon = focus.lat, focus.lon
    if is_cap := is_polar(projection) and focus.arc[1] > 170:
        side = np.sign(projection.proj4_params["lat_0"])
        rim = (side * lat).min()
        if focus.is_exact:
            rim = max(rim, -30)
        else:
            rim = min(5 * np.floor(rim / 5) - 5, 60) if rim >= -_BEYOND_EQUATOR else 0
        lat, lon = np.full(360, side * rim), np.arange(360.0)
    points = projection.transform_points(crs.PlateCarree(), lon, lat)[:, :2]
    if not len(points := points[np.isfinite(points).all(axis=1)]):
        return whole, False
    low, high = points.min(axis=0), points.max(axis=0)
    if not (focus.is_exact or is_cap):
        half = (high - low) / 2 * 1.08 + 4e5
        half = np.maximum(half, half[::-1] * [1.25, 0.6])
        low, high = (low + high) / 2 - half, (low + high) / 2 + half
    low, high = np.maximum(low, whole[::2]), np.minimum(high, whole[1::2])
    return ((low[0], high[0], low[1], high[1]), is_cap) if (low < high).all() else (whole, False)
