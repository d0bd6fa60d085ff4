"""Colours and contour lines, on any axes."""

from __future__ import annotations

from dataclasses import dataclass
from typing import TYPE_CHECKING, Any, Literal

import numpy as np

from xsv.errors import InputError
from xsv.labelled.conventions.arguments import whole_number
from xsv.linalg.operators import Array

if TYPE_CHECKING:
    from matplotlib.axes import Axes
    from matplotlib.colors import Colormap
    from matplotlib.contour import QuadContourSet

Scale = Literal["signed", "positive", "range"]
"""Centred on zero, rising from white at zero, or from the least value to the greatest."""

# All three are told apart with any of the common kinds of colour blindness.
_COLOURS = {"signed": "RdBu_r", "positive": "YlOrRd", "range": "viridis"}
_STEPS = [1, 2, 4, 5, 10]


def scale_of(values: Array) -> Scale:
    """The scale that suits a field of which nothing else is known."""
    low, high = np.nanmin(values), np.nanmax(values)
    if min(-low, high) > 1e-6 * max(-low, high) or high <= 0:
        return "signed"
    return "positive" if low < 0.3 * high else "range"


@dataclass(frozen=True)
class Shading:
    """A user's `cmap` and `levels`, either of which may be left to the scale."""

    cmap: Colormap | None = None
    levels: int | Array | None = None

    @classmethod
    def read(cls, cmap: Any, levels: Any) -> Shading:
        """Check both before anything is drawn."""
        from matplotlib import colormaps

        try:
            colours = None if cmap is None else colormaps.get_cmap(cmap)
        except (ValueError, TypeError, KeyError):
            raise InputError(f"cmap={cmap!r} is none of matplotlib's colour maps") from None
        if levels is None or not np.ndim(levels):
            return cls(colours, None if levels is None else whole_number(levels, "levels", 2))
        edges = np.asarray(levels)
        is_numbers = edges.ndim == 1 and edges.dtype.kind in "iuf" and np.isfinite(edges).all()
        if not is_numbers or len(edges) < 2 or (np.diff(edges.astype(float)) <= 0).any():
            raise InputError(
                f"levels must be a count of colours or their rising edges, not {levels!r}; "
                "level= chooses the pressure"
            )
        return cls(colours, edges.astype(float))

    def edges(self, scale: Scale, values: Array) -> Array:
        """Round values that span a field. The zero line is left out."""
        from matplotlib.ticker import MaxNLocator

        if isinstance(self.levels, np.ndarray):
            return self.levels
        low, high = np.nanmin(values), np.nanmax(values)
        peak = float(max(-low, high)) or 1.0
        locator = MaxNLocator(
            self.levels or (20 if scale == "signed" else 10),
            steps=_STEPS,
            symmetric=scale == "signed",
        )
        if scale == "range":
            return np.asarray(locator.tick_values(low, high))
        # A spline overshoots a maximum of 1 a little, which is not worth a colour.
        span = (-peak, peak) if scale == "signed" else (0, 0.99 * peak)
        edges = np.asarray(locator.tick_values(*span))
        inner = edges[np.abs(edges) > 1e-9 * peak]
        return inner if len(inner) > 1 else edges

    def fill(
        self,
        ax: Axes,
        grid: tuple[Array, Array, Array],
        scale: Scale,
        *,
        span: Array | None = None,
        **options: Any,
    ) -> QuadContourSet:
        """Shade x, y and values, in colours that cover them or else `span`."""
        from matplotlib.colors import CenteredNorm

        values = grid[2]
        edges = self.edges(scale, values if span is None else span)
        below = np.nanmin(values) < edges[0] and scale != "positive"
        extend = ("neither", "min", "max", "both")[
            int(below) + 2 * int(np.nanmax(values) > edges[-1])
        ]
        norm = CenteredNorm(0, np.abs(edges).max()) if scale == "signed" else None
        return ax.contourf(
            *grid, edges, cmap=self.cmap or _COLOURS[scale], norm=norm, extend=extend, **options
        )


def sign_lines(
    ax: Axes, grid: tuple[Array, Array, Array], filled: QuadContourSet, **options: Any
) -> None:
    """Thin lines between the colours, dashed where negative, so that the sign shows in grey."""
    style: dict[str, Any] = {"colors": "k", "linewidths": 0.4, "negative_linestyles": "dashed"}
    ax.contour(*grid, filled.levels, **(style | options))


def isolines(ax: Axes, grid: tuple[Array, Array, Array], interval: float | None) -> float | None:
    """Labelled contours of the basic state, and their interval; none if it is uniform."""
    from matplotlib.ticker import MaxNLocator

    known = grid[2][np.isfinite(grid[2])]
    if not known.size or np.ptp(known) <= 1e-9 * np.abs(known).max():
        return None
    edges = np.asarray(
        MaxNLocator(12, steps=[1, 2, 4, 5, 8, 10]).tick_values(known.min(), known.max())
    )
    if interval:
        edges = interval * np.arange(known.min() // interval, known.max() // interval + 2)
    lines = ax.contour(*grid, edges, colors="0.15", linewidths=0.7, linestyles="solid", zorder=2.1)
    if np.abs(edges).max() < 1e5 and edges[1] - edges[0] > 1e-2:
        for text in ax.clabel(lines, edges[1::2], fmt="%g", fontsize=6.5, inline=False):
            text.set_in_layout(False)
    return float(edges[1] - edges[0])


def colour_bar(ax: Axes, filled: QuadContourSet, text: str, **options: Any) -> None:
    """The key to some shading."""
    from matplotlib.ticker import MaxNLocator

    bar = ax.figure.colorbar(filled, ax=ax, label=text, pad=0.03, **options)
    edges = np.asarray(filled.levels)
    if len(edges) > 9 and np.allclose(edges, -edges[::-1]):
        ticks = np.asarray(MaxNLocator(9, steps=[1, 2, 5, 10]).tick_values(edges[0], edges[-1]))
        bar.set_ticks(ticks[np.abs(ticks) <= edges[-1] * (1 + 1e-9)].tolist())
    bar.formatter.set_powerlimits((-3, 5))  # type: ignore[attr-defined]


def interior(values: Array) -> Array:
    """Potential vorticity without the sheets on the lids, unless it lies on those alone.

    They grow with the resolution, and would leave the rest one colour.
    """
    inner = values[1:-1]
    return inner if np.abs(inner).max(initial=0) > 1e-6 * np.abs(values).max() else values
