"""What the header of a network's table means. The rules are kept as data."""

import re
import unicodedata
from dataclasses import dataclass

from xsv.labelled.networks.columns import POSITION_NAMES

UNITS = {"level": "hPa", "x": "km", "z": "km", "time": "s", "correlation_length": "km"}

TIME_PARTS = {
    "time": ("time",),
    "lead": (
        "lead",
        "lead_time",
        "leadtime",
        "step",
        "forecast_hour",
        "forecast_period",
        "fhr",
        "tau",
        "offset",
        "elapsed",
    ),
    "datetime": ("datetime", "date_time", "timestamp", "valid", "epoch"),
    "date": ("date", "yyyymmdd"),
    "clock": ("clock", "time_of_day", "hhmm", "hhmmss", "zulu"),
    "year": ("year", "yyyy", "yr"),
    "month": ("month",),
    "day": ("day", "dd"),
    "hour": ("hour", "hh"),
    "minute": ("minute",),
    "second": ("second",),
}
_SIDE = ("hem", "hemi", "hemisphere", "dir", "direction", "ref", "sign")
_NAMES = {
    **POSITION_NAMES,
    "z": (*POSITION_NAMES["z"], "alt"),
    "flight_level": ("fl", "flight_level", "flightlevel", "flt_lvl"),
    "north_south": (
        "ns",
        "n_s",
        "lat_ns",
        *(f"{n}_{s}" for n in POSITION_NAMES["lat"] for s in _SIDE),
    ),
    "east_west": (
        "ew",
        "e_w",
        "we",
        "w_e",
        "lon_ew",
        *(f"{n}_{s}" for n in POSITION_NAMES["lon"] for s in _SIDE),
    ),
    "hemisphere": (*_SIDE[:3], "quadrant"),
    "variable": ("variable", "var", "parameter", "quantity"),
    "error": ("error", "err", "sigma", "std", "obs_error", "observation_error"),
    **TIME_PARTS,
    **{name: (name,) for name in ("correlation_length", "correlation_depth")},
    **{name: (name,) for name in ("departure", "site", "reduction", "fraction")},
}
_SUFFIXES = (
    *("deg", "degrees", "hpa", "pa", "mb", "mbar", "km", "m", "kt", "ft"),
    *("s", "sec", "seconds", "min", "minutes", "h", "hr", "hrs", "hours", "days"),
)
# Words round a time that do not change what it is.
_AROUND_TIME = re.compile(
    r"^(obs|observation|launch|release|drop|valid|sounding|report|utc|gmt)_(?=.)|(?<=.)_(utc|gmt|z)$"
)
_OF_TIME = {
    "time",
    "date",
    "datetime",
    "clock",
    "utc",
    "gmt",
    "lead",
    "hour",
    "hours",
    "timezone",
    "tz",
}
_LONGEST = 80


@dataclass(frozen=True)
class Heading:
    """What a header cell means, if anything, and the units that it states.

    The meaning "other time" is for what has to do with time, but cannot be used.
    """

    meaning: str | None
    units: str = ""

    @classmethod
    def read(cls, cell: str) -> "Heading":
        text = unicodedata.normalize("NFKC", cell[:_LONGEST]).lstrip("# ")
        name, units = re.fullmatch(r"(.*?)\s*(?:[(\[](.*)[)\]])?", text, re.DOTALL).groups("")  # type: ignore[union-attr]
        name = re.sub(r"[\s_/.-]+", "_", name.lower()).strip("_")
        stem, _, suffix = name.rpartition("_")
        if not units and suffix in _SUFFIXES and _meaning(name) is None:
            name, units = stem or "lead" * (suffix in ("hours", "hrs")), suffix
        if (meaning := _meaning(name)) is not None:
            return cls(meaning, units)
        if (meaning := _meaning(_AROUND_TIME.sub("", name))) in TIME_PARTS or name in (
            "utc",
            "gmt",
        ):
            return cls(meaning or "time", units or "UTC" * bool(re.search(r"utc|gmt|_z$", name)))
        is_of_time = not _OF_TIME.isdisjoint(name.split("_")) and name != "analysis_time"
        return cls("other time" if is_of_time else None, units)


def _meaning(name: str) -> str | None:
    return next((key for key, names in _NAMES.items() if name in names), None)


def is_header(cells: list[str]) -> bool:
    """Whether a row names the columns of a network."""
    meanings = {Heading.read(cell).meaning for cell in cells}
    return "x" in meanings or {"lat", "lon"} <= meanings or {"variable", "error"} <= meanings
