"""Opening a GRIB file as lazy Datasets.

A GRIB file is a list of *messages*, each holding one variable on one level at one time. cfgrib's
own Datasets need the messages to fill a table of dates, steps and members, and real files often do
not. This module reads the header of each message instead, and lines up the *cases* that are there
(each a date, a step and a member) along one dimension, `message`. Values are decoded only when
they are used.
"""

from collections import defaultdict
from collections.abc import Collection
from dataclasses import dataclass
from pathlib import Path
from threading import Lock
from typing import Any, NamedTuple

import numpy as np
import xarray as xr

from xsv.errors import InputError
from xsv.files.opening.archives import DAMAGED
from xsv.linalg.operators import Array

UNUSABLE = "xsv_unusable"
"""The attribute that says, by quantity, why a file's fields of that quantity cannot be used."""

WATER = ("q", "r", "t", "skt", "sst")
"""The short names of the further fields that a moist model can use."""

# GRIB's short names, with the quantity that each gives.
_WINDS = {"u": "u", "v": "v", "strf": "psi", "vo": "vorticity"}
_MASS_FIELDS = {"t": "temperature", "z": "geopotential", "gh": "geopotential"}
_SURFACE_FIELDS = ("sp", "z", "orog", "lsm")

# GRIB's types of level.
_HPA_PER_LEVEL_UNIT = {"isobaricInhPa": 1.0, "isobaricInPa": 0.01}
_MODEL_LEVELS = ("hybrid", "generalVerticalLayer", "generalVertical")

_MISSING_VALUE = 1e30  # ecCodes' default, 9999, is a possible height
_ECCODES_LOCK = Lock()  # ecCodes keeps its setting for messages of several fields in a global

_Offset = Any
"""Where a message lies in its file, in the form that cfgrib gives and takes."""


class _Variable(NamedTuple):
    """One variable of a file, on one grid."""

    name: str
    units: str
    is_surface: bool
    grid_checksum: str

    @property
    def on_any_grid(self) -> tuple[str, str, bool]:
        return self.name, self.units, self.is_surface


class _Case(NamedTuple):
    """What tells the messages of one variable and level apart. The names become coordinates."""

    time: np.datetime64  # the start of the forecast
    valid_time: np.datetime64  # for a mean over time, its end
    number: int  # the member of an ensemble
    dataType: str  # analysis, forecast and so on
    stepType: str  # instant, mean and so on

    @classmethod
    def read(cls, message: Any) -> "_Case":
        return cls(
            time=_date(message["dataDate"], message["dataTime"]),
            valid_time=_date(message["validityDate"], message["validityTime"]),
            number=int(message.message_get("number", default=0)),
            dataType=str(message.message_get("dataType", default="")),
            stepType=str(message.message_get("stepType", default="")),
        )


_Messages = dict[_Case, list[tuple[float, _Offset]]]
"""The messages of one variable: for each case, each level in hPa with the offset of its message."""


@dataclass(frozen=True, eq=False)
class _Grid:
    """The rising axes of a grid, and the row and the column of each of a message's values."""

    lat: Array
    lon: Array
    rows: Array
    columns: Array

    @classmethod
    def read(cls, message: Any) -> "_Grid":
        # Going by the position of every value copes with any order of scanning.
        lat, rows = np.unique(np.round(message["latitudes"], 6), return_inverse=True)
        lon, columns = np.unique(np.round(message["longitudes"], 6), return_inverse=True)
        return cls(lat, lon, rows, columns)

    @property
    def is_global(self) -> bool:
        return bool(np.ptp(self.lat) > 150 and np.ptp(self.lon) > 300)


