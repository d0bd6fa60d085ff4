"""The wording of labels, and the legends and ticks that all figures share."""

from __future__ import annotations

import re
import textwrap
from collections.abc import Iterable, Sequence
from typing import TYPE_CHECKING, Any

from xsv.errors import InputError
from xsv.models.protocol import Attributes

if TYPE_CHECKING:
    from matplotlib.axes import Axes

_UPRIGHT_CHARACTERS = 42  # so many fit beside a panel that is 3 inches high
_UNIT_SYMBOLS = {"degrees_north": "°N", "degrees_east": "°E"}
_POWER = re.compile(r"(?<=[A-Za-z])-?\d+")  # such as the -1 of "m s-1"
_SUPERSCRIPTS = str.maketrans("-0123456789", "⁻⁰¹²³⁴⁵⁶⁷⁸⁹")


def escaped(text: object) -> str:
    """Text that matplotlib will not read as a formula."""
    return str(text).replace("$", r"\$")


def label(attrs: Attributes) -> str:
    """The long name of a quantity with its units, for an axis or a colour bar."""
    name = escaped(attrs["long_name"])
    unit_text = units(attrs)
    return f"{name} ({unit_text})" if unit_text else name


def upright_label(attrs: Attributes) -> str:
    """A `label` in lines that are short enough to run up the side of a panel."""
    return textwrap.fill(label(attrs), _UPRIGHT_CHARACTERS)


def units(attrs: Attributes) -> str:
    """The units of a quantity with their powers raised. They are empty for a pure number."""
    text = str(attrs.get("units", "1"))
    text = _UNIT_SYMBOLS.get(text, text).replace("**", "")
    if text == "1":
        return ""
    return escaped(_POWER.sub(lambda power: power[0].translate(_SUPERSCRIPTS), text))


def latitude_words(value: float) -> str:
    """A latitude as degrees north or south."""
    north = round(value, 1)
    if north == 0:
        return "0°"
    hemisphere = "N" if north > 0 else "S"
    return f"{abs(north):g}°{hemisphere}"


def longitude_words(value: float) -> str:
    """A longitude as degrees east or west, whichever way it was counted."""
    east = round((value + 180) % 360 - 180, 1)
    if east % 180 == 0:  # Greenwich and the date line are neither east nor west
        return f"{abs(east):g}°"
    hemisphere = "E" if east > 0 else "W"
    return f"{abs(east):g}°{hemisphere}"


def label_longitudes(ax: Axes) -> None:
    """Make the ticks of a plain x axis read from -180 to 180, wherever the axis starts."""
    from matplotlib.ticker import MaxNLocator

    def tick_text(longitude: float, _: float) -> str:
        east = 180 - (180 - longitude) % 360  # the date line reads 180, and not -180
        return f"{east:g}".replace("-", "−")

    ax.xaxis.set_major_locator(MaxNLocator(6, steps=[1, 2, 3, 6, 10]))
    ax.xaxis.set_major_formatter(tick_text)
    ax.set_xlabel("longitude (°E)")


def whole_ticks(axis: Any) -> None:
    """Put the ticks of an axis on whole numbers."""
    from matplotlib.ticker import MaxNLocator

    axis.set_major_locator(MaxNLocator(integer=True))


def zero_line(ax: Axes) -> None:
    """Draw a faint horizontal line at zero."""
    ax.axhline(0, color="0.5", linewidth=0.6)


def legend(ax: Axes, artists: Sequence[Any], names: Iterable[object], place: Any = "best") -> None:
    """Draw a legend that shows every name as it is written."""
    # The names are set afterwards, because matplotlib drops a label that starts with an underscore.
    blanks = [" "] * len(artists)
    box = ax.legend(artists, blanks, loc=place, fontsize="small")
    for text, name in zip(box.get_texts(), names, strict=True):
        text.set_text(escaped(name))


def has_projection(ax: Axes) -> bool:
    """Whether some axes are cartopy's, as opposed to matplotlib's plain axes."""
    return hasattr(ax, "projection")


def refuse_projection(ax: Axes) -> None:
    """Refuse cartopy's axes, for a figure that is no map."""
    if has_projection(ax):
        raise InputError("this figure is no map, so it cannot be drawn on cartopy axes")


def in_degrees(ax: Axes) -> dict[str, Any]:
    """The option that tells cartopy's axes that x and y are longitude and latitude.

    Plain axes need no such option.
    """
    if not has_projection(ax):
        return {}
    from cartopy.crs import PlateCarree

    return {"transform": PlateCarree()}
