"""The model on the sphere against an independent implementation and exact solutions."""

import numpy as np
import pytest
import threadpoolctl
import xarray as xr
from helpers import RADIUS, ROTATION, assert_close, both_phases, energy_factor, random_fields, winds

import xsv
from xsv.models.harmonics import paths

LAT, LON = np.linspace(-90, 90, 37), np.arange(0, 360, 5.0)
DAY = 86400


def calm(phi, lam, p):
    return 0.0


def grid(flow):
    return np.radians(flow["lat"]), np.radians(flow["lon"])


def area_mean(field):
    weights = xr.DataArray(np.polynomial.legendre.leggauss(field.sizes["lat"])[1], dims="lat")
    return field.weighted(weights).mean(["lat", "lon"])


def test_values_of_the_sample_analysis(sphere, sample_svs):
    expected = [8.850, 8.178, 6.992, 6.200, 5.907, 5.744, 5.503, 5.419, 5.116, 4.876]
    np.testing.assert_allclose(sample_svs["singular_value"], expected, rtol=2e-3)
    assert sample_svs["residual"].max() <= 1e-6
    assert sample_svs["psi_initial"].shape == (10, 3, 32, 64)
    north = sphere.sv.solve("48h", 5, region={"lat": slice(30, 90)})
    np.testing.assert_allclose(
        north["singular_value"], [7.989, 7.271, 6.281, 5.747, 5.325], rtol=2e-3
    )


OMEGA = AMPLITUDE = 7.848e-6


def haurwitz_psi(phi, lam):
    return RADIUS**2 * np.sin(phi) * (AMPLITUDE * np.cos(phi) ** 4 * np.cos(4 * lam) - OMEGA)


def haurwitz_u(phi, lam, p):
    shape = np.cos(phi) ** 3 * (4 * np.sin(phi) ** 2 - np.cos(phi) ** 2)
    return RADIUS * (OMEGA * np.cos(phi) + AMPLITUDE * shape * np.cos(4 * lam))


def haurwitz_v(phi, lam, p):
    return -4 * RADIUS * AMPLITUDE * np.cos(phi) ** 3 * np.sin(phi) * np.sin(4 * lam)


def test_rossby_haurwitz_wave_travels_unchanged():
    flow = xsv.sphere(winds(haurwitz_u, haurwitz_v, LAT, LON), 10, damping=False)
    phi, lam = grid(flow)
    speed = (4 * 7 * OMEGA - 2 * ROTATION) / (5 * 6)
    time = 3 * DAY + 1234.5
    final = flow.sv.forecast(np.timedelta64(int(1000 * time), "ms"))
    for level in flow["level"]:
        assert_close(final["psi"].sel(level=level), haurwitz_psi(phi, lam - speed * time), 1e-7)


@pytest.mark.parametrize(
    "lat",
    [
        np.linspace(90, -90, 10),
        np.arange(-82.5, 90, 15),
        np.degrees(np.arcsin(np.polynomial.legendre.leggauss(8)[0])).round(2),
    ],
    ids=["poles", "no poles", "Gaussian"],
)
def test_coarse_grids_give_the_rotational_wind_and_no_smaller_scales(lat):
    def divergent_v(phi, lam, p):
        return haurwitz_v(phi, lam, p) + 20 * np.sin(2 * phi)

    exact = np.degrees(np.arcsin(np.polynomial.legendre.leggauss(8)[0])) if len(lat) == 8 else lat
    given = winds(haurwitz_u, divergent_v, exact, np.arange(-170, 190, 22.5)).assign_coords(lat=lat)
    flow = xsv.sphere(given, 21)
    assert flow.attrs["resolved_wavenumber"] == 7
    assert_close(flow["psi"][0], haurwitz_psi(*grid(flow)))


@pytest.mark.parametrize("levels", [(200, 500, 800), (300, 700), (100, 200, 500, 700, 850)])
def test_energy_and_enstrophy_are_conserved(analysis, levels):
    flow = xsv.sphere(analysis, 12, levels, "20min", damping=False)
    mass = xr.DataArray(np.diff([50, *np.convolve(levels, [0.5, 0.5], "valid"), 950]), dims="level")

    def invariants(state):
        whole, relative = state.sv.fields(), state.sv.fields(state)
        energy = -mass * area_mean(relative["psi"] * relative["potential_vorticity"])
        return np.r_[energy.sum(), area_mean(whole["potential_vorticity"] ** 2)]

    final = flow.sv.forecast("3 days")
    assert float(abs(final["psi"] - flow["psi"]).max()) > 1e7
    np.testing.assert_allclose(invariants(final), invariants(flow), rtol=1e-7)
    svs = flow.sv.solve("0h", 1)
    unit = flow.sv.fields(svs)
    energy = -(mass * area_mean(unit["psi"] * unit["potential_vorticity"])).sum() / mass.sum() / 2
    assert float(energy) == pytest.approx(1)


@pytest.mark.parametrize("solver", ["dense", "lanczos"])
def test_nothing_grows_or_decays_at_rest(solver):
    flow = xsv.sphere(winds(calm, calm, LAT, LON), 6, time_step="10min", damping=False)
    svs = flow.sv.solve("12h", "all", solver=solver)
    assert_close(both_phases(svs), np.ones(3 * 48), 1e-8)


