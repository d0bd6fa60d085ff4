"""GRIB as a list of messages, which need not fill any table of dates, steps and members."""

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
"""The attribute that says, by quantity, why a file's fields of it cannot be used."""

_WINDS = {"u": "u", "v": "v", "strf": "psi", "vo": "vorticity"}
_MASS = {"t": "temperature", "z": "geopotential", "gh": "geopotential"}
_SURFACE = ("sp", "z", "orog", "lsm")
WATER = ("q", "r", "t", "skt", "sst")
"""The `more` fields that a moist model can use."""
_PRESSURES = {"isobaricInhPa": 1.0, "isobaricInPa": 0.01}
_MISSING = 1e30
_LOCK = Lock()  # ecCodes keeps its setting for messages of several fields in a global
_LABELS = ("time", "valid_time", "number", "dataType", "stepType")


def open_grib(file: Path, title: str, with_mass: bool, more: Collection[str]) -> list[xr.Dataset]:
    """A lazy Dataset for each variable, grid and set of levels."""
    try:
        import cfgrib
    except (ImportError, RuntimeError) as error:
        raise InputError(
            f"{title} is GRIB, which needs xsv's extra 'grib': pip install cfgrib"
        ) from error

    aloft = _WINDS | (_MASS if with_mass else {}) | {name: name for name in more}
    # By variable and grid, then by labels: each level with the place of its message.
    found: dict[_Kind, dict[tuple[Any, ...], list[tuple[float, Any]]]] = defaultdict(
        lambda: defaultdict(list)
    )
    grids: dict[str, _Grid] = {}
    unusable: dict[str, str] = {}
    try:
        for place, message in cfgrib.FileStream(str(file), errors="raise").items():
            name, kind = message["shortName"].removeprefix("avg_"), message["typeOfLevel"]
            is_surface = with_mass and kind == "surface" and name in (*_SURFACE, *more)
            if not is_surface and name not in aloft:
                continue
            if reason := _objection(message, title, is_surface):
                # Divergence and vorticity stand for the winds.
                for quantity in ("u", "v") if name == "vo" else [aloft.get(name, name)]:
                    unusable.setdefault(quantity, reason)
            elif is_surface or kind in _PRESSURES:
                if (grid := message["md5GridSection"]) not in grids:
                    grids[grid] = _Grid.read(message)
                level = 0.0 if is_surface else message["level:float"] * _PRESSURES[kind]
                name = "skt" if is_surface and name == "t" else name
                cases = found[_Kind(name, message["units"], is_surface, grid)]
                cases[_labels(message)].append((level, place))
    except Exception as error:  # ecCodes raises many kinds
        raise InputError(
            f"cannot read {title} ({' '.join(str(error).split())[:200]}): {DAMAGED}"
        ) from error
    datasets = [xr.Dataset(attrs={UNUSABLE: unusable})]
    # Of one variable, a regional copy gives way to a global one.
    has_globe = {kind[:3] for kind in found if grids[kind.grid].is_global}
    for kind, cases in found.items():
        if grids[kind.grid].is_global or kind[:3] not in has_globe:
            datasets += _datasets(file, title, kind, grids[kind.grid], cases)
    return datasets


class _Kind(NamedTuple):
    name: str
    units: str
    is_surface: bool
    grid: str


def _objection(message: Any, title: str, is_surface: bool) -> str:
    """Why a field of a wanted name is of no use, if that is worth saying."""
    name, kind, grid = (message[key] for key in ("shortName", "typeOfLevel", "gridType"))
    if (
        kind not in (*_PRESSURES, "hybrid", "generalVerticalLayer", "generalVertical")
        and not is_surface
    ):
        return ""
    causes, remedies = [], []
    if grid == "sh":
        causes.append("spectral (spherical harmonics)")
        remedies.append("transform it to a grid, as `cdo dv2uv` and `cdo sp2gp` do")
    elif grid not in ("regular_ll", "regular_gg"):
        causes.append(
            f"not on a latitude-longitude grid, but on a projected, rotated or reduced one ({grid})"
        )
        remedies.append("regrid it to a regular or Gaussian grid, if it covers the globe")
    if kind not in _PRESSURES and not is_surface:
        causes.append(f"on model levels ({kind})")
        remedies.append("interpolate it to pressure levels, as `cdo ml2pl` does")
    return f"{name!r} in {title} is {' and '.join(causes)}; {', and '.join(remedies)}" * bool(
        causes
    )


