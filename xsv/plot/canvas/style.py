"""Labels, legends and axes that all figures share."""

from __future__ import annotations

import re
from collections.abc import Iterable, Sequence
from typing import TYPE_CHECKING, Any

import numpy as np

from xsv.errors import InputError
from xsv.models.protocol import Attributes

if TYPE_CHECKING:
    from matplotlib.axes import Axes
    from matplotlib.figure import Figure

Title = str | Sequence[str] | None

MARKERS = "o^sDvP"

_UNIT_NAMES = {"degrees_north": "°N", "degrees_east": "°E"}
_SUPERSCRIPTS = str.maketrans("-0123456789", "⁻⁰¹²³⁴⁵⁶⁷⁸⁹")


def label(attrs: Attributes) -> str:
    """A name with its units, for an axis or a colour bar."""
    shown = units(attrs)
    return plain(attrs["long_name"]) + (f" ({shown})" if shown else "")


def units(attrs: Attributes) -> str:
    """Units with their powers raised; nothing for a pure number."""
    given = str(attrs.get("units", "1"))
    given = _UNIT_NAMES.get(given, given).replace("**", "")
    raised = re.sub(r"(?<=[A-Za-z])-?\d+", lambda power: power[0].translate(_SUPERSCRIPTS), given)
    return "" if given == "1" else plain(raised)


def longitude(value: float) -> str:
    """A longitude as east or west, whichever way it was counted."""
    east = round((value + 180) % 360 - 180, 1)
    return f"{abs(east):g}°" + ("" if east % 180 == 0 else "E" if east > 0 else "W")


def longitude_axis(ax: Axes) -> None:
    """Label plain axes from -180 to 180, wherever they are cut."""
    from matplotlib.ticker import MaxNLocator

    ax.xaxis.set_major_locator(MaxNLocator(6, steps=[1, 2, 3, 6, 10]))
    ax.xaxis.set_major_formatter(lambda x, _: f"{180 - (180 - x) % 360:g}".replace("-", "−"))
    ax.set_xlabel("longitude (°E)")


def latitude(value: float) -> str:
    """A latitude as north or south."""
    north = round(value, 1)
    return f"{abs(north):g}°" + ("N" if north > 0 else "S" if north else "")


def plain(text: object) -> str:
    """Text that matplotlib will not read as a formula."""
    return str(text).replace("$", r"\$")


def legend(ax: Axes, artists: Sequence[Any], names: Iterable[object], place: Any = "best") -> None:
    """A legend that shows every name as it is written."""
    shown = ax.legend(artists, [" "] * len(artists), loc=place, fontsize="small")
    # Set afterwards, because matplotlib drops a label that starts with an underscore.
    for text, name in zip(shown.get_texts(), names, strict=True):
        text.set_text(plain(name))


def degrees(ax: Axes) -> dict[str, Any]:
    """What tells cartopy's axes that positions are longitudes and latitudes; nothing for others."""
    if not hasattr(ax, "projection"):
        return {}
    from cartopy.crs import PlateCarree

    return {"transform": PlateCarree()}


def whole_ticks(axis: Any) -> None:
    """Put an axis's ticks on whole numbers."""
    from matplotlib.ticker import MaxNLocator

    axis.set_major_locator(MaxNLocator(integer=True))


class Drawing:
    """What a plot made: its `figure`, its `axes` in a flat list, and the `artists` in them."""

    def __init__(
        self,
        ax: Any,
        rows: int,
        columns: int,
        size: tuple[float, float],
        projections: Sequence[Any] | None = None,
    ) -> None:
        """Take the caller's axes, or make new ones of `size` inches, with a projection each."""
        if ax is None:
            from matplotlib import pyplot

            inches = (size[0] * columns, size[1] * rows + 0.4)
            figure = pyplot.figure(figsize=inches, layout="constrained")
            ax = [
                figure.add_subplot(rows, columns, place, projection=each)
                for place, each in enumerate(projections or [None] * (rows * columns), 1)
            ]
        if np.size(ax) != rows * columns:
            raise InputError(f"this figure needs {rows} x {columns} axes, and ax has {np.size(ax)}")
        self.axes: list[Any] = list(np.ravel(np.asarray(ax, object)))
        self.figure: Figure = self.axes[0].get_figure(root=True)
        self._earlier = self._drawn()

    @property
    def artists(self) -> list[Any]:
        """The contour sets, marks and lines, in order of their axes."""
        return [artist for artist in self._drawn() if artist not in self._earlier]

    def savefig(self, *args: Any, **kwargs: Any) -> None:
        """Save the figure, as matplotlib's `Figure.savefig` does."""
        self.figure.savefig(*args, **kwargs)

    def __repr__(self) -> str:
        return f"<Drawing: {len(self.artists)} artists in {len(self.axes)} axes>"

    def _drawn(self) -> list[Any]:
        return [artist for ax in self.axes for artist in (*ax.collections, *ax.lines)]


def titled(drawing: Drawing, title: Title) -> Drawing:
    """Apply `title=`: one for each panel in place of its own, or one above several."""
    if title is None:
        return drawing
    titles = [title] if isinstance(title, str) or not np.iterable(title) else list(title)
    if len(titles) == len(drawing.axes):
        for panel, text in zip(drawing.axes, titles, strict=True):
            panel.set_title(plain(text), loc="left")
    elif len(titles) == 1:
        drawing.axes[0].get_figure(root=False).suptitle(plain(titles[0]))
    else:
        raise InputError(f"give one title, or one for each of the {len(drawing.axes)} panels")
    return drawing
