"""The primitive equations against conservation laws, steady states and another implementation."""

import numpy as np
import pytest
import threadpoolctl
import xarray as xr
from atmospheres import CP, G, R, at_rest, jet, mean
from helpers import assert_close, continent, prognostic, random_fields

import xsv
from xsv.models.harmonics import paths


@pytest.fixture(scope="module")
def hilly(full_analysis):
    return xsv.primitive(full_analysis.assign(continent(full_analysis, 3000)), 10, 12)


def test_the_linear_models_with_physics_and_orography(hilly):
    report = hilly.sv.check("24h")
    assert max(report["adjoint"], report["linearity"], report["zero_time"]) < 1e-12
    errors = report["taylor_error"].values
    np.testing.assert_allclose(errors[:3] / errors[1:4], 10, rtol=0.02)


def test_mass_and_energy_are_conserved_without_damping(full_analysis):
    hills = continent(full_analysis, 3000)["orog"]
    flow = xsv.primitive(
        full_analysis, 21, 10, "30min", orography=hills, physics=False, diffusion=None
    )
    run = flow.sv.forecast(["0h", "48h"])
    pressure = np.exp(run["log_surface_pressure"])
    mass = xr.DataArray(np.diff(flow["sv_model"].attrs["sigma_edges"]), dims="sigma") * pressure
    kinetic = mean(mass * (run["u"] ** 2 + run["v"] ** 2) / 2).sum("sigma")
    rest = mean((mass * CP * run["temperature"]).sum("sigma") + pressure * G * run["orography"])
    assert np.ptp(mean(pressure).values) < 0.05  # Pa
    assert np.ptp((kinetic + rest).values) < 0.001 * kinetic[0]
    assert abs(pressure.diff("lead_time")).max() > 1000


@pytest.mark.parametrize(("lapse", "limit"), [(0, 1e-6), (0.0065, 0.3)])
def test_an_atmosphere_at_rest_over_a_mountain_stays_near_rest(lapse, limit):
    flow = xsv.primitive(at_rest(lapse), 21, 10, physics=False, initialise=False)
    final = flow.sv.forecast("3 days")
    assert flow["orography"].max() > 2800
    assert np.hypot(final["u"], final["v"]).max() < limit


def test_the_jet_of_jablonowski_and_williamson_stays_steady():
    flow = xsv.primitive(jet(), 21, 12, physics=False, diffusion=None, initialise=False)
    final = flow.sv.forecast("5 days")
    assert flow["u"].max() == pytest.approx(35, rel=0.02)
    assert np.sqrt(mean((final["u"] - flow["u"]) ** 2).mean()) < 0.2
    assert abs(np.exp(final["log_surface_pressure"]) - 1e5).max() < 50
    assert final["u"].std("lon").max() < 1e-9


def test_a_zonal_flow_has_phase_pairs():
    flow = xsv.primitive(jet(), 8, 3)
    svs = flow.sv.solve("24h", 2, tol=1e-4)
    assert (svs["multiplicity"] == 2).all()
    both = svs.sv.unfold()
    assert_close(prognostic(flow.sv.propagate(both, "24h")), prognostic(both, "evolved"), 1e-9)


def test_the_singular_values_of_another_implementation(full_analysis):
    """Computed with dinosaur 1.5.1 from the same analysis."""
    flow = xsv.primitive(
        full_analysis, 21, np.linspace(0, 1, 11), "1h", physics=False, initialise=False
    )
    svs = flow.sv.solve("48h", 4, region={"lat": slice(30, 90)}, tol=0.02, safeguard=False)
    np.testing.assert_allclose(svs["singular_value"], [7.62, 7.07, 6.49, 5.89], rtol=0.01)


def test_the_lamb_wave_has_the_speed_of_sound():
    from xsv.models.primitive.column import Column, usual_edges

    speed = np.linalg.svd(Column(usual_edges(200)).coupling, compute_uv=False)[0]
    assert speed == pytest.approx(np.sqrt(1.4 * R * 300), rel=0.01)


