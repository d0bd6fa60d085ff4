"""Converting the units that files state and people type.

CF files write units in the grammar of UDUNITS, such as "0.01 m s-1", which pint cannot parse. This
module splits such a text into terms, and asks pint only what each single name means.
"""

import math
import re
import sys
import unicodedata
from functools import cache, lru_cache
from typing import Any

import xarray as xr

from xsv.errors import InputError

# Spellings, in lower case, that pint does not know or reads otherwise. To pint, "mb" is a
# millibarn and "nm" a nanometre.
_SPELLINGS = {
    "hPa": ("hpa", "mb", "mbar", "mbars", "millibar", "millibars", "hectopascals"),
    "Pa": ("pa",),
    "kPa": ("kpa",),
    "knot": ("kt", "kts", "kn", "knot", "knots"),
    "kph": ("kph", "kmh"),
    "day": ("d",),
    "hour": ("h", "hr", "hrs"),
    "min": ("min", "mins"),
    "s": ("s", "sec", "secs"),
    "nautical_mile": ("nm", "nmi"),
    "km": ("km",),
    "dam": ("dam", "gpdm"),
    "m": ("m", "gpm"),
    "ft": ("ft",),
    "kg": ("kg",),
}
_PINT_NAMES = {spelling: name for name, spellings in _SPELLINGS.items() for spelling in spellings}

# A scale of temperature, in lower case: "k", "degc", "°f", "degrees_celsius".
_TEMPERATURE_SCALE = re.compile(
    r"""
    (?: ° | deg (?:rees?)? )? [\s_]*
    (?: (?P<kelvin>     k | kelvins? )
      | (?P<celsius>    c | celsius | centigrade )
      | (?P<fahrenheit> f | fahrenheit )
    )
    """,
    re.VERBOSE,
)
_KELVINS_PER_FAHRENHEIT = 5 / 9
_KELVINS_AT_ZERO_CELSIUS = 273.15
_KELVINS_AT_ZERO_FAHRENHEIT = 459.67 * 5 / 9

# Units whose zero is moved: "K @ 273.15", "K from 273.15".
_SHIFTED = re.compile(
    r"(?P<units> .*? ) \s* (?: @ | \bfrom\b ) \s* (?P<origin> [-+]? [\d.]+ )", re.VERBOSE
)

# One step through a product of units. "kg/(m s2)" has the terms "kg", "/", "(", "m", "s2", ")".
_TERM = re.compile(
    r"""
    \s*
    (?: (?P<divide> / | per\b )
      | (?P<open>   \( )
      | (?P<close>  \) )
      | (?P<number> (?: \d+\.?\d* | (?<!\w)\.\d+ )   # 100, 0.01, or .01 but not that of m.01
                    (?: [eE][-+]?\d+ )? )            # 1e-2
      | (?P<name>   [^\W\d]+ | % )                   # letters and underscores
      | \*(?!\*) | [.·]                              # a sign of multiplication, which is skipped
    )
    (?: \s* (?: \^ | \*\* ) \s* (?P<power> [-+]?\d{1,2} )         # s^-1, s**-1
      | (?<= [^\W\d] | \) ) (?P<bare_power> [-+]?\d{1,2} ) (?!\d) # s-1, (m/s)2
    )?
    """,
    re.VERBOSE,
)


def conversion(variable: xr.DataArray, units: str) -> float | None:
    """The factor that takes a variable to `units`, or None if the variable states no units."""
    stated = str(variable.attrs.get("units", "")).strip()
    if not stated:
        return None
    return unit_factor(stated, units, repr(variable.name))


def unit_factor(stated: str, units: str, what: str) -> float:
    """The factor from the stated units to `units`. `what` names the quantity in an error.

    For a temperature the factor is the size of a degree; `kelvins_at_zero` gives the offset.
    """
    text = unicodedata.normalize("NFKC", stated)  # turns "m²" into "m2" and "℃" into "°C"
    text = text.replace("\N{MINUS SIGN}", "-").strip()

    if units == "K":
        if shifted := _SHIFTED.fullmatch(text):
            text = shifted["units"]
        if scale := _TEMPERATURE_SCALE.fullmatch(text.lower()):
            return _KELVINS_PER_FAHRENHEIT if scale["fahrenheit"] else 1.0

    # pint is slow to load, so the commonest cases do without it.
    if _PINT_NAMES.get(text.lower(), text) == units:
        return 1.0
    if units == "m s-1" and text in ("m/s", "m s**-1"):
        return 1.0

    factor = _ratio(text, units)
    if not 0 < factor < math.inf:
        raise InputError(f"{what} has the units {stated!r}, which do not convert to {units}")
    return factor