def open_grib(file: Path, title: str, with_mass: bool, more: Collection[str]) -> list[xr.Dataset]:
    """A lazy Dataset for each variable, grid and set of levels.

    The winds are always opened, and so are the fields aloft whose short names are in `more`. With
    `with_mass`, the temperature, the geopotential and the surface fields are opened too. The first
    Dataset is empty, and carries the attribute `UNUSABLE`.
    """
    try:
        import cfgrib
    except (ImportError, RuntimeError) as error:
        raise InputError(
            f"{title} is GRIB, which needs xsv's extra 'grib': pip install cfgrib"
        ) from error

    inventory = _Inventory(title, with_mass, more)
    try:
        for offset, message in cfgrib.FileStream(str(file), errors="raise").items():
            inventory.add(message, offset)
    except Exception as error:  # ecCodes raises many kinds
        cause = " ".join(str(error).split())[:200]
        raise InputError(f"cannot read {title} ({cause}): {DAMAGED}") from error

    global_variables = {
        variable.on_any_grid
        for variable in inventory.messages
        if inventory.grids[variable.grid_checksum].is_global
    }
    datasets = [xr.Dataset(attrs={UNUSABLE: inventory.unusable})]
    for variable, messages in inventory.messages.items():
        grid = inventory.grids[variable.grid_checksum]
        if not grid.is_global and variable.on_any_grid in global_variables:
            continue  # a regional copy gives way to the global one
        for levels, offsets in _by_levels(messages, variable, title).items():
            datasets.append(_lazy_dataset(file, variable, grid, levels, offsets))
    return datasets


class _Inventory:
    """The wanted messages of a file, sorted by variable and case."""

    def __init__(self, title: str, with_mass: bool, more: Collection[str]) -> None:
        self._title = title
        self._wanted_aloft = dict(_WINDS)  # short name: quantity
        self._wanted_at_surface: tuple[str, ...] = ()
        if with_mass:
            self._wanted_aloft |= _MASS_FIELDS
            self._wanted_at_surface = (*_SURFACE_FIELDS, *more)
        self._wanted_aloft |= {name: name for name in more}

        self.messages: dict[_Variable, _Messages] = defaultdict(lambda: defaultdict(list))
        self.grids: dict[str, _Grid] = {}  # by checksum
        self.unusable: dict[str, str] = {}  # the first objection to each quantity

    def add(self, message: Any, offset: _Offset) -> None:
        """Note a message if it is wanted, or else why it cannot be used."""
        name = message["shortName"].removeprefix("avg_")  # a mean over time is the same variable
        level_type = message["typeOfLevel"]
        is_surface = level_type == "surface" and name in self._wanted_at_surface
        on_wanted_levels = level_type in _HPA_PER_LEVEL_UNIT or level_type in _MODEL_LEVELS
        if not is_surface and not (name in self._wanted_aloft and on_wanted_levels):
            return

        if objection := _objection(message, self._title):
            if name == "vo":  # spectral files hold vorticity and divergence in place of the winds
                quantities = ["u", "v"]
            else:
                quantities = [self._wanted_aloft.get(name, name)]
            for quantity in quantities:
                self.unusable.setdefault(quantity, objection)
            return

        grid_checksum = message["md5GridSection"]
        if grid_checksum not in self.grids:
            self.grids[grid_checksum] = _Grid.read(message)
        if is_surface:
            level = 0.0
            if name == "t":  # the temperature of the surface itself is the skin temperature
                name = "skt"
        else:
            level = message["level:float"] * _HPA_PER_LEVEL_UNIT[level_type]
        variable = _Variable(name, message["units"], is_surface, grid_checksum)
        self.messages[variable][_Case.read(message)].append((level, offset))


def _objection(message: Any, title: str) -> str | None:
    """Why the grid or the level of a message makes it useless, and what the user can do."""
    grid_type = message["gridType"]
    level_type = message["typeOfLevel"]
    causes = []
    remedies = []
    if grid_type == "sh":
        causes.append("spectral (spherical harmonics)")
        remedies.append("transform it to a grid, as `cdo dv2uv` and `cdo sp2gp` do")
    elif grid_type not in ("regular_ll", "regular_gg"):
        causes.append(
            "not on a latitude-longitude grid, but on a projected, rotated or reduced one "
            f"({grid_type})"
        )
        remedies.append("regrid it to a regular or Gaussian grid, if it covers the globe")
    if level_type in _MODEL_LEVELS:
        causes.append(f"on model levels ({level_type})")
        remedies.append("interpolate it to pressure levels, as `cdo ml2pl` does")
    if not causes:
        return None
    name = message["shortName"]
    return f"{name!r} in {title} is {' and '.join(causes)}; {', and '.join(remedies)}"


