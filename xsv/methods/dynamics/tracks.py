"""Following a cyclone through forecasts."""

import numpy as np
import xarray as xr

from xsv.errors import InputError
from xsv.labelled.conventions.arguments import positive
from xsv.labelled.conventions.attributes import described, finish
from xsv.labelled.conventions.times import Clock
from xsv.labelled.flow.flow import is_whole, read_flows
from xsv.labelled.space import geometry, great_circles
from xsv.labelled.space.great_circles import apart, degrees, position
from xsv.linalg.operators import Array

_SIGMA = 0.85
_WEAKEST = 1e-5
"""In s-1: the least cyclonic vorticity that counts as a cyclone."""
_SWERVE = 60 / 3600
"""In km s-1: a centre that strays faster from its course has jumped to another vortex."""
_LONGEST_GAP = 12 * 3600.0


def cyclone_track(ds: xr.Dataset, start: tuple[float, float], *, radius: float = 500) -> xr.Dataset:
    """The centre of a cyclone in a flow, a forecast or an ensemble of the primitive equations.

    The centre is the centroid of the squared cyclonic vorticity near σ = 0.85, under a window that
    moves with it. So it lies between grid points, and changes smoothly with the flow.

    Parameters
    ----------
    ds
        Whole states. Along `lead_time` they must be at most 12 hours apart.
    start
        About where the cyclone is at the first lead time, as (lat, lon).
    radius
        The window is Gaussian, with half of this in km as its standard deviation. It is never
        less than 1.8 grid lengths.

    Returns
    -------
    xarray.Dataset
        `latitude`, `longitude`, and the strongest cyclonic `vorticity` within the radius. All are
        NaN from when that falls below 1e-5 s-1, or the centre jumps to another vortex.

    Examples
    --------
    >>> weather = xsv.primitive(xsv.sample_analysis(full=True), 21, 8)
    >>> track = weather.sv.forecast(["0h", "6h"]).sv.cyclone_track((-14, 101))
    >>> track["latitude"].values.round()
    array([-14., -14.])
    """
    model, flows = read_flows(ds)
    if "vorticity" not in model.fields or not is_whole(ds, model):
        raise InputError("a track needs flows or forecasts of the primitive equations")
    (lat, lon), radius = position(start, "start"), positive(radius, "radius")
    field, rows = model.fields["vorticity"], flows.rows
    layer = np.abs(field.axes[0].values - _SIGMA).argmin()
    points = great_circles.on_sphere(
        *np.meshgrid(*(a.values for a in field.axes[1:]), indexing="ij")
    )
    area = geometry.shares(field.axes[1:]).values
    # On a coarse grid a narrow window would cling to one point.
    radius = max(radius, 1.8 * 2 * np.pi * great_circles.RADIUS / points.shape[1])
    runs, gaps = rows.values.reshape(-1, 1), np.zeros(0)
    if "lead_time" in rows.dims:
        gaps = np.diff(np.sort(Clock(model).stored(rows["lead_time"])))
        if (gaps > _LONGEST_GAP).any():
            raise InputError("to follow a cyclone, the lead times must be at most 12 hours apart")
        ordered = rows.sortby("lead_time").transpose(..., "lead_time")
        runs = ordered.values.reshape(-1, rows.sizes["lead_time"])

    found = np.full((3, rows.size), np.nan)
    for run in runs:
        centre, motion = great_circles.on_sphere(np.array(lat), np.array(lon)), np.zeros(3)
        for row, reach in zip(
            run, np.r_[radius, np.maximum(_SWERVE * gaps, radius / 4)], strict=True
        ):
            spin = np.copysign(1, lat) * field(flows.block[row][None])[0, layer]
            new = _settled(centre + motion / 2, points, area * spin.clip(0) ** 2, radius)
            strength = spin[apart(points, new) <= radius].max(initial=0)
            if strength < _WEAKEST or apart(new, centre + motion / 2) > reach:
                break
            found[:, row] = *degrees(new), strength
            centre, motion = new, (new - centre) * (row != run[0])
    attrs = {
        "latitude": described("latitude of the centre", "degrees_north", standard_name="latitude"),
        "longitude": described(
            "longitude of the centre", "degrees_east", standard_name="longitude"
        ),
        "vorticity": described("strongest cyclonic vorticity", "s-1"),
    }
    variables = {
        name: (rows.dims, values.reshape(rows.shape), attrs[name])
        for name, values in zip(attrs, found, strict=True)
    }
    return finish(xr.Dataset(variables, rows.coords), "Cyclone track")


def _settled(centre: Array, points: Array, weights: Array, radius: float) -> Array:
    """Move a window to the centroid of what it sees, until it stays there."""
    centre = centre / np.linalg.norm(centre)
    near = apart(points, centre) < 5 * radius
    points, weights = points[near], weights[near]
    for _ in range(200):
        pull = (weights * np.exp(-2 * (apart(points, centre) / radius) ** 2)) @ points
        if not pull.any() or apart(centre, centre := pull / np.linalg.norm(pull)) < 1e-3:
            break
    return centre
