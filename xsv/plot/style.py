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

_UNIT_NAMES = {"degrees_north": "°N", "degrees_east": "°E"}
_SUPERSCRIPTS = str.maketrans("-0123456789", "⁻⁰¹²³⁴⁵⁶⁷⁸⁹")


def label(attrs: Attributes) -> str:
    """A name with its units, for an axis or a colour bar."""
    units = str(attrs.get("units", "1"))
    units = _UNIT_NAMES.get(units, units)
    raised = re.sub(r"(?<=[A-Za-z])-?\d+", lambda power: power[0].translate(_SUPERSCRIPTS), units)
    return plain(attrs["long_name"] + ("" if units == "1" else f" ({raised})"))


def plain(text: object) -> str:
    """Text that matplotlib will not read as a formula."""
    return str(text).replace("$", r"\$")


def legend(ax: Axes, artists: Sequence[Any], names: Iterable[object]) -> None:
    """A legend that shows every name as it is written."""
    shown = ax.legend(artists, [" "] * len(artists), loc="best", fontsize="small")
    # Set afterwards, because matplotlib drops a label that starts with an underscore.
    for text, name in zip(shown.get_texts(), names, strict=True):
        text.set_text(plain(name))


def whole_ticks(axis: Any) -> None:
    """Put an axis's ticks on whole numbers."""
    from matplotlib.ticker import MaxNLocator

    axis.set_major_locator(MaxNLocator(integer=True))


def subplots(ax: Any, rows: int, columns: int, size: tuple[float, float]) -> tuple[Figure, Any]:
    """The caller's axes, or new ones of `size` inches each, as an array of rows and columns."""
    if ax is None:
        from matplotlib import pyplot

        inches = (size[0] * columns, size[1] * rows + 0.4)
        return pyplot.subplots(rows, columns, figsize=inches, layout="constrained", squeeze=False)
    if np.size(ax) != rows * columns:
        raise InputError(f"this figure needs {rows} x {columns} axes, and ax has {np.size(ax)}")
    grid = np.reshape(np.asarray(ax, object), (rows, columns))
    return grid[0, 0].get_figure(root=True), grid
