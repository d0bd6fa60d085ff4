"""The part of a map or a section that the user asks to see with `extent=`."""

from collections.abc import Mapping, Sequence
from typing import Any, NamedTuple

import numpy as np

from xsv.errors import InputError
from xsv.labelled.conventions.arguments import is_number
from xsv.labelled.space.regions import round_width


class Extent(NamedTuple):
    """The four ends of a figure's axes. An end that the user left open is NaN."""

    left: float
    right: float
    bottom: float
    top: float


MAP_DIMS = ("lon", "lat")
WHOLE_GLOBE = Extent(-180.0, 180.0, -90.0, 90.0)
_ALL_OPEN = Extent(np.nan, np.nan, np.nan, np.nan)


def read_extent(extent: Any, dims: tuple[str, str] = MAP_DIMS) -> Extent | None:
    """Check an extent: four numbers, a mapping of dimensions to slices, or the word "global".

    `dims` names the horizontal and the vertical axis of the figure.
    """
    if extent is None:
        return None
    is_map = dims == MAP_DIMS
    whole = WHOLE_GLOBE if is_map else _ALL_OPEN

    ends = extent
    if isinstance(extent, str) and extent == "global":
        ends = whole
    elif isinstance(extent, Mapping) and set(extent) <= set(dims):
        ends = _ends_of_slices([extent.get(dim, slice(None)) for dim in dims], whole)
    if np.ndim(ends) != 1 or len(ends) != 4 or not all(map(is_number, ends)):
        raise InputError(
            f"extent must be the two ends along {dims[0]} and then along {dims[1]}, or a mapping "
            f"of those to slices, not {extent!r}"
        )

    left, right, bottom, top = map(float, ends)
    if left == right or bottom == top or np.isinf(ends).any():
        raise InputError(f"extent={extent!r} has no width or no height, or no end")
    if not is_map:
        return Extent(left, right, bottom, top)
    if np.isnan(ends).any() or max(abs(bottom), abs(top)) > 90:
        raise InputError(f"extent={extent!r} must be (west, east, south, north), within ±90°N")
    # The map runs eastward from its left end, over the date line if need be.
    return Extent(left, left + round_width(left, right, 360), min(bottom, top), max(bottom, top))


def completed(extent: Extent | None, default: Extent) -> Extent:
    """The user's extent, with the default at each end that the user left open."""
    if extent is None:
        return default
    return Extent(*np.where(np.isnan(extent), default, extent).tolist())


def set_limits(ax: Any, extent: Extent, *, increases_downward: bool) -> None:
    """Show an extent in plain axes."""
    heights = sorted([extent.bottom, extent.top], reverse=increases_downward)
    ax.set(xlim=(extent.left, extent.right), ylim=heights)


def _ends_of_slices(slices: Sequence[Any], whole: Extent) -> list[Any] | None:
    """The four ends of two slices, or None if they are not slices."""
    ends = []
    for span in slices:
        if not (hasattr(span, "start") and hasattr(span, "stop")):
            return None
        ends += [span.start, span.stop]
    return [default if end is None else end for end, default in zip(ends, whole, strict=True)]
