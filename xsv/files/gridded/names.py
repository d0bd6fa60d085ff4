"""Recognising the variables of an analysis, by rules that are kept as data.

Which coordinate is the latitude, the longitude or the level is decided in
`labelled/conventions/roles.py`. For coordinates, this module adds only the user's own choice, which
is the argument `names` of the public functions.
"""

import re
from collections.abc import Collection, Hashable, Mapping
from dataclasses import dataclass

import cf_xarray  # noqa: F401 (importing it gives every Dataset `ds.cf`)
import xarray as xr

from xsv.errors import InputError
from xsv.labelled.conventions.arguments import listed
from xsv.labelled.conventions.roles import coordinates_with_role, level_coordinates

Overrides = Mapping[str, str]
"""The argument `names`: for a quantity such as "u" or "lat", the name that it has in the files."""


@dataclass(frozen=True)
class Rule:
    """How a quantity is recognised: by a CF standard name, or else by a usual name in lower case.

    `meaning` is what a message calls the quantity. The `vague_names` of a field at the surface are
    those that other fields bear too, such as the pressure of the tropopause.
    """

    meaning: str
    standard_names: tuple[str, ...]
    names: tuple[str, ...]
    vague_names: tuple[str, ...] = ()


def _wind(letter: str, direction: str) -> Rule:
    """The rule for u or v, whose names differ only in that letter."""
    names = (
        letter,
        f"{letter}a",
        f"{letter}wnd",
        f"{letter}wind",
        f"{letter}_wind",
        f"{letter}_component_of_wind",
        f"{direction}_wind",
        # The GFS, as various programs convert its GRIB.
        f"{letter}grd",
        f"{letter}grdprs",
        f"{letter}grd_p0_l100_gll0",
        f"{letter}-component_of_wind_isobaric",
    )
    return Rule(f"{direction} wind", (f"{direction}_wind",), names)


RULES = {
    "u": _wind("u", "eastward"),
    "v": _wind("v", "northward"),
    "psi": Rule(
        "streamfunction",
        ("atmosphere_horizontal_streamfunction",),
        ("psi", "strf", "sf", "streamfunction", "stream_function"),
    ),
    "vorticity": Rule(
        "relative vorticity",
        ("atmosphere_relative_vorticity", "atmosphere_upward_relative_vorticity"),
        ("vo", "vor", "vort", "rv", "zeta", "vorticity", "relative_vorticity"),
    ),
    "temperature": Rule(
        "temperature",
        ("air_temperature",),
        (
            *("t", "ta", "air", "tmp", "temp", "temperature"),
            *("tmpprs", "tmp_p0_l100_gll0", "temperature_isobaric"),
        ),
    ),
    "geopotential": Rule(
        "geopotential",
        ("geopotential", "geopotential_height"),
        (
            *("z", "zg", "gh", "hgt", "z3", "phi", "height", "geopotential", "geopotential_height"),
            *("hgtprs", "hgt_p0_l100_gll0", "geopotential_height_isobaric"),
        ),
    ),
    "humidity": Rule(
        "specific humidity",
        ("specific_humidity",),
        (
            *("q", "qv", "hus", "shum", "spfh", "humidity", "specific_humidity"),
            *("spfhprs", "spfh_p0_l100_gll0", "specific_humidity_isobaric"),
        ),
    ),
    "relative_humidity": Rule(
        "relative humidity",
        ("relative_humidity",),
        (
            *("r", "rh", "hur", "rhum", "relhum", "relative_humidity"),
            *("rhprs", "rh_p0_l100_gll0", "relative_humidity_isobaric"),
        ),
    ),
    "sea_temperature": Rule(
        "temperature of the surface",
        ("surface_temperature",),
        (
            *("skt", "ts", "tmpsfc", "skin_temperature", "tmp_p0_l1_gll0", "temperature_surface"),
            *("sst", "tos", "sea_surface_temperature"),
        ),
    ),
    "surface_pressure": Rule(
        "surface pressure",
        ("surface_air_pressure",),
        ("sp", "ps", "psfc", "pressfc", "surface_pressure", "pres_p0_l1_gll0", "pressure_surface"),
        vague_names=("pres",),
    ),
    "orography": Rule(
        "orography",
        ("surface_altitude", "surface_geopotential", "geopotential"),
        (
            *("orog", "orography", "z", "zs", "zsfc", "phis", "topo", "hgtsfc", "hgt_p0_l1_gll0"),
            *("surface_geopotential", "geopotential_at_surface", "geopotential_height_surface"),
        ),
        vague_names=("hgt",),
    ),
    "land": Rule(
        "land fraction",
        ("land_area_fraction", "land_binary_mask"),
        ("lsm", "land", "landsfc", "landfrac", "sftlf", "land_fraction", "land_sea_mask"),
    ),
}
"""The rule for each quantity that a data variable may hold."""

