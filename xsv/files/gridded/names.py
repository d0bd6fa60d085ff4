"""Recognising variables and coordinates, by rules that are kept as data."""

from collections.abc import Hashable, Mapping
from dataclasses import dataclass

import xarray as xr

from xsv.errors import InputError
from xsv.labelled.conventions.arguments import listed


@dataclass(frozen=True)
class Rule:
    """How a quantity is recognised, in lower case: by standard name, else name, else units."""

    meaning: str
    standard_names: tuple[str, ...]
    names: tuple[str, ...]
    units: tuple[str, ...] = ()


def _wind(letter: str, direction: str) -> Rule:
    spellings = (
        "{}",
        "{}a",
        "{}wnd",
        "{}grd",
        "{}grdprs",
        "{}wind",
        "{}_wind",
        "{}_component_of_wind",
    )
    gfs = ("{}grd_p0_l100_gll0", "{}-component_of_wind_isobaric")
    names = tuple(each.format(letter) for each in spellings + gfs)
    return Rule(f"{direction} wind", (f"{direction}_wind",), (*names, f"{direction}_wind"))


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
    ),
    "orography": Rule(
        "orography",
        ("surface_altitude", "surface_geopotential", "geopotential"),
        (
            *("orog", "orography", "z", "zs", "zsfc", "phis", "topo", "hgtsfc", "hgt_p0_l1_gll0"),
            *("surface_geopotential", "geopotential_at_surface", "geopotential_height_surface"),
        ),
    ),
    "land": Rule(
        "land fraction",
        ("land_area_fraction", "land_binary_mask"),
        ("lsm", "land", "landsfc", "landfrac", "sftlf", "land_fraction", "land_sea_mask"),
    ),
    "level": Rule(
        "pressure",
        ("air_pressure",),
        (
            "level",
            "lev",
            "levels",
            "plev",
            "pres",
            "pressure",
            "pressure_level",
            "isobaricinhpa",
            "isobaric",
        ),
        ("pa", "hpa", "mb", "mbar", "millibar", "millibars"),
    ),
    "lat": Rule(
        "latitude",
        ("latitude",),
        ("lat", "lats", "latitude"),
        ("degrees_north", "degree_north", "degrees_n"),
    ),
    "lon": Rule(
        "longitude",
        ("longitude",),
        ("lon", "lons", "longitude"),
        ("degrees_east", "degree_east", "degrees_e"),
    ),
}

Overrides = Mapping[str, str]


def candidates(
    variables: Mapping[Hashable, xr.Variable], quantity: str, overrides: Overrides
) -> list[str]:
    """The names that the strongest test which finds any takes for a quantity."""
    if quantity in overrides:
        return [overrides[quantity]] if overrides[quantity] in variables else []
    rule = RULES[quantity]
    for accepted, attribute in (
        (rule.standard_names, "standard_name"),
        (rule.names, None),
        (rule.units, "units"),
    ):
        found = [
            str(name)
            for name, variable in variables.items()
            if str(variable.attrs.get(attribute) if attribute else name).strip().lower() in accepted
        ]
        if found:
            return found
    return []


def only(found: list[str], quantity: str, among: object) -> str:
    """The one candidate; none or several are refused with the remedy."""
    meaning = RULES[quantity].meaning
    if not found:
        raise InputError(
            f"found no {meaning} among {among}; say which it is with names={{{quantity!r}: ...}}"
        )
    if len(found) > 1:
        raise InputError(
            f"{listed(found)} could each be the {meaning}; choose with "
            f"names={{{quantity!r}: {found[0]!r}}}"
        )
    return found[0]


def find_coordinate(field: xr.DataArray, quantity: str, overrides: Overrides) -> str:
    """The name of a field's latitude, longitude or level."""
    coords = field.coords.variables
    found = candidates(
        {name: each for name, each in coords.items() if each.ndim}, quantity, overrides
    )
    among = f"the coordinates of {field.name!r} ({listed(coords)})"
    return only(found or candidates(coords, quantity, overrides), quantity, among)