def kelvins_at_zero(stated: str) -> float:
    """What to add to a temperature on some scale, once its degrees have the size of kelvins."""
    text = unicodedata.normalize("NFKC", stated).strip()
    if shifted := _SHIFTED.fullmatch(text):
        unshifted_zero = kelvins_at_zero(shifted["units"])
        return unshifted_zero + float(shifted["origin"]) * unit_factor(text, "K", "it")

    scale = _TEMPERATURE_SCALE.fullmatch(text.lower())
    if scale is None or scale["kelvin"]:
        return 0.0
    if scale["celsius"]:
        return _KELVINS_AT_ZERO_CELSIUS
    return _KELVINS_AT_ZERO_FAHRENHEIT


@lru_cache(maxsize=256)
def _ratio(stated: str, units: str) -> float:
    """How many of `units` make one of the stated units; NaN if the two do not convert."""
    try:
        ratio = _parse(stated) / _parse(units)
        return float(ratio.to("").magnitude)
    except Exception:  # pint raises many kinds
        return math.nan


def _parse(text: str) -> Any:
    """The pint Quantity that a text of units stands for."""
    text = _in_plain_spelling(text)
    one = _registry().Quantity(1.0)
    product = one
    direction = 1  # -1 after a "/", which divides by the next factor only
    enclosing = []  # the product and the direction outside each open bracket

    position = 0
    while position < len(text):
        term = _TERM.match(text, position)
        if term is None:
            raise ValueError(text)
        position = term.end()

        if term["divide"]:
            direction = -1
            continue
        if term["open"]:
            enclosing.append((product, direction))
            product = one
            direction = 1
            continue

        if term["close"]:
            factor = product
            product, direction = enclosing.pop()
        elif term["number"]:
            factor = float(term["number"])
        elif term["name"]:
            factor = _named_unit(term["name"])
        else:  # a sign of multiplication
            continue
        power = int(term["power"] or term["bare_power"] or 1)
        product = product * factor ** (direction * power)
        direction = 1
    return product


def _in_plain_spelling(text: str) -> str:
    """Units without the habits of writing that `_TERM` would misread."""
    text = re.sub(r"\{(.+?)\}", r"\1", text)  # s^{-1}, as in LaTeX
    text = re.sub(r"\^\((.*?)\)", r"^\1", text)  # s^(-1)
    text = re.sub(r"(?i)\bms(?=(\^|\*\*)?-1)", "m s", text)  # by ms-1 nobody means per millisecond
    text = re.sub(r"(?i)\b(nautical|geopotential)[ _]miles?", "nmi", text)
    return re.sub(r"(?i)\b(nautical|geopotential)[ _]met(er|re)s?", "m", text)


def _named_unit(name: str) -> Any:
    """One of a named unit, as a pint Quantity."""
    name = _PINT_NAMES.get(name.lower(), name)
    if name not in _registry():
        name = name.lower()  # "Meter", "PASCALS"
    return _registry().Quantity(1.0, name)


@cache
def _registry() -> Any:
    """A registry of pint units that is xsv's alone, so that the user's registry stays as it is."""
    import pint

    return pint.UnitRegistry()


def without_pint(data: Any) -> Any:
    """A Dataset or a DataArray with plain arrays in place of pint Quantities.

    The units of each Quantity go into the attribute `units`. Lazy data without Quantities stays
    unread.
    """
    if "pint" not in sys.modules:  # then nothing can be a Quantity
        return data
    if isinstance(data, xr.Dataset):
        arrays = list(data.data_vars.values())
    else:
        arrays = [data]

    if hasattr(data, "pint"):  # the accessor of pint-xarray, which also gives units to indexes
        arrays += [data[name] for name in data.xindexes]
        if any(_holds_quantity(array) for array in arrays):
            return data.pint.dequantify(format="D")
        return data

    if not any(_holds_quantity(array) for array in arrays):
        return data
    if isinstance(data, xr.Dataset):
        return data.assign({name: without_pint(array) for name, array in data.items()})
    quantity = data.data
    return data.copy(data=quantity.magnitude).assign_attrs(units=f"{quantity.units:D}")


def _holds_quantity(array: xr.DataArray) -> bool:
    """Whether the values of an array are a pint Quantity."""
    # Asking for `.data` would read a lazy array from its file. An empty slice has the same type.
    empty_slice = dict.fromkeys(array.dims, slice(0, 0))
    try:
        return hasattr(array.variable.isel(empty_slice).data, "magnitude")
    except Exception:  # some readers of files fail on an empty slice; a Quantity never does
        return False
