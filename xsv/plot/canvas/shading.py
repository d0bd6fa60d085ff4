"""Colours and contour lines, on any axes."""

from __future__ import annotations

from dataclasses import dataclass
from typing import TYPE_CHECKING, Any, Literal, NamedTuple

import numpy as np

from xsv.errors import InputError
from xsv.labelled.conventions.arguments import either, whole_number
from xsv.linalg.operators import Array

if TYPE_CHECKING:
    from matplotlib.axes import Axes
    from matplotlib.colors import Colormap
    from matplotlib.contour import QuadContourSet

Scale = Literal["signed", "positive", "range"]
"""How colours are laid out: about zero, rising from zero, or over the range of the values."""

# All three can be read with any of the common kinds of colour blindness.
_COLOUR_MAPS = {"signed": "RdBu_r", "positive": "YlOrRd", "range": "viridis"}
_COLOUR_COUNTS = {"signed": 20, "positive": 10, "range": 10}


class Mesh(NamedTuple):
    """What matplotlib contours: values (y, x), with their coordinates in the axes."""

    x: Array
    y: Array
    values: Array


def scale_of(values: Array) -> Scale:
    """The scale that suits a field of which nothing is known but its values."""
    low, high = np.nanmin(values), np.nanmax(values)
    has_both_signs = min(-low, high) > 1e-6 * max(-low, high)  # by more than rounding
    if has_both_signs or high <= 0:
        return "signed"
    if low < 0.3 * high:
        return "positive"
    return "range"  # the values lie far from zero, as temperatures in kelvin do


@dataclass(frozen=True)
class Shading:
    """The user's colour map, and count of colours or their edges. None leaves them to the scale."""

    cmap: Colormap | None = None
    levels: int | Array | None = None

    @classmethod
    def read(cls, cmap: Any, colour_levels: Any = None, levels: Any = None) -> Shading:
        """Check the user's arguments before anything is drawn. The last two mean the same."""
        from matplotlib import colormaps

        try:
            colour_map = None if cmap is None else colormaps.get_cmap(cmap)
        except (ValueError, TypeError, KeyError):
            raise InputError(f"cmap={cmap!r} is none of matplotlib's colour maps") from None
        spelling = "colour_levels" if levels is None else "levels"
        count_or_edges = either(colour_levels=colour_levels, levels=levels)
        return cls(colour_map, _read_levels(count_or_edges, spelling))

    def edges(self, scale: Scale, values: Array) -> Array:
        """The edges between the colours: round numbers that span some values."""
        from matplotlib.ticker import MaxNLocator

        if isinstance(self.levels, np.ndarray):
            return self.levels
        count = self.levels or _COLOUR_COUNTS[scale]
        locator = MaxNLocator(count, steps=[1, 2, 4, 5, 10], symmetric=scale == "signed")
        low, high = np.nanmin(values), np.nanmax(values)
        if scale == "range":
            return np.asarray(locator.tick_values(low, high))

        peak = float(max(-low, high)) or 1.0
        if scale == "signed":
            edges = np.asarray(locator.tick_values(-peak, peak))
        else:
            # A spline overshoots a maximum of 1 a little, which is not worth another colour.
            edges = np.asarray(locator.tick_values(0, 0.99 * peak))
        # An edge at zero would trace the noise wherever the field is weak.
        nonzero_edges = edges[np.abs(edges) > 1e-9 * peak]
        return nonzero_edges if len(nonzero_edges) > 1 else edges

    def colours(self, scale: Scale, shown: Array, span: Array) -> Colours:
        """The colours for the values that are `shown`. The edges cover the values in `span`."""
        edges = self.edges(scale, span)
        cmap = self.cmap or _COLOUR_MAPS[scale]
        return Colours(scale, edges, cmap, _ends_to_extend(shown, edges, scale))


class Colours(NamedTuple):
    """A colour for every value, which any number of panels may share."""

    scale: Scale
    edges: Array
    cmap: Colormap | str
    extend: str

    def fill(self, ax: Axes, mesh: Mesh, **options: Any) -> QuadContourSet:
        """Shade a mesh."""
        from matplotlib.colors import CenteredNorm

        norm = CenteredNorm(0, np.abs(self.edges).max()) if self.scale == "signed" else None
        return ax.contourf(
            *mesh, self.edges, cmap=self.cmap, norm=norm, extend=self.extend, **options
        )


def sign_lines(ax: Axes, mesh: Mesh, filled: QuadContourSet, **options: Any) -> None:
    """Draw thin lines between the colours, dashed where negative, so that grey print shows sign."""
    style: dict[str, Any] = {"colors": "k", "linewidths": 0.4, "negative_linestyles": "dashed"}
    ax.contour(*mesh, filled.levels, **style, **options)


def labelled_contours(ax: Axes, mesh: Mesh, interval: float | None) -> float | None:
    """Draw contours at an interval, by default a round one, and return the interval used.

    A uniform field gets no contours, and None is returned.
    """
    from matplotlib.ticker import MaxNLocator

    known = mesh.values[np.isfinite(mesh.values)]
    if not known.size or np.ptp(known) <= 1e-9 * np.abs(known).max():
        return None
    low, high = known.min(), known.max()
    if interval:
        levels = interval * np.arange(low // interval, high // interval + 2)
    else:
        levels = np.asarray(MaxNLocator(12, steps=[1, 2, 4, 5, 8, 10]).tick_values(low, high))
    interval = float(levels[1] - levels[0])

    lines = ax.contour(*mesh, levels, colors="0.15", linewidths=0.7, linestyles="solid", zorder=2.1)
    labels_are_short = np.abs(levels).max() < 1e5 and interval > 1e-2
    if labels_are_short:
        for text in ax.clabel(lines, levels[1::2], fmt="%g", fontsize=6.5, inline=False):
            text.set_in_layout(False)  # or a label at the edge would shrink the panel
    return interval


def _read_levels(levels: Any, spelling: str) -> int | Array | None:
    """A count of colours, or their edges. `spelling` is the argument's name, for a message."""
    if levels is None:
        return None
    if not np.ndim(levels):
        return whole_number(levels, spelling, 2)
    edges = np.asarray(levels)
    are_numbers = edges.ndim == 1 and edges.dtype.kind in "iuf" and np.isfinite(edges).all()
    if not are_numbers or len(edges) < 2 or (np.diff(edges.astype(float)) <= 0).any():
        raise InputError(
            f"{spelling} must be a count of colours or their rising edges, not {levels!r}; "
            "level= chooses the pressure"
        )
    return edges.astype(float)


def _ends_to_extend(values: Array, edges: Array, scale: Scale) -> str:
    """Which ends of the colour bar need a colour for the values beyond them."""
    # On a positive scale, the values below the first edge are left white.
    exceeds_below = np.nanmin(values) < edges[0] and scale != "positive"
    exceeds_above = np.nanmax(values) > edges[-1]
    if exceeds_below and exceeds_above:
        return "both"
    if exceeds_below:
        return "min"
    if exceeds_above:
        return "max"
    return "neither"
