"""The markers of observing sites, and the numbers written beside them."""

from collections.abc import Iterable
from typing import Any

import numpy as np

from xsv.linalg.operators import Array

_MARKERS = "o^sDvP"
_AREA_OF_ALL_MARKERS = 3000  # in square points
_SMALLEST_AREA = 4


def marker(index: int) -> str:
    """The shape that marks the network with this index."""
    return _MARKERS[index % len(_MARKERS)]


def marker_area(site_count: int, largest: float) -> float:
    """The area of a marker in square points. Markers shrink in a dense network."""
    return float(np.clip(_AREA_OF_ALL_MARKERS / max(site_count, 1), _SMALLEST_AREA, largest))


def write_beside(
    ax: Any, text: Any, place: Array, offset: tuple[float, float], **style: Any
) -> None:
    """Write some text at an offset, in points, from a place."""
    ax.annotate(text, place, offset, textcoords="offset points", **style)


def number_outward(ax: Any, numbers: Iterable[Any], places: Array) -> None:
    """Number some places (site, 2), each on the side that faces away from their middle.

    The sites of a flight form a loop, and so their numbers stay clear of the track.
    """
    if not len(places):
        return
    middle = np.nanmean(places, axis=0)
    for number, place in zip(numbers, places, strict=True):
        rightward, upward = place - middle
        angle = np.arctan2(upward, rightward)
        offset = 9 * np.cos(angle), 8 * np.sin(angle)
        write_beside(ax, number, place, offset, size=7, ha="center", va="center")
