"""The station list of the Integrated Global Radiosonde Archive, version 2."""

import re

import numpy as np

from xsv._files import PathLike
from xsv.errors import InputError, warn
from xsv.labelled.conventions.arguments import whole_number
from xsv.labelled.networks.columns import Columns

_LINE = re.compile(
    r"(?P<id>[A-Z0-9]{11}) (?P<lat>[ \d.-]{8}) (?P<lon>[ \d.-]{9}) .{6} .. (?P<name>.{30}) "
    r"(?P<first>\d{4}) (?P<last>\d{4}) +\d+\s*"
)


def is_station_list(text: str) -> bool:
    """Whether a text begins as the list does."""
    return bool(_LINE.fullmatch(text.lstrip("\n").partition("\n")[0]))


def read_stations(text: str, path: PathLike, year: int | None) -> Columns:
    """The fixed stations that reported in a year."""
    if year is None:
        raise InputError(f"{path} lists stations that have closed too; say which year= is wanted")
    whole_number(year, "year")
    rows = []
    for number, line in enumerate(text.splitlines(), 1):
        if not line[:71].strip():  # the archive's own list has lines with years and no station
            continue
        try:
            cells = _LINE.fullmatch(line).groupdict()  # type: ignore[union-attr]
            row = cells["id"], cells["name"].strip(), float(cells["lat"]), float(cells["lon"])
        except (AttributeError, ValueError):
            raise InputError(
                f"{path}, row {number}: it does not have the columns of an IGRA list"
            ) from None
        if int(cells["first"]) <= year <= int(cells["last"]):
            rows.append(row)
    fixed = [row for row in rows if abs(row[2]) <= 90]
    if not fixed:
        raise InputError(f"no station in {path} reported in {year}")
    if len(fixed) < len(rows):
        warn(f"{len(rows) - len(fixed)} mobile stations have no position, and are left out")
    return dict(
        zip(("station", "name", "lat", "lon"), map(np.array, zip(*fixed, strict=True)), strict=True)
    )