def test_a_zonal_jet_has_phase_pairs_that_the_general_solver_confirms():
    def jet(phi, lam, p):
        return 60 * np.sin(2 * phi) ** 2 * np.cos(phi) * (1000 - p) / 800

    flow = xsv.sphere(winds(jet, calm, LAT, LON), 8)
    svs = flow.sv.solve("24h", 4)
    assert (svs["multiplicity"] == 2).all()
    nudged = flow.assign(psi=flow["psi"] + 0.1 * random_fields(flow, 1)[0])
    general = nudged.sv.solve("24h", 8, solver="lanczos")
    assert (general["multiplicity"] == 1).all()
    assert_close(general["singular_value"], both_phases(svs), 1e-6)
    assert general.sv.similarity(svs) == pytest.approx(1, abs=1e-6)


def test_damping_rates():
    rest = winds(calm, calm, LAT, LON)
    off = {"thermal": None, "ekman": None, "diffusion": None}
    # Zonal means are not advected at rest, so only the damping acts on them.
    flow = xsv.sphere(rest, 6)
    shape = np.polynomial.legendre.Legendre.basis(4)(np.sin(grid(flow)[0].values))
    psi = xr.zeros_like(flow["psi"]) + np.array([3.0, -1, 2])[:, None, None] * shape[:, None]
    q = flow.sv.fields(psi)["potential_vorticity"]
    vorticity = -20 / RADIUS**2 * psi
    expected = {
        "thermal": ("25 days", (q - vorticity) / 25),
        "ekman": ("3 days", vorticity * (psi["level"] == 800) / 3),
        "diffusion": ("2 days", q * (20 / 42) ** 4 / 2),
    }

    def decay_per_day(model):
        later = model.sv.fields(model.sv.propagate(psi, "1s"))["potential_vorticity"]
        return (q - later) * DAY

    for name, (time, rate) in expected.items():
        assert_close(decay_per_day(xsv.sphere(rest, 6, damping=off | {name: time})), rate, 1e-5)
    assert_close(decay_per_day(flow), sum(rate for _, rate in expected.values()), 1e-5)


def test_orography_enters_the_lowest_potential_vorticity(analysis):
    phi, lam = (
        np.radians(xr.DataArray(LAT, {"lat": LAT})),
        np.radians(xr.DataArray(LON, {"lon": LON})),
    )
    hills = (1 + np.cos(phi) * np.cos(lam)).assign_attrs(units="km")
    flow, flat = (xsv.sphere(analysis, 8, orography=each) for each in (hills, None))
    phi, lam = grid(flow)
    assert_close(flow["orography"], 1e3 * (1 + np.cos(phi) * np.cos(lam)))
    extra = (flow.sv.fields() - flat.sv.fields())["potential_vorticity"]
    expected = (flow["level"] == 800) * 2 * ROTATION * np.sin(phi) * flow["orography"] / 9e3
    assert_close(extra, expected)
    assert flow.sv.check()["passed"]
    assert float(abs(flow.sv.forecast("1d")["psi"] - flat.sv.forecast("1d")["psi"]).max()) > 1e5


def test_a_frozen_flow_stays_and_its_modes_keep_their_shape(analysis):
    flow = xsv.sphere(analysis, 6, time_step="30min", frozen=True)
    assert_close(flow.sv.forecast("24h")["psi"], flow["psi"], 1e-12)
    assert flow.sv.check()["passed"]
    mode = flow.sv.normal_modes(1).isel(mode=0)
    factor = np.exp((mode["growth_rate"] - 1j * mode["frequency"]) * DAY)
    expected = ((mode["psi"] + 1j * mode["psi_imaginary"]) * factor).real
    assert_close(flow.sv.propagate(mode["psi"], "24h"), expected, 1e-6)


def test_derived_fields_resemble_the_analysis(analysis, sphere):
    derived = sphere.sv.fields().sel(level=500)
    given = analysis.sel(level=500).assign_coords(lat=derived["lat"])
    given["height"] = given["geopotential"] / 9.80665
    for name, limit in {"u": 0.25, "v": 0.4, "height": 0.1, "temperature": 0.3}.items():
        truth = given[name] - (area_mean(given[name]) if name in ("height", "temperature") else 0)
        assert area_mean((derived[name] - truth) ** 2) < limit**2 * area_mean(truth**2), name


def test_each_norm_is_what_it_says(small_sphere):
    def unit(norm):
        return small_sphere.sv.fields(small_sphere.sv.solve("6h", 1, norm=norm))

    assert float(area_mean(unit("streamfunction")["psi"] ** 2).mean()) == pytest.approx(1)
    assert float(area_mean(unit("enstrophy")["potential_vorticity"] ** 2).mean()) == pytest.approx(
        2
    )
    fields = unit("kinetic")
    assert float(area_mean(fields["u"] ** 2 + fields["v"] ** 2).mean()) == pytest.approx(2)
    assert np.sum(energy_factor(unit("energy")["psi"], small_sphere) ** 2) == pytest.approx(1)


