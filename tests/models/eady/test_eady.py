"""The Eady model against published values, an independent implementation and theory."""

import numpy as np
import pandas as pd
import pytest
import xarray as xr
from helpers import assert_close, both_phases

import xsv


def leading(flow, time, wave, **options):
    return float(flow.sv.solve(time, 1, wavenumbers=[wave], **options)["singular_value"][0])


@pytest.mark.parametrize("solver", ["dense", "lanczos"])
@pytest.mark.parametrize(
    ("time", "values", "waves"),
    [
        ("24h", [6.39, 6.18, 6.08, 5.83, 5.75], [4, 5, 3, 6, 16]),
        ("48h", [24.36, 22.25, 17.86, 16.38, 14.27], [3, 4, 2, 5, 6]),
    ],
)
def test_table_1_of_leutbecher_2007(eady, time, values, waves, solver):
    svs = eady.sv.solve(time, 5, solver=solver)
    np.testing.assert_allclose(svs["singular_value"], values, atol=0.01)
    assert svs["zonal_wavenumber"].values.tolist() == waves
    assert (svs["multiplicity"] == 2).all()


def test_subspace_values_and_overlaps_of_leutbecher_2007(eady):
    first = eady.sv.solve("24h", 3)
    svs = eady.sv.solve("48h", 5, orthogonal_to=first)
    np.testing.assert_allclose(
        svs["singular_value"], [17.86, 16.02, 14.91, 14.27, 13.56], atol=0.01
    )
    free = eady.sv.solve("48h", 3)
    np.testing.assert_allclose(
        free.sv.overlap(first), [[0, 0, 0.93], [0.77, 0, 0], [0, 0, 0]], atol=0.01
    )
    assert float(free.sv.explained_variance()[-1]) == pytest.approx(0.226, abs=0.001)


@pytest.mark.parametrize(
    ("scheme", "nz", "expected"),
    [
        ("one_sided", 21, [6.38648, 24.35581, 22.25078]),
        ("finite_volume", 21, [5.86972, 23.19468, 18.95271]),
        ("finite_volume", 321, [5.89531, 23.25435, 19.24972]),
    ],
)
def test_values_of_single_waves(scheme, nz, expected):
    flow = xsv.eady(scheme=scheme, nz=nz, n_waves=4, nx=10)
    found = [leading(flow, "24h", 4), leading(flow, "48h", 3), leading(flow, "48h", 4)]
    np.testing.assert_allclose(found, expected, atol=1e-5)


@pytest.mark.parametrize(("scheme", "order"), [("one_sided", 1), ("finite_volume", 2)])
def test_order_of_convergence(scheme, order):
    flows = [xsv.eady(scheme=scheme, nz=nz, n_waves=4, nx=10) for nz in (41, 81, 161)]
    coarse, medium, fine = (leading(flow, "24h", 4) for flow in flows)
    assert np.log2((coarse - medium) / (medium - fine)) == pytest.approx(order, abs=0.06)


def fastest_mode(k):
    flow = xsv.eady(scheme="finite_volume", nz=201, n_waves=1, nx=4, length=2e3 * np.pi / k)
    mode = flow.sv.normal_modes(1)
    unit = flow.sv.time_unit.total_seconds()
    return float(mode["growth_rate"][0]) * unit, float(mode["frequency"][0]) * unit


def test_growth_rate_is_eadys():
    assert fastest_mode(1.6061) == pytest.approx((0.30982, 1.6061 / 2), abs=1e-5)
    for k in (0.5, 1.0, 2.2):
        exact = np.sqrt((k / 2 - np.tanh(k / 2)) * (1 / np.tanh(k / 2) - k / 2))
        assert fastest_mode(k)[0] == pytest.approx(exact, abs=5e-5)
    assert fastest_mode(2.398)[0] > 0.01
    assert fastest_mode(2.401)[0] < 1e-8