_ELSEWHERE = re.compile(r"tropopause|cloud|sea.?level|meansea|max.*wind|isotherm|\d ?(hpa|mb)")
"""The words with which a file describes a pressure or a height that is not that of the ground."""

COORDINATES = {"level": "pressure", "lat": "latitude", "lon": "longitude"}
"""The three coordinates of a field, each with what a message calls it."""


def variable_candidates(
    ds: xr.Dataset, among: Collection[Hashable], quantity: str, overrides: Overrides
) -> list[str]:
    """Which of some variables of a Dataset could hold a quantity.

    The user's choice comes first, then the standard names, and then the usual names.
    """
    if quantity in overrides:
        return _chosen_by_user(overrides[quantity], among)
    rule = RULES[quantity]
    with_standard_name = set()
    for standard_name, variables in ds.cf.standard_names.items():
        if _plain(standard_name) in rule.standard_names:
            with_standard_name.update(variables)
    by_standard_name = [str(name) for name in among if name in with_standard_name]
    by_name = [str(name) for name in among if _plain(name) in rule.names]
    return by_standard_name or by_name


def vague_candidates(ds: xr.Dataset, quantity: str, overrides: Overrides) -> list[str]:
    """The variables that have a vague name of a quantity, and no sign of being anything else."""
    if quantity in overrides:
        return []
    return [
        str(name)
        for name, array in ds.items()
        if _plain(name) in RULES[quantity].vague_names and _may_be_at_surface(array, overrides)
    ]


def _may_be_at_surface(array: xr.DataArray, overrides: Overrides) -> bool:
    """Whether a pressure or a height has no level, and no attribute that puts it elsewhere."""
    if coordinate_candidates(array.coords.variables, "level", overrides):
        return False
    keys = ("standard_name", "long_name", "level_desc", "GRIB_typeOfLevel")
    description = " ".join(_plain(array.attrs.get(key, "")) for key in keys)
    return not _ELSEWHERE.search(description)


def coordinate_candidates(
    coordinates: Mapping[Hashable, xr.Variable], quantity: str, overrides: Overrides
) -> list[str]:
    """Which of some coordinates could be the "level", the "lat" or the "lon"."""
    if quantity in overrides:
        return _chosen_by_user(overrides[quantity], coordinates)
    if quantity == "lat":
        return coordinates_with_role(coordinates, "latitude")
    if quantity == "lon":
        return coordinates_with_role(coordinates, "longitude")
    return level_coordinates(coordinates)


def find_coordinate(field: xr.DataArray, quantity: str, overrides: Overrides) -> xr.DataArray:
    """A field's "level", "lat" or "lon". A scalar coordinate serves only if no other does."""
    coordinates = field.coords.variables
    with_dimensions = {name: labels for name, labels in coordinates.items() if labels.ndim}
    candidates = coordinate_candidates(with_dimensions, quantity, overrides)
    if not candidates:
        candidates = coordinate_candidates(coordinates, quantity, overrides)
    if not candidates:
        raise unrecognised(quantity, f"the coordinates of {field.name!r} ({listed(coordinates)})")
    return field[only_candidate(candidates, quantity)]


def only_candidate(candidates: list[str], quantity: str) -> str:
    """The single name in a list of candidates. Several names are refused, with the remedy."""
    if len(candidates) > 1:
        raise InputError(
            f"{listed(candidates)} could each be the {meaning_of(quantity)}; choose with "
            f"names={{{quantity!r}: {candidates[0]!r}}}"
        )
    return candidates[0]


def unrecognised(quantity: str, among: str) -> InputError:
    """The error for a quantity that may well be there, under a name that no rule knows."""
    return InputError(
        f"found no {meaning_of(quantity)} among {among}; say which it is with "
        f"names={{{quantity!r}: ...}}"
    )


def meaning_of(quantity: str) -> str:
    """What a message calls a quantity or a coordinate."""
    if quantity in COORDINATES:
        return COORDINATES[quantity]
    return RULES[quantity].meaning


def _chosen_by_user(name: str, among: Collection[Hashable]) -> list[str]:
    return [name] if name in among else []


def _plain(name: Hashable) -> str:
    return str(name).strip().lower()
