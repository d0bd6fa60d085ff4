"""Evenly spaced soundings, which stand in for a routine observing network."""

from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np
import xarray as xr
from numpy.typing import ArrayLike

from xsv._limits import require_memory
from xsv.errors import InputError
from xsv.labelled.conventions.arguments import positive
from xsv.labelled.space.great_circles import RADIUS
from xsv.labelled.space.regions import round_width
from xsv.linalg.operators import Array
from xsv.methods.assimilation.soundings import NUMBERS_PER_SITE, Span, soundings, span_ends

_KM_PER_DEGREE = np.radians(RADIUS)

_LARGEST_BAND = 4.5e6
"""The area in km² of a band round the equator that is one degree wide."""


def sounding_grid(
    spacing: float,
    *,
    lat: Span = (-90, 90),
    lon: Span = (0, 360),
    x: Span | None = None,
    levels: ArrayLike | None = None,
    layer: Span | None = None,
    variables: str | Sequence[str] | None = None,
    errors: Mapping[str, ArrayLike] | None = None,
    time: Any = None,
    **columns: Any,
) -> xr.Dataset:
    """Evenly spaced soundings that fill a box, one at the centre of each cell.

    Parameters
    ----------
    spacing
        The distance between soundings in km, adjusted so that whole cells fit.
    lat, lon
        The box on the sphere; by default the globe. Rows nearer a pole have fewer soundings.
    x
        The stretch of an Eady channel to fill, in place of `lat` and `lon`.
    levels
        Where each sounding reports. The default is 200, 500 and 800 hPa, or every km from 0 to 10.
    layer
        Keep only the levels between these two, ends included.
    variables
        What is observed. The default is the wind and the temperature.
    errors
        Standard deviations by variable, each a number or one for each level. The defaults are a
        radiosonde's.
    time
        How long after the analysis the soundings are made, or their date.
    **columns
        Any other keyword becomes a column of the network, and takes one value or one for each
        site. `correlation_length` and `correlation_depth` correlate the errors, as in `network`.
        Any other column, such as `platform="sonde"`, is only a label.

    Returns
    -------
    xarray.Dataset
        A network.

    Examples
    --------
    >>> xsv.sounding_grid(1000, lat=(30, 60), lon=(-60, 0)).sizes["obs"]
    126
    """
    sites = even_sites(positive(spacing, "spacing"), lat, lon, x)
    return soundings(
        levels=levels,
        layer=layer,
        variables=variables,
        errors=errors,
        time=time,
        **sites,
        **columns,
    )


def even_sites(
    spacing: float, lat: Span = (-90, 90), lon: Span = (0, 360), x: Span | None = None
) -> dict[str, Any]:
    """Sites about `spacing` km apart: their `x` if a range of x is given, else `lat` and `lon`."""
    if x is not None:
        return _sites_in_channel(spacing, x)
    return _sites_on_sphere(spacing, lat, lon)


def _sites_in_channel(spacing: float, x: Span) -> dict[str, Array]:
    start, stop = span_ends(x, "x")
    _require_room(abs(stop - start) / spacing, spacing)
    if stop < start:
        raise InputError("x must ascend; to cross the channel's seam, join two grids")
    return {"x": _cell_centres(start, stop - start, 1.0, spacing)}


def _sites_on_sphere(spacing: float, lat: Span, lon: Span) -> dict[str, Array]:
    south, north = sorted(span_ends(lat, "lat"))
    _require_room((north - south) * _LARGEST_BAND / spacing**2, spacing)
    west, east = span_ends(lon, "lon")
    width = round_width(west, east, 360)

    row_latitudes = _cell_centres(south, north - south, _KM_PER_DEGREE, spacing)
    rows = []
    for latitude in row_latitudes:
        km_per_degree = _KM_PER_DEGREE * np.cos(np.radians(latitude))
        rows.append(_cell_centres(west, width, km_per_degree, spacing))
    row_lengths = [len(row) for row in rows]
    return {"lat": np.repeat(row_latitudes, row_lengths), "lon": np.concatenate(rows)}


def _cell_centres(start: float, width: float, km_per_unit: float, spacing: float) -> Array:
    """The centres of equal cells, each about `spacing` km wide, that fill a coordinate's range."""
    count = max(1, round(abs(width) * km_per_unit / spacing))
    return start + (np.arange(count) + 0.5) * width / count


def _require_room(site_count: float, spacing: float) -> None:
    require_memory(
        NUMBERS_PER_SITE * site_count,
        task=f"a grid {spacing:g} km apart",
        remedy="widen the spacing",
    )
