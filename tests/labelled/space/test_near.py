"""Regions round a position or along a track."""

import numpy as np
import pyproj
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

import xsv
from xsv.labelled.flow.flow import read_flow
from xsv.labelled.space.regions import read_region

EARTH = pyproj.Geod(a=6371e3, f=0)


@settings(max_examples=10)
@given(st.floats(-90, 90), st.floats(-180, 360), st.floats(0, 360), st.sampled_from([0, 3e6]))
def test_a_region_has_the_points_within_its_radius(sphere, lat, lon, heading, length):
    along = np.linspace(0, length, 101)
    x, y, _ = EARTH.fwd(*np.broadcast_arrays(lon, lat, heading, along))
    region = xsv.region_around(y[[0, -1]], x[[0, -1]], 900)
    inside = read_region(read_flow(sphere).model, region).set_dims(sphere["psi"][0].sizes).values
    grid = np.meshgrid(sphere["lon"], sphere["lat"])
    km = EARTH.inv(*np.broadcast_arrays(x, y, *(g[..., None] for g in grid)))[2].min(axis=-1) / 1e3
    assert inside[km < 899].all()
    assert not inside[km > 901].any()


def test_it_serves_wherever_a_region_does(small_sphere):
    region = xsv.region_around(50, 0, 2500) | {"level": 500}
    svs = small_sphere.sv.solve("24h", 1, region=region)
    assert not svs["region_weight"].sel(level=200).any()
    for regions in (region, {"a": region}):
        swept = small_sphere.sv.sweep("24h", n=1, region=regions)["singular_value"]
        assert swept.values.item() == pytest.approx(svs["singular_value"].item())


def test_refusals(small_sphere, small_eady):
    for arguments in [(130, 15, 500), (15, 130, 0), ([1, 2], 3, 500), ([], [], 9), ("a", 1, 9)]:
        with pytest.raises(xsv.InputError):
            xsv.region_around(*arguments)
    for flow, words in [(small_sphere, "no grid point"), (small_eady, "latitude")]:
        with pytest.raises(xsv.InputError, match=words):
            flow.sv.solve("24h", region=xsv.region_around(0, 7, 10))
