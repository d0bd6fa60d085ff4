"""The total energy on grids whose Y axis is no true latitude."""

import numpy as np
import pytest
import xarray as xr

import xsv


@pytest.mark.parametrize(
    ("units", "y", "shares"),
    [
        ("m", [0, 6e4], [1 / 2, 1 / 2]),
        ("km", [0, 60], [1 / 2, 1 / 2]),
        ("degrees", [0, 60], [2 / 3, 1 / 3]),
    ],
)
def test_only_degrees_shrink_towards_a_pole(units, y, shares):
    coords = {
        "level": ("level", [500], {"units": "hPa"}),
        "y": ("y", y, {"axis": "Y", "units": units}),
        "x": ("x", [0], {"axis": "X", "units": units}),
    }
    field = (tuple(coords), np.ones((1, 2, 1)))
    state = xr.Dataset(dict.fromkeys(["u", "v", "temperature"], field), coords)
    weights = xsv.total_energy(state, log_surface_pressure=None)
    np.testing.assert_allclose(2 * weights["u"].squeeze(), shares)
