"""The key to the colours of one panel, or of several that share them."""

import textwrap
from collections.abc import Sequence
from typing import Any

import numpy as np

_MOST_TICKS = 9
_POINTS_FOR_POWER = 10
_CHARACTERS_BELOW = 72  # so many fit below a panel that is 6 inches wide


def colour_bar(axes: Sequence[Any], filled: Any, text: str, *, below: bool = False) -> None:
    """Draw one key beside or below some panels, for the shading `filled` of any of them.

    Panels that do not lie together get a copy each, since one bar would seem to serve others too.
    """
    block = _block_shape(axes)
    if block is None:
        for ax in axes:
            colour_bar([ax], filled, text, below=below)
        return

    # Matplotlib takes the gap and the length as shares of the whole block of panels.
    rows, columns = block
    options: dict[str, Any] = {"pad": 0.03 / columns, "aspect": 20 * rows}
    if below:
        options = {"location": "bottom", "pad": 0.03 / rows, "shrink": 0.8 / columns, "aspect": 35}
        text = "\n".join(textwrap.fill(line, _CHARACTERS_BELOW) for line in text.split("\n"))
    parents = axes[0] if len(axes) == 1 else axes
    bar = axes[0].figure.colorbar(filled, ax=parents, label=text, **options)
    _set_ticks(bar, np.asarray(filled.levels))
    bar.formatter.set_locs(bar.get_ticks())
    if below and bar.formatter.get_offset():  # a long label would run into the power of ten
        bar.ax.xaxis.labelpad += _POINTS_FOR_POWER


def _block_shape(axes: Sequence[Any]) -> tuple[int, int] | None:
    """The rows and columns of the rectangle that some axes fill, or None if they fill none."""
    if len(axes) == 1:
        return 1, 1
    cells = [ax.get_subplotspec() for ax in axes]
    if any(cell is None or cell.get_gridspec() is not cells[0].get_gridspec() for cell in cells):
        return None
    rows = int(np.ptp([row for cell in cells for row in cell.rowspan])) + 1
    columns = int(np.ptp([column for cell in cells for column in cell.colspan])) + 1
    return (rows, columns) if rows * columns == len(axes) else None


def _set_ticks(bar: Any, edges: Any) -> None:
    from matplotlib.ticker import MaxNLocator

    if len(edges) > _MOST_TICKS and np.allclose(edges, -edges[::-1]):
        # Matplotlib would tick every second or third edge, which is lopsided about zero.
        locator = MaxNLocator(_MOST_TICKS, steps=[1, 2, 5, 10])
        ticks = np.asarray(locator.tick_values(edges[0], edges[-1]))
        bar.set_ticks(ticks[np.abs(ticks) <= edges[-1] * (1 + 1e-9)].tolist())
    bar.formatter.set_powerlimits((-3, 5))