@pytest.mark.parametrize(("land", "friction", "roughness"), [(1, 0.5, 0.05), (0, 0.2, 5e-4)])
def test_drag_and_diffusion_have_their_rates(land, friction, roughness):
    given = at_rest(0).drop_vars("orog")
    given["lsm"] = land + 0 * given["u"].isel(level=0, drop=True)
    flow = xsv.primitive(given, 4, 19, initialise=False, diffusion="100 days")
    added = xr.zeros_like(prognostic(flow))
    added["u"] += np.cos(np.radians(flow["lat"]))
    later = flow.sv.propagate(added, "0.1s")["u"]
    thickness = xr.DataArray(np.diff(flow["sv_model"].attrs["sigma_edges"]), dims="sigma")
    loss = (mean(added["u"] - later) * thickness).sum() / mean(added["u"][0]) / 0.1
    # The stress of a logarithmic profile, over the column's mass.
    height = R * 288 / G
    lowest = -height * np.log(flow["sigma"][-1])
    stress = 0.4 * friction / np.log(lowest / roughness) * flow["sigma"][-1] / height
    assert float(loss) == pytest.approx(float(stress) + (2 / 20) ** 2 / 8.64e6, rel=1e-3)


def test_the_generator_is_the_tendency_of_the_propagator(small_primitive):
    modes = small_primitive.sv.normal_modes()
    mode = modes.isel(mode=modes["frequency"].argmax("mode"))
    real, imaginary = prognostic(mode), prognostic(mode, "imaginary")
    change = prognostic(small_primitive.sv.propagate(real, "0.01s")) - real
    assert_close(100 * change, mode["growth_rate"] * real + mode["frequency"] * imaginary, 1e-4)


def test_forecasts_chain_and_meet_any_time(hilly):
    once = hilly.sv.forecast(["6h", "361min", "7h"])
    assert_close(
        prognostic(hilly.sv.forecast("3h").sv.forecast("3h")), prognostic(once.isel(lead_time=0))
    )
    minute, hour = (abs(once["u"][k] - once["u"][0]).max() for k in (1, 2))
    assert minute / hour == pytest.approx(1 / 60, rel=0.3)


def test_neither_threads_nor_recomputing_change_a_block(full_analysis, monkeypatch):
    flow = xsv.primitive(full_analysis.assign(continent(full_analysis)), 30, 3, initialise=False)
    added, results = xr.DataArray([0.01, -0.02], dims="sample") * prognostic(flow), []
    for threads, stored in ((1, 2**30), (2, 0)):
        monkeypatch.setattr(paths, "_STORED_BYTES", stored)
        with threadpoolctl.threadpool_limits(threads):
            results.append([flow.sv.propagate(added, "3h"), flow.sv.adjoint(added, "3h")])
    for one, two in zip(*results, strict=True):
        assert_close(prognostic(two), prognostic(one), 1e-13)
    assert flow.sv.check("1h")["adjoint"] < 1e-12


def test_the_kinetic_norm_perturbs_only_the_wind(small_primitive):
    svs = small_primitive.sv.solve("8h", "all", norm="kinetic")
    assert svs.sizes["sv"] == 2 * 2 * 15
    assert not svs["temperature_initial"].any()
    assert_close(svs.sv.norm(prognostic(svs, "evolved"), "kinetic"), svs["singular_value"])


def test_adding_a_perturbation_keeps_the_orography(small_primitive):
    flow = small_primitive
    added = flow.sv.propagate(1e5 * random_fields(flow, 1).squeeze(), "0h")
    expected = flow.sv.forecast("8h", added)
    assert_close(prognostic((flow + added).sv.forecast("8h")), prognostic(expected))
    with pytest.raises(xsv.InputError, match="cancelled this flow's 'orography'"):
        (flow - added).sv.forecast("8h")
    with pytest.raises(xsv.InputError, match="whole atmosphere"):
        (expected - flow).sv.forecast("8h")


def test_a_blow_up_is_an_error(small_primitive):
    gale = 1e3 * prognostic(small_primitive).assign(temperature=0 * small_primitive["u"])
    gale["log_surface_pressure"] *= 0
    with pytest.raises(xsv.ModelError, match="shorter time_step"):
        small_primitive.sv.forecast("48h", gale)


def test_the_boundary_layer_takes_the_growth_away_from_the_ground(full_analysis):
    densities = []
    for physics in (False, True):
        flow = xsv.primitive(full_analysis, 13, 10, physics=physics, initialise=False)
        svs = flow.sv.solve("48h", 1, region={"lat": slice(30, 90)}, tol=1e-2, safeguard=False)
        speed = (svs["u_evolved"] ** 2 + svs["v_evolved"] ** 2).mean(["sv", "lat", "lon"])
        densities.append(float(speed[-1] / speed.mean()))
    assert densities[1] < 0.6 * densities[0]
