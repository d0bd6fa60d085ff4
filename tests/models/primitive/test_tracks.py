"""A vortex in a solid-body easterly, whose track is known."""

import numpy as np
import pytest
from atmospheres import analysis, grid
from helpers import RADIUS

import xsv


def vortex(lat0, lon0, drift):
    p, lat, lon = grid()
    x, y = (lon - lon0 + 180) % 360 - 180, lat - lat0
    spin = np.sign(lat0) * 5 * np.exp(-(x**2 + y**2) / 72) + 0 * p
    u = drift * np.cos(np.radians(lat)) - y * spin
    fields = analysis(u=u, v=x * spin, t=250 + 0 * p, q=1e-5 + 0 * p)
    too_dry = pytest.warns(xsv.XsvWarning, match="mean relative humidity")
    with too_dry, pytest.warns(xsv.XsvWarning, match="balance"):
        return xsv.primitive(fields, 21, 4, physics=False, moist=True, initialise=False)


@pytest.mark.parametrize(("lat", "lon"), [(18.3, 181.2), (-21.0, 2.4)])
def test_the_centre_lies_between_grid_points(lat, lon):
    track = vortex(lat, lon, 0).sv.cyclone_track((lat + 2, lon - 3))
    assert track["latitude"] == pytest.approx(lat, abs=0.4)
    assert track["longitude"] % 360 == pytest.approx(lon, abs=0.2)


def test_it_drifts_with_the_wind():
    still, moving = (vortex(20, 10, drift) for drift in (0, -10))
    ends = [f.sv.forecast(["0h", "12h", "24h"]).sv.cyclone_track((20, 10)) for f in (still, moving)]
    moved = (ends[1] - ends[0])["longitude"][-1]
    assert moved == pytest.approx(np.degrees(-10 * 86400 / RADIUS), 0.15)
    assert moving.sv.cyclone_track((-50, 100))["latitude"].isnull()
    with pytest.raises(xsv.InputError, match="12 hours"):
        moving.sv.forecast(["0h", "13h"]).sv.cyclone_track((20, 10))


def test_a_cyclone_s_region_follows_it():
    flow = vortex(20, 100, -10)
    found = flow.sv.operational({"Ada": (20, 100)}, time="12h", n=1, n_per_cyclone=1, tol=0.5)
    weight = found["region_weight"].isel(criterion=2)
    assert weight["lon"].weighted(weight).mean() == pytest.approx(100 - 3.9, abs=2.5)
    assert not weight.sel(sigma=slice(0, 0.45)).any()
