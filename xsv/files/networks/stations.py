"""The station list of the Integrated Global Radiosonde Archive (IGRA), version 2."""

import re
from typing import NamedTuple

import numpy as np

from xsv._files import PathLike
from xsv.errors import InputError, warn
from xsv.labelled.conventions.arguments import whole_number
from xsv.labelled.networks.columns import Columns

# The list has columns of fixed width, with one space between two columns.
_LINE = re.compile(
    r"""
    (?P<identifier> [A-Z0-9]{11} ) [ ]
    (?P<lat> [ \d.-]{8} ) [ ]
    (?P<lon> [ \d.-]{9} ) [ ]
    .{6} [ ]                        # the elevation
    .. [ ]                          # the state, in the USA
    (?P<name> .{30} ) [ ]
    (?P<first_year> \d{4} ) [ ]
    (?P<last_year> \d{4} ) [ ]+
    \d+ \s*                         # the number of soundings
    """,
    re.VERBOSE,
)
_WIDTH_BEFORE_YEARS = 71


class _Station(NamedTuple):
    identifier: str
    name: str
    lat: float
    lon: float
    first_year: int
    last_year: int


def is_station_list(text: str) -> bool:
    """Whether a text begins as the list does."""
    first_line, _, _ = text.lstrip("\n").partition("\n")
    return bool(_LINE.fullmatch(first_line))


def read_stations(text: str, path: PathLike, year: int | None) -> Columns:
    """The fixed stations that reported in a year."""
    if year is None:
        raise InputError(f"{path} lists stations that have closed too; say which year= is wanted")
    whole_number(year, "year")

    reporting = []
    for number, line in enumerate(text.splitlines(), start=1):
        # The archive's own list has lines with years and no station.
        if not line[:_WIDTH_BEFORE_YEARS].strip():
            continue
        try:
            station = _parse_station(line)
        except ValueError:
            raise InputError(
                f"{path}, row {number}: it does not have the columns of an IGRA list"
            ) from None
        if station.first_year <= year <= station.last_year:
            reporting.append(station)

    # A ship or another mobile station is listed at the latitude -98.8888.
    fixed = [station for station in reporting if abs(station.lat) <= 90]
    if not fixed:
        raise InputError(f"no station in {path} reported in {year}")
    if len(fixed) < len(reporting):
        warn(f"{len(reporting) - len(fixed)} mobile stations have no position, and are left out")
    return {
        "station": np.array([station.identifier for station in fixed]),
        "name": np.array([station.name for station in fixed]),
        "lat": np.array([station.lat for station in fixed]),
        "lon": np.array([station.lon for station in fixed]),
    }


def _parse_station(line: str) -> _Station:
    cells = _LINE.fullmatch(line)
    if cells is None:
        raise ValueError(line)
    return _Station(
        identifier=cells["identifier"],
        name=cells["name"].strip(),
        lat=float(cells["lat"]),
        lon=float(cells["lon"]),
        first_year=int(cells["first_year"]),
        last_year=int(cells["last_year"]),
    )