def test_the_step_follows_the_winds_and_the_truncation(analysis):
    def step(source, truncation):
        return xsv.sphere(source, truncation)["sv_model"].attrs["time_step"]

    assert [step(analysis, 21), step(analysis, 42), step(analysis, 85)] == [3600, 1800, 1200]
    assert step(analysis * 2, 21) == 1800
    with pytest.raises(xsv.InputError, match="unstable for these winds"):
        xsv.sphere(analysis, time_step="6h")


def test_t63_passes_its_checks(analysis):
    flow = xsv.sphere(analysis, 63, (300, 700))
    assert flow["psi"].shape == (2, 96, 192)
    assert flow.sv.check("30min")["adjoint"] < 1e-12


def test_a_blow_up_is_an_error(small_sphere):
    with pytest.raises(xsv.ModelError, match="shorter time_step"):
        small_sphere.sv.forecast("48h", 1e10 * random_fields(small_sphere, 1))


def test_recomputing_the_trajectory_changes_nothing(small_sphere, monkeypatch):
    x = random_fields(small_sphere, 2)
    stored = small_sphere.sv.propagate(x, "20h"), small_sphere.sv.adjoint(x, "20h")
    monkeypatch.setattr(paths, "_STORED_BYTES", 200_000)
    xr.testing.assert_identical(small_sphere.sv.propagate(x, "20h"), stored[0])
    xr.testing.assert_identical(small_sphere.sv.adjoint(x, "20h"), stored[1])


def test_threads_change_nothing(small_sphere):
    x, results = 1e5 * random_fields(small_sphere, 5), []
    for threads in (1, 3):
        with threadpoolctl.threadpool_limits(threads):
            results.append(
                [small_sphere.sv.adjoint(x, "9h"), small_sphere.sv.forecast("9h", x)["psi"]]
            )
    for one, several in zip(*results, strict=True):
        assert_close(several, one, 1e-14)


def test_forecasts_chain(small_sphere):
    twice = small_sphere.sv.forecast("12h").sv.forecast("12h")
    assert twice["lead_time"] == np.timedelta64(24, "h")
    assert_close(twice["psi"], small_sphere.sv.forecast("24h")["psi"])


def test_extra_dimensions_of_the_analysis_are_kept(analysis, small_sphere):
    both = xr.concat([analysis, analysis / 2], "member").assign_coords(member=["full", "half"])
    flows = xsv.sphere(both, 6, time_step="3h")
    final = flows.sv.forecast("6h", 1e5 * random_fields(small_sphere, 3).rename(member="case"))
    assert final["psi"].dims == ("member", "case", "level", "lat", "lon")
    alone = small_sphere.sv.forecast("6h", 1e5 * random_fields(small_sphere, 3)[2])
    assert_close(final["psi"].sel(member="full")[2], alone["psi"], 1e-6)
    with pytest.raises(xsv.InputError, match=r"isel\(member=0\)"):
        flows.sv.background_error()


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ({"levels": [500]}, "two or more"),
        ({"levels": [500, 500, 800]}, "two or more"),
        ({"levels": [500, 1000]}, "1000 hPa lies outside"),
        ({"truncation": "T21"}, "whole number"),
        ({"truncation": 10**5}, "GB of memory"),
        ({"time_step": 3600}, "no unit"),
        ({"damping": {"drag": "1d"}}, "'ekman'"),
    ],
)
def test_bad_arguments(analysis, arguments, message):
    with pytest.raises(xsv.InputError, match=message):
        xsv.sphere(analysis, **arguments)


def test_a_frozen_forecast_goes_on_under_the_same_forcing(analysis, tmp_path):
    both = xr.concat([analysis, analysis / 2], "case")
    flows = xsv.sphere(both, 6, time_step="1h", frozen=True)
    added = 1e5 * random_fields(flows.isel(case=0), 1).rename(member="realization")
    halfway, flow = flows.sv.forecast("12h", added[0]), flows.isel(case=1)
    halfway.sv.fields()
    halfway.to_netcdf(tmp_path / "halfway.nc")
    expected = flow.sv.forecast("24h", added[0])["psi"] - flow["psi"]
    for start in (
        xr.load_dataset(tmp_path / "halfway.nc").isel(case=1),
        flow.sv.ensemble(added, "12h").squeeze(),
    ):
        assert_close(start.sv.forecast("12h")["psi"] - flow["psi"], expected)
        assert start.sv.check()["passed"]
    with pytest.raises(xsv.InputError, match="varies along 'case'"):
        halfway.sv.forecast("12h")


def test_a_difference_of_states_has_no_planetary_vorticity(small_sphere):
    later = small_sphere.sv.forecast("6h")
    expected = (later.sv.fields() - small_sphere.sv.fields())["potential_vorticity"]
    change = later - small_sphere
    for shown in (change.sv.fields(), small_sphere.sv.regrid(change).sv.fields()):
        assert_close(shown["potential_vorticity"], expected)
    assert_close(
        (small_sphere + change).sv.fields()["potential_vorticity"],
        later.sv.fields()["potential_vorticity"],
    )