def _labels(message: Any) -> tuple[Any, ...]:
    """The values of `_LABELS`. A mean over time is valid at its end."""

    def date(day: int, clock: int) -> np.datetime64:
        text = f"{day:08}{clock:04}"
        return np.datetime64(f"{text[:4]}-{text[4:6]}-{text[6:8]}T{text[8:10]}:{text[10:]}", "ns")

    dates = (date(message[f"{kind}Date"], message[f"{kind}Time"]) for kind in ("data", "validity"))
    words = (str(message.message_get(key, default="")) for key in _LABELS[3:])
    return (*dates, int(message.message_get("number", default=0)), *words)


@dataclass(frozen=True, eq=False)
class _Grid:
    """The axes of a grid, and where each of a message's values lies on them."""

    lat: Array
    lon: Array
    order: tuple[Array, Array]

    @classmethod
    def read(cls, message: Any) -> "_Grid":
        (lat, rows), (lon, columns) = (
            np.unique(np.round(message[key], 6), return_inverse=True)
            for key in ("latitudes", "longitudes")
        )
        return cls(lat, lon, (rows, columns))

    @property
    def is_global(self) -> bool:
        return bool(np.ptp(self.lat) > 150 and np.ptp(self.lon) > 300)


def _datasets(
    file: Path,
    title: str,
    kind: _Kind,
    grid: _Grid,
    cases: dict[tuple[Any, ...], list[tuple[float, Any]]],
) -> list[xr.Dataset]:
    import dask.array

    by_levels = defaultdict(list)
    for labels, messages in sorted(cases.items()):
        levels = tuple(sorted(level for level, _ in messages))
        if len(set(levels)) < len(levels):
            raise InputError(f"{title} holds {kind.name!r} twice for one level and time; keep one")
        by_levels[levels].append((labels, [dict(messages)[level] for level in levels]))
    datasets = []
    for levels, group in by_levels.items():
        reader = _Reader(file, grid, [places for _, places in group])
        values = dask.array.from_array(reader, (1, 1, -1, -1), name=False, meta=np.empty((0,) * 4))
        columns = zip(*(labels for labels, _ in group), strict=True)
        coords: dict[str, Any] = {
            n: ("message", np.array(v)) for n, v in zip(_LABELS, columns, strict=True)
        }
        ds = xr.Dataset(
            {kind.name: (("message", "level", "lat", "lon"), values, {"units": kind.units})},
            coords
            | {
                "level": ("level", list(levels), {"units": "hPa"}),
                "lat": grid.lat,
                "lon": grid.lon,
            },
        )
        hours = (ds["valid_time"] - ds["time"]) / np.timedelta64(1, "h")
        ds.coords["step"] = "message", hours.values, {"units": "hours"}
        datasets.append(ds.isel(level=0, drop=True) if kind.is_surface else ds)
    return datasets


class _Reader:
    """Messages by case and level, as an array that is decoded when it is sliced."""

    dtype, ndim = np.dtype("f4"), 4

    def __init__(self, file: Path, grid: _Grid, places: list[list[Any]]) -> None:
        self._file, self._grid, self._places = file, grid, places
        self.shape = len(places), len(places[0]), len(grid.lat), len(grid.lon)

    def __getitem__(self, key: tuple[Any, ...]) -> Array:
        import cfgrib

        index = np.arange(self.shape[0] * self.shape[1]).reshape(self.shape[:2])[key[:2]]
        fields = np.full((np.size(index), *self.shape[2:]), np.nan, self.dtype)
        for field, number in zip(fields, np.ravel(index).tolist(), strict=True):
            place = self._places[number // self.shape[1]][number % self.shape[1]]
            try:
                with _LOCK:
                    message = cfgrib.FileStream(str(self._file), errors="raise")[place]
                    message["missingValue"] = _MISSING
                    values = np.asarray(message["values"])
            except Exception as error:  # ecCodes raises many kinds
                raise OSError(str(error)) from error
            field[self._grid.order] = np.where(values == _MISSING, np.nan, values)
        return fields.reshape(*np.shape(index), *self.shape[2:])[(..., *key[2:])]
