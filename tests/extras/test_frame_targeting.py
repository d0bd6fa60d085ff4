"""The sensitivities and the evolved targeting of Frame (2006), at their published size."""

import numpy as np
import pytest
from helpers import (
    assert_close,
)

import xsv


@pytest.fixture(scope="module")
def thesis():
    return xsv.eady("frame2006")


def local(flow, time):
    return flow.sv.solve(time, "all", norm="streamfunction", region={"x": slice(3500, 4500)})


def test_sensitivity_of_frame_2006(thesis):
    short, long = local(thesis, "12h"), local(thesis, "48h")
    assert short.sv.sensitivity_map("x").idxmax() == 4000
    by_x, by_z = long.sv.sensitivity_map("x"), long.sv.sensitivity_map("z")
    peaks = [by_x[:60].idxmax(), by_x[60:].idxmax(), by_z[:25].idxmax(), by_z[25:].idxmax()]
    np.testing.assert_allclose(peaks, [2133, 5867, 2.2, 7.8], rtol=2e-4)
    whole = thesis.sv.solve("48h", "all", norm="streamfunction")
    plane = whole.sv.sensitivity_map(("wavenumber", "z"))
    assert_close(long.sv.sensitivity_map(("wavenumber", "z")), plane * 15 / 120)
    assert (plane.sum("z").diff("wavenumber") > 0).all()


def test_evolved_targeting_of_frame_2006(thesis):
    svs = local(thesis, "24h")
    columns = {
        x: xsv.network(x=x, z=thesis["z"], variable="psi", error=1) for x in thesis["x"].values
    }
    levels = {
        z: xsv.network(x=thesis["x"], z=z, variable="psi", error=1) for z in thesis["z"].values
    }
    for lead, expected in {0: 1251, 6: 2376, 12: 3366, 24: 3141, 36: 2119, 48: 1513}.items():
        found = svs.sv.evolved_targeting(
            [*columns.values(), *levels.values()], f"{lead}h", response="projection"
        )["reduction"]
        assert float(found[:120].sum()) == pytest.approx(expected, abs=1)
        assert (found[120:].min() < 0) == (lead >= 12)