@pytest.mark.parametrize(
    ("time", "waves", "in_region"),
    [
        (
            "12h",
            [1.691, 2.513, 3.221, 3.693, 3.963, 4.109, 4.190, 4.235, 4.258, 4.263],
            [3.633, 3.604, 2.799, 2.766],
        ),
        (
            "48h",
            [7.288, 26.959, 48.917, 53.665, 51.447, 49.954, 48.743, 47.560, 46.339, 45.066],
            [45.691, 42.457, 31.379, 30.719],
        ),
    ],
)
def test_values_of_frame_2006(time, waves, in_region):
    flow = xsv.eady("frame2006")
    svs = flow.sv.solve(time, "all", norm="streamfunction")
    assert svs.sizes["sv"] == 510
    np.testing.assert_allclose(
        svs["singular_value"].groupby("zonal_wavenumber").max(), waves, atol=1e-3
    )
    local = flow.sv.solve(time, 4, norm="streamfunction", region={"x": slice(3500, 4500)})
    assert local["region_weight"].sum() == 15
    np.testing.assert_allclose(local["singular_value"], in_region, atol=1e-3)
    assert (local["multiplicity"] == 1).all()
    assert "zonal_wavenumber" not in local.coords


def test_only_nondimensional_numbers_matter(eady):
    assert eady.sv.time_unit == pd.Timedelta("6h")
    assert float(eady["u"].sel(z=10)) == pytest.approx(46.3, abs=0.01)
    other = xsv.eady(height=8, coriolis=0.8e-4, buoyancy_frequency=0.02, length=20e3, shear=3e-3)
    found = other.sv.solve(8 * other.sv.time_unit, 4)
    assert_close(both_phases(found), both_phases(eady.sv.solve("48h", 4)), 1e-9)


def test_fields_and_waves_of_a_known_perturbation():
    flow = xsv.eady(scheme="finite_volume")
    k, z = 2 * np.pi * 3 / 1e7, flow["z"] * 1e3
    angle = k * flow["x"] * 1e3 + 0.5
    psi = z**2 * np.cos(angle)
    fields = flow.sv.fields(psi)
    assert_close(fields["v"], -k * z**2 * np.sin(angle))
    assert_close(fields["temperature"], 300 * 1e-4 / 9.80665 * 2 * z * np.cos(angle))
    assert_close(fields["potential_vorticity"][1:-1], ((2e-4 - k**2 * z**2) * np.cos(angle))[1:-1])
    waves = flow.sv.waves(psi)
    assert_close(waves["psi_amplitude"], (waves["wavenumber"] == 3) * z**2)
    assert float(waves["psi_phase"].sel(wavenumber=3, z=5)) == pytest.approx(0.5)


def test_interior_potential_vorticity_moves_with_the_wind(eady):
    svs = eady.sv.solve("24h", 1)
    q = svs.sv.waves().sel(wavenumber=4, sv=1).isel(z=slice(1, -1))
    initial, final = (
        q[f"potential_vorticity_{when}_amplitude"]
        * np.exp(1j * q[f"potential_vorticity_{when}_phase"])
        for when in ("initial", "evolved")
    )
    assert_close(final, initial * np.exp(-2j * np.pi * 4 / 1e7 * eady["u"] * 86400), 1e-9)


def test_each_norm_is_what_it_says(eady):
    def unit(norm):
        svs = eady.sv.solve("24h", 1, norm=norm)
        return eady.sv.fields(svs).isel(sv=0)

    assert float((unit("streamfunction")["psi"] ** 2).mean()) == pytest.approx(1)
    assert float((unit("kinetic")["v"] ** 2).mean("x").sum()) / 2 / 20 == pytest.approx(1)
    fields = unit("enstrophy")
    lids = (fields["psi"].diff("z") * 20 / 1e12).isel(z=[0, -1])
    inside = fields["potential_vorticity"].isel(z=slice(1, -1))
    total = (inside**2).mean("x").sum() / 20 + (lids**2).mean("x").sum()
    assert float(total) / 2 == pytest.approx(1)


def test_the_forecast_is_linear(eady):
    svs = eady.sv.solve("24h", 2)
    xr.testing.assert_allclose(
        eady.sv.forecast("24h", svs)["psi"].variable, svs["psi_evolved"].variable, atol=1e-6
    )


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ({"preset": "eady1949"}, "'leutbecher2007', 'frame2006'"),
        ({"scheme": "upwind"}, "one_sided"),
        ({"nz": 2}, "nz must be"),
        ({"nz": 20.5}, "nz must be"),
        ({"n_waves": 0}, "n_waves must be"),
        ({"nx": 32}, "cannot hold 16 waves"),
        ({"shear": -1}, "shear must be a positive"),
        ({"nz": 10**6}, "GB of memory"),
    ],
)
def test_bad_parameters(arguments, message):
    with pytest.raises(xsv.InputError, match=message):
        xsv.eady(**arguments)


def test_overflow_is_an_error(eady):
    with pytest.raises(xsv.ModelError, match="shorter time"):
        eady.sv.solve("2000 days")
