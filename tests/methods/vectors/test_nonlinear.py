"""Nonlinear optimals, against singular vectors and a search of every direction."""

import numpy as np
import pytest
import xarray as xr
from helpers import assert_close, prognostic, rows

import xsv


def bent(x, limit=np.inf):
    """A map of the plane, which blows up where x[0] exceeds a limit."""
    return np.where(x[0] > limit, np.nan, [x[0] + 2 * x[1] + x[0] * x[1], x[1] / 2 + x[0] ** 2])


def plane(limit=np.inf):
    start = xr.DataArray([0.3, -0.2], dims="i")
    return xsv.from_forecast(start, lambda x, _: x.copy(data=bent(x.values, limit)))


@pytest.mark.parametrize("size", [0.5, 2.5])
def test_it_finds_each_optimum_of_a_search_in_two_dimensions(size):
    angles, start = np.linspace(0, 2 * np.pi, 20_000, endpoint=False), np.array([[0.3], [-0.2]])
    circle = size * np.array([np.cos(angles), np.sin(angles)])
    ratio = np.linalg.norm(bent(start + circle) - bent(start), axis=0) / size
    peaks = np.flatnonzero((ratio > np.roll(ratio, 1)) & (ratio > np.roll(ratio, -1)))
    peaks = peaks[np.argsort(-ratio[peaks])]
    found = plane().sv.nonlinear_optimal(1, size, random=8, tol=1e-4)
    assert_close(found["singular_value"], ratio[peaks], 1e-6)
    assert_close(found["x_initial"], circle.T[peaks], 1e-3)
    assert found["starts"].sum() == 12
    assert (found["residual"] <= 1e-4).all()


def test_a_small_one_is_the_leading_singular_vector(flow, box):
    linear = flow.sv.solve("24h", 1, region=box)
    found = flow.sv.nonlinear_optimal("24h", 1e-4, region=box, leading=1, random=1)
    assert found["singular_value"][0] == pytest.approx(linear["singular_value"].item(), 1e-4)
    assert abs(found.sv.overlap(linear)[0]) > 0.999
    assert_close(flow.sv.norm(found), np.full(found.sizes["sv"], 1e-4), 1e-8)


@pytest.mark.parametrize("frozen", [False, True])
def test_a_large_one_beats_both_signs_of_it(analysis, frozen):
    flow = xsv.sphere(analysis, 6, time_step="2h", frozen=frozen)
    found = flow.sv.nonlinear_optimal("48h", 4, leading=1, random=0)
    first, free = flow.sv.solve("48h", 1)["psi_initial"][0], flow.sv.forecast("48h")["psi"]
    departures = [
        flow.sv.norm(flow.sv.forecast("48h", s * first)["psi"] - free) / 4 for s in (4, -4)
    ]
    assert found["singular_value"][0] > 1.001 * max(departures)
    again = flow.sv.forecast("48h", found)["psi"] - free
    assert_close(found["psi_evolved"], again, 1e-9)


def test_it_keeps_to_the_initial_norm_s_space(small_primitive, small_sphere):
    options = {"leading": 1, "random": 1, "tol": 1e-2}
    wind = small_primitive.sv.nonlinear_optimal("12h", 1, initial_norm="kinetic", **options)
    assert not wind["temperature_initial"].any()
    long = small_sphere.sv.nonlinear_optimal("12h", 1, wavenumbers=slice(1, 3), **options)
    assert long.sv.spectrum()["total_initial"].sel(wavenumber=slice(4, None)).max() < 1e-20
    prior = small_sphere.sv.background_error()
    likely = small_sphere.sv.nonlinear_optimal("12h", 2, initial_norm=prior, **options)
    assert_close(np.linalg.norm(likely["control"], axis=1), likely["amplitude"], 1e-10)


def test_shifts_of_a_zonal_optimum_count_once(small_eady):
    found = small_eady.sv.nonlinear_optimal("24h", 1, leading=1, random=0)
    assert found["starts"].values.tolist() == [2]
    evolved = small_eady.sv.propagate(found, "24h")
    assert_close(rows(prognostic(found, "evolved"), small_eady), rows(evolved, small_eady), 1e-10)


def test_a_start_that_blows_up_does_not_end_the_others(tmp_path):
    with pytest.warns(xsv.XsvWarning, match=r"1 of 2 starts blew up.*\+SV 1 \(.*NaN"):
        found = plane(0.35).sv.nonlinear_optimal(1, 0.5, leading=1, random=0)
    assert found.attrs["failed_starts"] == "+SV 1"
    assert found["x_initial"][0, 0] < 0
    found.to_netcdf(tmp_path / "found.nc")
    assert xr.load_dataset(tmp_path / "found.nc").sv.attach(plane()).sv.sensitivity_map().sum() > 0


def test_failures_are_loud(small_sphere):
    with pytest.raises(xsv.ModelError, match="every start blew up"):
        small_sphere.sv.nonlinear_optimal("48h", 1e4)
    with pytest.warns(xsv.XsvWarning, match="did not meet tol"):
        small_sphere.sv.nonlinear_optimal("24h", 3, max_integrations=2, leading=1, random=0)
    with pytest.raises(xsv.InputError, match="amplitude"):
        small_sphere.sv.nonlinear_optimal("24h", 0)
    same = xsv.from_functions(xr.DataArray([1.0], dims="i"), lambda x, _: x, lambda x, _: x)
    with pytest.raises(xsv.InputError, match="nonlinear forecast"):
        same.sv.nonlinear_optimal(1, 1)
