"""What one cell of the header of a network's table means. The rules are kept as data.

A *title* is the text of the cell, such as "Pressure (Pa)". Its *meaning* is xsv's word for what
the column holds, here "level".
"""

import re
import unicodedata
from dataclasses import dataclass

from xsv.labelled.conventions.roles import USUAL_NAMES
from xsv.labelled.networks.columns import POSITION_NAMES

UNITS = {"level": "hPa", "x": "km", "z": "km", "time": "s", "correlation_length": "km"}
"""The units that `write_csv` states in a header, and to which other units are converted."""

TIME_PARTS = {
    "time": USUAL_NAMES["time"],  # a lead, a date or a time of day; the cells decide which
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
"""The meanings of the columns that together give a row's time, and the names of each."""

OTHER_TIME = "other time"
"""The meaning of a column such as "local_time", which has to do with time but cannot be used."""

HEMISPHERE_COLUMNS = {"north_south": "NS", "east_west": "EW", "hemisphere": "NSEW"}
"""The meanings of the columns that give a position's hemisphere, and the letters of each."""


def _hemisphere_names(axis: str) -> list[str]:
    """Names such as "lat_dir" and "latitude_hemisphere"."""
    endings = ("hem", "hemi", "hemisphere", "dir", "direction", "ref", "sign")
    return [f"{name}_{ending}" for name in POSITION_NAMES[axis] for ending in endings]


# Each meaning with its names, which are in lower case and have underscores between words.
_NAMES = {
    **POSITION_NAMES,
    "z": (*POSITION_NAMES["z"], "alt"),  # an abbreviation that only tables use
    "flight_level": ("fl", "flight_level", "flightlevel", "flt_lvl"),
    "north_south": ("ns", "n_s", "lat_ns", *_hemisphere_names("lat")),
    "east_west": ("ew", "e_w", "we", "w_e", "lon_ew", *_hemisphere_names("lon")),
    "hemisphere": ("hem", "hemi", "hemisphere", "quadrant"),
    "variable": ("variable", "var", "parameter", "quantity"),
    "error": ("error", "err", "sigma", "std", "obs_error", "observation_error"),
    **TIME_PARTS,
    "correlation_length": ("correlation_length",),
    "correlation_depth": ("correlation_depth",),
    "departure": ("departure",),
    "site": ("site",),
    "reduction": ("reduction",),
    "fraction": ("fraction",),
    "singular_vectors": ("singular_vectors",),
}

# Units that may end a name without brackets, as in "p_Pa" and "time_days".
_UNIT_SUFFIXES = (
    *("deg", "degrees", "hpa", "pa", "mb", "mbar", "km", "m", "kt", "ft"),
    *("s", "sec", "seconds", "min", "minutes", "h", "hr", "hrs", "hours", "days"),
)

# "Latitude (°N)", "level [hPa]", or a name alone.
_NAME_AND_UNITS = re.compile(
    r"(?P<name> .*? ) \s* (?: [(\[] (?P<units> .* ) [)\]] )?", re.VERBOSE | re.DOTALL
)

# Words round the name of a time that do not change its meaning.
_WORDS_ROUND_TIME = re.compile(
    r"""
      ^ (obs|observation|launch|release|drop|valid|sounding|report|utc|gmt) _ (?=.)  # launch_time
    | (?<=.) _ (utc|gmt|z) $                                                         # time_utc
    """,
    re.VERBOSE,
)

# A name that is not known, but has one of these words in it, means `OTHER_TIME`.
_WORDS_OF_TIME = {
    *("time", "date", "datetime", "clock", "lead", "hour", "hours"),
    *("utc", "gmt", "timezone", "tz"),
}

# Every row is tried as the header, and the patterns are slow on a very long cell.
_LONGEST_TITLE = 80


@dataclass(frozen=True)
class Heading:
    """The meaning of a title, or None if it has none, and the units that the title states."""

    meaning: str | None
    units: str = ""

    @classmethod
    def read(cls, title: str) -> "Heading":
        """The heading that a cell of the header gives."""
        name, units = _name_and_units(title)
        meaning = _meaning(name)
        if meaning is not None:
            return cls(meaning, units)

        if name in ("utc", "gmt"):
            meaning = "time"
        else:
            meaning = _meaning(_WORDS_ROUND_TIME.sub("", name))
        if meaning in TIME_PARTS:
            if not units and re.search(r"utc|gmt|_z$", name):
                units = "UTC"
            return cls(meaning, units)

        # The time of the analysis does not bear on when a row is observed.
        if name != "analysis_time" and _WORDS_OF_TIME.intersection(name.split("_")):
            return cls(OTHER_TIME, units)
        return cls(None, units)


def _name_and_units(title: str) -> tuple[str, str]:
    """A title as a name in the style of `_NAMES`, and its units, which may be empty."""
    title = unicodedata.normalize("NFKC", title[:_LONGEST_TITLE])
    parts = _NAME_AND_UNITS.fullmatch(title.lstrip("# "))  # a header may be marked as a comment
    assert parts is not None  # the pattern matches any text
    name = re.sub(r"[\s_/.-]+", "_", parts["name"].lower()).strip("_")
    if parts["units"]:
        return name, parts["units"]

    stem, _, suffix = name.rpartition("_")
    if suffix not in _UNIT_SUFFIXES or _meaning(name) is not None:  # "n_s" is not in seconds
        return name, ""
    if name in ("hours", "hrs"):
        return "lead", suffix
    return stem, suffix


def _meaning(name: str) -> str | None:
    for meaning, names in _NAMES.items():
        if name in names:
            return meaning
    return None


def is_header(cells: list[str]) -> bool:
    """Whether a row names the columns of a network."""
    meanings = {Heading.read(cell).meaning for cell in cells}
    return "x" in meanings or {"lat", "lon"} <= meanings or {"variable", "error"} <= meanings
