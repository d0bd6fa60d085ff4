"""The column has a stratosphere, and ends that the spacing of its levels does not move."""

import numpy as np
import pytest
import xarray as xr
from helpers import assert_close

import xsv
from xsv.models.sphere.column import Column


def leading(analysis, levels):
    return xsv.sphere(analysis, 15, levels).sv.solve("48h", 1, tol=1e-2)["singular_value"].item()


def test_the_stratosphere_has_the_stability_of_an_isothermal_one():
    column = Column((99.0, 101.0, 500.0))
    # Potential energy is (f/N)² (∂ψ/∂z)², with N² = g²/(cp T) and dz = RT/g dp/p.
    rise = 287.05 * 216.65 / 9.81 * 2 / 100
    expected = (1.03e-4 / rise) ** 2 * 1004.7 * 216.65 / 9.81**2 * 2 / column.thickness.sum()
    assert column.buoyancy[0, 0] ** 2 == pytest.approx(expected, rel=1e-3)


@pytest.mark.parametrize("more", [(805,), (195,), (100, 150)])
def test_further_outer_levels_leave_the_growth_alone(analysis, more):
    usual = (200, 500, 800)
    assert leading(analysis, usual + more) == pytest.approx(leading(analysis, usual), rel=0.1)


@pytest.mark.parametrize(
    ("levels", "units", "layers"),
    [
        ([200, 500, 800, 810], "hPa", [300, 300, 155, 145]),
        ([81000, 80000, 50000, 20000], None, [145, 155, 300, 300]),
        ([20, 100, 1000], "mb", [50, 490, 450]),
        ([0.3, 0.7, 0.8], None, [0.5, 0.25, 0.25]),
        ([1, 2, 3], None, [1, 1, 1]),
    ],
)
def test_the_layers_of_the_total_energy(analysis, levels, units, layers):
    state = analysis[["u", "v", "temperature"]].isel(level=slice(len(levels)))
    state["level"] = xr.Variable("level", levels, {"units": units} if units else {})
    weights = xsv.total_energy(state, log_surface_pressure=None)["u"].sum(["lat", "lon"])
    assert_close(2 * weights, np.divide(layers, sum(layers)))