def _date(yyyymmdd: int, hhmm: int) -> np.datetime64:
    """A date from the two integers in which GRIB holds it."""
    day = f"{yyyymmdd:08}"
    clock = f"{hhmm:04}"
    return np.datetime64(f"{day[:4]}-{day[4:6]}-{day[6:]}T{clock[:2]}:{clock[2:]}", "ns")


def _by_levels(
    messages: _Messages, variable: _Variable, title: str
) -> dict[tuple[float, ...], dict[_Case, list[_Offset]]]:
    """Group the cases that have the same levels. Each case gets an offset for each level."""
    groups: dict[tuple[float, ...], dict[_Case, list[_Offset]]] = defaultdict(dict)
    for case in sorted(messages):
        offset_by_level = dict(messages[case])
        if len(offset_by_level) < len(messages[case]):
            raise InputError(
                f"{title} holds {variable.name!r} twice for one level and time; keep one"
            )
        levels = tuple(sorted(offset_by_level))
        groups[levels][case] = [offset_by_level[level] for level in levels]
    return groups


def _lazy_dataset(
    file: Path,
    variable: _Variable,
    grid: _Grid,
    levels: tuple[float, ...],
    offsets: dict[_Case, list[_Offset]],
) -> xr.Dataset:
    """One variable for the cases that share some levels, with a dask chunk for each message."""
    import dask.array

    values = dask.array.from_array(
        _MessageArray(file, grid, list(offsets.values())),
        chunks=(1, 1, -1, -1),
        name=False,  # spares dask the hashing of the array
        meta=np.empty((0, 0, 0, 0)),
    )
    coords: dict[str, Any] = {}
    for label in _Case._fields:
        coords[label] = ("message", np.array([getattr(case, label) for case in offsets]))
    coords["level"] = ("level", list(levels), {"units": "hPa"})
    coords["lat"] = grid.lat
    coords["lon"] = grid.lon

    dims = ("message", "level", "lat", "lon")
    ds = xr.Dataset({variable.name: (dims, values, {"units": variable.units})}, coords)
    hours = (ds["valid_time"] - ds["time"]) / np.timedelta64(1, "h")
    ds.coords["step"] = ("message", hours.values, {"units": "hours"})
    if variable.is_surface:
        return ds.isel(level=0, drop=True)
    return ds


class _MessageArray:
    """An array on (case, level, lat, lon) whose messages are decoded when it is sliced."""

    dtype = np.dtype("float32")
    ndim = 4

    def __init__(self, file: Path, grid: _Grid, offsets: list[list[_Offset]]) -> None:
        self._file = file
        self._grid = grid
        self._offsets = offsets  # by case, then by level
        self.shape = (len(offsets), len(offsets[0]), len(grid.lat), len(grid.lon))

    def __getitem__(self, key: tuple[Any, ...]) -> Array:
        n_cases, n_levels, *grid_shape = self.shape
        # Number the messages, and let NumPy work out which of them the key selects.
        all_numbers = np.arange(n_cases * n_levels).reshape(n_cases, n_levels)
        numbers = all_numbers[key[:2]]

        fields = np.full((np.size(numbers), *grid_shape), np.nan, self.dtype)
        for field, number in zip(fields, np.ravel(numbers).tolist(), strict=True):
            case, level = divmod(number, n_levels)
            field[self._grid.rows, self._grid.columns] = self._decode(self._offsets[case][level])
        fields = fields.reshape(*np.shape(numbers), *grid_shape)
        return fields[(..., *key[2:])]

    def _decode(self, offset: _Offset) -> Array:
        """The values of one message in the file's order, with NaN for those that are missing."""
        import cfgrib

        try:
            with _ECCODES_LOCK:
                message = cfgrib.FileStream(str(self._file), errors="raise")[offset]
                message["missingValue"] = _MISSING_VALUE
                values = np.asarray(message["values"])
        except Exception as error:  # ecCodes raises many kinds
            raise OSError(str(error)) from error
        return np.where(values == _MISSING_VALUE, np.nan, values)
