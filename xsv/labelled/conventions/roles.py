"""Which coordinate is the latitude, the longitude, the vertical or the time.

This is the only place that decides. cf-xarray judges a coordinate by its CF attributes. A
coordinate whose attributes say nothing is known by its name.
"""

import re
from collections.abc import Hashable, Mapping
from functools import lru_cache
from typing import Literal, TypeVar

import cf_xarray  # noqa: F401 (importing it gives every Dataset `ds.cf`)
import xarray as xr

from xsv.errors import InputError
from xsv.labelled.conventions.arguments import listed
from xsv.models.protocol import Attributes, Axis

Role = Literal["latitude", "longitude", "vertical", "time"]

PRESSURE_NAMES = (
    "level",
    "levels",
    "lev",
    "plev",
    "pres",
    "pressure",
    "pressure_level",
    "air_pressure",
    "isobaric",
    "isobaricinhpa",
)
HEIGHT_NAMES = ("z", "height", "altitude")

USUAL_NAMES: dict[Role, tuple[str, ...]] = {
    "latitude": ("lat", "lats", "latitude"),
    "longitude": ("lon", "lons", "long", "lng", "longitude"),
    "vertical": (*PRESSURE_NAMES, *HEIGHT_NAMES, "depth", "sigma"),
    "time": ("time",),
}
"""What people call each coordinate, in lower case."""

PRESSURE_UNITS = ("pa", "hpa", "mb", "mbar", "millibar", "millibars")
"""The units, in lower case, by which a coordinate is known for a pressure."""

_MODEL_LEVEL_WORDS = ("model_level", "model level", "hybrid", "sigma")

_Labelled = TypeVar("_Labelled", xr.Dataset, xr.DataArray)


def role_of(name: Hashable, attrs: Attributes) -> Role | None:
    """The role of a coordinate: the one that its attributes state, or else the one of its name."""
    return stated_role(attrs) or _role_by_name(name)


def role_of_axis(axis: Axis) -> Role | None:
    """The role of one of a model's axes."""
    if axis.values.dtype.kind == "U":  # the labels are names, and so no positions
        return None
    if stated := stated_role(axis.attrs):
        return stated
    # A model that wants soundings along an axis must mark that axis as vertical. To an author
    # who did not, "z" or "level" may be a direction like any other.
    named = _role_by_name(axis.name)
    if named in ("latitude", "longitude"):
        return named
    return None


def stated_role(attrs: Attributes) -> Role | None:
    """The role that the CF attributes of a coordinate give it, if any."""
    words = [
        (key, _as_cf_spells(key, value)) for key, value in attrs.items() if isinstance(value, str)
    ]
    return _judge(tuple(words))


def stated_direction(attrs: Attributes) -> str | None:
    """The way that a coordinate runs, if its attributes say: "X", "Y" or "Z".

    This also places the horizontal axes of a flat model, which have no role.
    """
    directions = {"longitude": "X", "latitude": "Y", "vertical": "Z"}
    direction = directions.get(stated_role(attrs) or "", attrs.get("axis"))
    return direction if direction in directions.values() else None


def coordinates_with_role(coordinates: Mapping[Hashable, xr.Variable], role: Role) -> list[str]:
    """The names of the best candidates for a role. More than one name means a real ambiguity."""
    stated = [name for name in coordinates if stated_role(coordinates[name].attrs) == role]
    # A staggered grid has several coordinates in degrees north, and one of them is the latitude.
    by_standard_name = [
        name for name in stated if coordinates[name].attrs.get("standard_name") == role
    ]
    by_name = [
        name
        for name in coordinates
        if _role_by_name(name) == role and role_of(name, coordinates[name].attrs) == role
    ]
    by_both = [name for name in stated if name in by_name]
    return [str(name) for name in by_standard_name or by_both or stated or by_name]


def is_model_level(attrs: Attributes) -> bool:
    """Whether a vertical coordinate labels a model's own levels, which follow the ground.

    The labels of such levels are no pressures, even if their units are hPa, as CESM's are.
    """
    description = f"{attrs.get('standard_name', '')} {attrs.get('long_name', '')}".lower()
    return "formula_terms" in attrs or any(word in description for word in _MODEL_LEVEL_WORDS)


def level_coordinates(coordinates: Mapping[Hashable, xr.Variable]) -> list[str]:
    """The best candidates for the levels of an atmosphere: pressures, or else a model's levels.

    Other vertical coordinates are no candidates, such as the height of 2 m of a thermometer.
    """
    by_standard_name, by_formula, by_name, by_units, by_description = [], [], [], [], []
    for name, coordinate in coordinates.items():
        attrs = coordinate.attrs
        if role_of(name, attrs) != "vertical":
            continue
        standard_name = _as_cf_spells("standard_name", str(attrs.get("standard_name")))
        if standard_name == "air_pressure" and coordinate.ndim <= 1:
            by_standard_name.append(str(name))
        if "formula_terms" in attrs and coordinate.ndim == 1:
            by_formula.append(str(name))
        if str(name).strip().lower() in PRESSURE_NAMES:
            by_name.append(str(name))
        if _as_cf_spells("units", str(attrs.get("units"))) in PRESSURE_UNITS:
            by_units.append(str(name))
        if is_model_level(attrs) and coordinate.ndim:
            by_description.append(str(name))
    return by_standard_name or by_formula or by_name or by_units or by_description


def on_lat_and_lon(data: _Labelled) -> _Labelled:
    """The same data, with its dimensions of latitude and longitude called `lat` and `lon`."""
    dimensions = {dim: data[dim].variable for dim in data.dims if dim in data.coords}
    usual: dict[Role, str] = {"latitude": "lat", "longitude": "lon"}
    for role, usual_name in usual.items():
        if usual_name in data.dims:
            continue
        found = coordinates_with_role(dimensions, role)
        if len(found) > 1:
            raise InputError(f"{listed(found)} could each be the {role}; rename one {usual_name!r}")
        if found:
            data = data.rename({found[0]: usual_name})
    return data


def is_date(label: xr.Variable | xr.DataArray) -> bool:
    """Whether a label holds dates, in any calendar."""
    if label.dtype.kind == "M":
        return True
    first = next(label.values.flat, None)
    return hasattr(first, "calendar")  # as the dates of cftime have


@lru_cache(maxsize=1024)
def _judge(words: tuple[tuple[str, str], ...]) -> Role | None:
    """Ask cf-xarray about some attributes. It takes milliseconds, and methods ask often."""
    attrs = dict(words)
    stand_in = xr.Dataset(coords={"stand_in": ("stand_in", [0.0], attrs)})
    coordinates, axes = stand_in.cf.coordinates, stand_in.cf.axes
    if "latitude" in coordinates:
        return "latitude"
    if "longitude" in coordinates:
        return "longitude"
    # CF also knows a vertical coordinate by its units of pressure. cf-xarray does not.
    has_pressure_units = attrs.get("units") in PRESSURE_UNITS
    if "vertical" in coordinates or "Z" in axes or has_pressure_units:
        return "vertical"
    if "time" in coordinates or "T" in axes:
        return "time"
    return None


def _as_cf_spells(key: str, value: str) -> str:
    """An attribute without the stray spaces and capitals that files have."""
    value = value.strip()
    if key not in ("standard_name", "units", "positive"):
        return value
    value = value.lower()
    if short_form := re.fullmatch(r"(degrees?_?)([ne])", value):  # such as degree_N
        return short_form[1] + short_form[2].upper()
    return value


def _role_by_name(name: Hashable) -> Role | None:
    for role, names in USUAL_NAMES.items():
        if str(name).strip().lower() in names:
            return role
    return None
