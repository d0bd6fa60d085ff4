"""The figure and the axes that a plot draws in, and the titles that the user gives them."""

from __future__ import annotations

from collections.abc import Sequence
from typing import TYPE_CHECKING, Any

import numpy as np

from xsv.errors import InputError
from xsv.plot.canvas.style import escaped
from xsv.plot.canvas.titles import fit_titles

if TYPE_CHECKING:
    from matplotlib.figure import Figure

Title = str | Sequence[str] | None

_INCHES_FOR_TITLE = 0.4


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
            ax = _new_axes(rows, columns, size, projections)
        if np.size(ax) != rows * columns:
            raise InputError(f"this figure needs {rows} x {columns} axes, and ax has {np.size(ax)}")
        self.axes: list[Any] = list(np.ravel(np.asarray(ax, object)))
        self.figure: Figure = self.axes[0].get_figure(root=True)
        # What the caller had drawn in these axes already is no part of this drawing.
        self._earlier_artists = self._all_artists()

    @property
    def artists(self) -> list[Any]:
        """The contour sets, marks and lines, in order of their axes."""
        return [artist for artist in self._all_artists() if artist not in self._earlier_artists]

    def savefig(self, *args: Any, **kwargs: Any) -> None:
        """Save the figure, as matplotlib's `Figure.savefig` does."""
        self.figure.savefig(*args, **kwargs)

    def __repr__(self) -> str:
        return f"<Drawing: {len(self.artists)} artists in {len(self.axes)} axes>"

    def _all_artists(self) -> list[Any]:
        return [artist for ax in self.axes for artist in (*ax.collections, *ax.lines)]


def titled(drawing: Drawing, title: Title) -> Drawing:
    """Apply the user's `title=`, if there is one, and make all titles fit."""
    if title is not None:
        _set_titles(drawing, title)
    fit_titles(drawing.axes)
    return drawing


def _set_titles(drawing: Drawing, title: str | Sequence[str]) -> None:
    """Set a title for each panel, or a single title above several panels."""
    if isinstance(title, str) or not np.iterable(title):
        titles = [title]
    else:
        titles = list(title)

    if len(titles) == len(drawing.axes):
        for ax, text in zip(drawing.axes, titles, strict=True):
            ax.set_title(escaped(text), loc="left")
    elif len(titles) == 1:
        # The axes may lie in a subfigure, and then the title belongs to that subfigure.
        drawing.axes[0].get_figure(root=False).suptitle(escaped(titles[0]), wrap=True)
    else:
        raise InputError(f"give one title, or one for each of the {len(drawing.axes)} panels")


def _new_axes(
    rows: int, columns: int, panel_size: tuple[float, float], projections: Sequence[Any] | None
) -> list[Any]:
    from matplotlib import pyplot

    width, height = panel_size
    inches = (width * columns, height * rows + _INCHES_FOR_TITLE)
    figure = pyplot.figure(figsize=inches, layout="constrained")
    if not projections:
        projections = [None] * (rows * columns)
    return [
        figure.add_subplot(rows, columns, number, projection=projection)
        for number, projection in enumerate(projections, 1)
    ]
