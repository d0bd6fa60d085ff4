"""Datasets that do not belong together are converted or refused, by every method alike."""

import numpy as np
import pytest
import xarray as xr
from helpers import assert_cf, continent, prognostic, scattered

import xsv
from xsv.labelled.conventions.attributes import reciprocal
from xsv.methods.dynamics.tracks import _tracking_level
from xsv.models.protocol import Axis

EDGES = [0, 0.25, 0.5, 0.75, 1]
DAY = np.timedelta64(24, "h")


def misfit(found, expected):
    found, expected = np.squeeze(found.values), np.squeeze(expected.values)
    return np.sqrt(np.nanmean((found - expected) ** 2) / np.nanmean(expected**2))


def errors_of(flow, count=1):
    return flow.sv.background_error().sv.sample(count, rng=0).squeeze(drop=True)


@pytest.fixture(scope="module")
def flat(full_analysis):
    return xsv.primitive(full_analysis, 8, EDGES, "1h", orography=False, initialise=False)


@pytest.fixture(scope="module")
def hilly(full_analysis):
    ground = continent(full_analysis, 3000)
    return xsv.primitive(full_analysis.assign(ground), 8, EDGES, "1h", initialise=False)


@pytest.fixture(scope="module")
def moist(full_analysis):
    return xsv.primitive(full_analysis, 10, 6, "1h", moist=True)


@pytest.fixture(scope="module", params=["small_sphere", "small_primitive"])
def weather(request):
    return request.getfixturevalue(request.param)


@pytest.fixture(scope="module")
def svs(weather):
    return weather.sv.solve("12h", 2)


def as_members(state):
    return xr.concat([state, state], "realization")


TAKE_PERTURBATIONS = {
    "propagate": lambda svs, x: svs.sv.propagate(x, "4h"),
    "forecast": lambda svs, x: svs.sv.forecast("4h", x),
    "forcing": lambda svs, x: svs.sv.forecast("4h", forcing=x.assign_coords(forcing_time=DAY)),
    "ensemble": lambda svs, x: svs.sv.ensemble(as_members(x), ["4h"]),
    "lazy ensemble": lambda svs, x: svs.sv.ensemble(as_members(x).chunk(), ["4h"]).compute(),
    "observe": lambda svs, x: svs.sv.observe(x, xsv.soundings(lat=45, lon=-30, time="4h")),
    "project_error": lambda svs, x: svs.sv.project_error(x),
    "pseudo_inverse": lambda svs, x: svs.sv.pseudo_inverse(x),
    "forecast_sensitivity": lambda svs, x: svs.sv.forecast_sensitivity(x),
    "corrected_forecast": lambda svs, x: svs.sv.corrected_forecast(x),
    "calibrate": lambda svs, x: svs.sv.calibrate(x),
    "start": lambda svs, x: svs.sv.solve("4h", 1, solver="lanczos", start=x),
    "basis": lambda svs, x: svs.sv.solve("4h", 1, basis=x),
    "kalman_sensitivity": lambda svs, x: svs.sv.background_error().sv.kalman_sensitivity(
        x, xsv.soundings(lat=45, lon=-30)
    ),
    "map": lambda svs, x: svs.sv.forecast("0h").sv.plot.map(perturbation=x),
}


@pytest.mark.parametrize("method", TAKE_PERTURBATIONS)
def test_a_whole_state_is_no_perturbation(weather, svs, method):
    with pytest.raises(xsv.InputError, match="is a whole state"):
        TAKE_PERTURBATIONS[method](svs, weather.sv.forecast("12h"))


@pytest.mark.parametrize("method", sorted(set(TAKE_PERTURBATIONS) - {"lazy ensemble"}))
def test_a_difference_of_flows_on_two_grounds_is_refused(small_primitive, method):
    svs = small_primitive.sv.solve("4h", 1)
    flat_truth = xsv.primitive(
        xsv.sample_analysis(full=True), 3, [0, 0.6, 1], orography=False, initialise=False
    )
    with pytest.raises(xsv.InputError, match=r"orography.*regrid"):
        TAKE_PERTURBATIONS[method](svs, small_primitive - flat_truth)


def test_whole_states_are_known_without_their_marks(weather):
    with pytest.raises(xsv.InputError, match="subtract the flow"):
        weather.sv.propagate(prognostic(weather).reset_coords(drop=True), "4h")


def test_a_perturbation_written_into_a_copy_of_the_flow_is_one(weather):
    error = errors_of(weather)
    names = [
        name for name in ("psi", "u", "v", "temperature", "log_surface_pressure") if name in error
    ]
    copy = weather.assign({name: error[name].variable for name in names})
    found, expected = (weather.sv.propagate(x, "4h") for x in (copy, error))
    assert misfit(found[names[0]], expected[names[0]]) < 1e-12


def test_what_means_something_for_whole_states_still_works(
    weather, small_eady, small_user_functions
):
    later = weather.sv.forecast("12h")
    given, own = weather.sv.fields(later), later.sv.fields()
    if "potential_vorticity" in own:  # which has the planet's only when a flow shows itself
        given, own = (fields.drop_vars("potential_vorticity") for fields in (given, own))
    xr.testing.assert_allclose(given, own)
    assert weather.sv.norm(later, "kinetic") > 5
    assert weather.sv.norm(later - weather) > 0
    members = weather.sv.ensemble(errors_of(weather, 3), ["4h"]).compute().isel(lead_time=0)
    weather.sv.background_error(ensemble=members)
    wave = small_eady.sv.forecast("6h", small_eady.sv.solve("6h", 1))
    wave.sv.propagate(wave, "6h")
    small_user_functions.sv.norm(small_user_functions)


def test_the_energy_of_a_whole_atmosphere_is_refused(small_primitive):
    for measure in (xsv.norm, xsv.profile, xsv.energy_map):
        with pytest.raises(xsv.InputError, match="whole state"):
            measure(small_primitive, small_primitive)


def test_a_perturbation_is_no_truth(weather):
    members = weather.sv.ensemble(errors_of(weather, 2), ["12h"]).compute()
    error = errors_of(weather)
    for wrong in (error, prognostic(error), weather.sv.forecast("12h") - weather):
        with pytest.raises(xsv.InputError, match="needs a whole state"):
            members.sv.verify(wrong)


def test_a_truth_is_moved_to_the_ground_of_the_ensemble(hilly, flat):
    members = hilly.sv.ensemble(1e-6 * errors_of(hilly, 2), ["0h"]).compute().isel(lead_time=0)
    scores = members.sv.verify(flat, field="height", region={"level": 400})
    # Both flows come from one analysis, and each knows its own height at this pressure.
    own, other = (flow.sv.fields(levels=[400])["height"] for flow in (hilly, flat))
    area = np.cos(np.radians(own["lat"]))
    assert scores["rmse"] < 2 * np.sqrt(((own - other) ** 2).weighted(area).mean()) + 1
    with pytest.raises(xsv.InputError, match="other orography"):
        members.sv.verify(prognostic(flat).drop_vars("sv_model"))
    hilly.sv.norm(hilly - hilly.sv.regrid(flat))


def analyses_of(flow, leads):
    """States along `time` with no other label, as analyses have."""
    states = flow.sv.forecast(leads, errors_of(flow)).swap_dims(lead_time="time")
    return states.drop_vars(["lead_time", "forecast_reference_time"])


def test_analyses_are_matched_to_the_leads_by_date(weather):
    members = weather.sv.ensemble(errors_of(weather, 2), ["12h", "24h"]).compute()
    analyses = analyses_of(weather, ["36h", "24h", "0h", "12h"])
    expected = members.sv.verify(weather.sv.forecast(["12h", "24h"], errors_of(weather)))
    xr.testing.assert_allclose(members.sv.verify(analyses), expected)
    one = members.isel(lead_time=1).sv.verify(analyses)
    assert one["rmse"].item() == pytest.approx(expected["rmse"].values[1])
    for wrong in (analyses.isel(time=1), analyses.isel(time=[0, 1])):
        with pytest.raises(xsv.InputError, match="is needed at"):
            members.sv.verify(wrong)


@pytest.mark.parametrize(
    "method", [xsv.project_error, xsv.pseudo_inverse, xsv.forecast_sensitivity]
)
def test_an_error_is_that_of_the_vectors_date(weather, svs, method):
    predicted, analyses = weather.sv.forecast("12h"), analyses_of(weather, ["0h", "12h", "24h"])
    expected = method(svs, predicted - analyses.isel(time=1))
    xr.testing.assert_allclose(method(svs, predicted - analyses), expected)
    with pytest.raises(xsv.InputError, match="two dates"):
        method(svs, predicted - analyses.isel(time=2))
    tomorrow = analyses.isel(time=2)
    with pytest.raises(xsv.InputError, match="is valid at"):
        method(svs, tomorrow.sv.forecast("12h", errors_of(weather)) - tomorrow.sv.forecast("12h"))


def test_evolved_fields_are_linear_about_the_flow_at_their_time(moist, tmp_path):
    errors = 1e-5 * errors_of(moist, 2)
    error = errors.isel(realization=1, drop=True)
    perturbed, control = moist.sv.forecast("24h", error), moist.sv.forecast("24h")
    expected = perturbed.sv.fields(levels=[300]) - control.sv.fields(levels=[300])

    evolved, halfway = moist.sv.propagate(error, "24h"), moist.sv.forecast("12h")
    moist.sv.propagate(errors, "24h").to_netcdf(tmp_path / "evolved.nc")
    twice = halfway.sv.propagate(moist.sv.propagate(error, "12h"), "12h")
    assert twice["time"] == halfway["time"]
    ways = {
        "alone": (evolved, None),
        "saved and selected": (xr.load_dataset(tmp_path / "evolved.nc").isel(realization=1), None),
        "bare": (moist, (1.0 * evolved).drop_attrs(deep=False)),
        "on the later flow": (control, evolved),
        "twice": (twice, None),
        "twice, on the first flow": (moist, twice),
        "a difference": (halfway, perturbed - control),
    }
    for way, (ds, perturbation) in ways.items():
        found = ds.sv.fields(perturbation, levels=[300])
        for name in ("precipitation", "potential_vorticity"):
            assert misfit(found[name], expected[name]) < 1e-3, (way, name)


def test_one_time_of_an_evolution_keeps_its_time(small_primitive):
    later = small_primitive.sv.forecast("12h")
    svs = later.sv.solve("12h", 1)
    found = svs.sv.evolution(["0h", "12h"]).isel(lead_time=1).sv.fields(levels=[500])
    expected = svs.sv.fields(levels=[500])["potential_vorticity_evolved"]
    assert misfit(found["potential_vorticity"], expected) < 1e-5


def test_observations_and_regions_follow_the_perturbations_time(hilly):
    evolved, later = hilly.sv.propagate(errors_of(hilly), "24h"), hilly.sv.forecast("24h")
    bare = prognostic(evolved).reset_coords(drop=True).drop_attrs(deep=False)
    sondes = xsv.soundings(lat=[50, -50], lon=[-30, 10], levels=[300, 700])
    assert misfit(hilly.sv.observe(evolved, sondes), later.sv.observe(bare, sondes)) < 1e-9
    # The third layer lies now above this pressure and now below it.
    top = 0.625 * np.exp(hilly["log_surface_pressure"].median().item()) / 100
    low = {"level": slice(top, 1100)}
    expected = later.sv.norm(bare, region=low).item()
    assert hilly.sv.norm(evolved, region=low).item() == pytest.approx(expected, rel=1e-9)
    assert hilly.sv.norm(bare, region=low).item() != pytest.approx(expected, rel=1e-4)


def test_a_later_perturbation_at_the_start_draws_a_warning(weather, svs):
    evolved = weather.sv.propagate(1e-3 * errors_of(weather), "12h")
    for method in ("propagate", "corrected_forecast"):
        with pytest.warns(xsv.XsvWarning, match="valid 12 h after the flow"):
            TAKE_PERTURBATIONS[method](svs, evolved)


def test_observed_vorticity_is_the_change_on_the_pressure_level(hilly):
    error = 1e-5 * errors_of(hilly)
    charts = [flow.sv.fields(levels=[500]) for flow in (hilly.sv.forecast("0h", error), hilly)]
    change = (charts[0] - charts[1])["vorticity"].isel(level=0).sel(lat=slice(20, 50))
    network = xsv.network(
        lat=change["lat"], lon=change["lon"], level=500, variable="vorticity", error=1e-5
    )
    assert misfit(hilly.sv.observe(error, network), change.stack(obs=["lat", "lon"])) < 1e-4


def test_an_analysis_stands_for_its_increment_and_says_when_it_is_unused(weather):
    network = scattered(weather, 5)
    analysis = weather.sv.background_error().sv.assimilate(network, departures=network["error"])
    expected = weather.sv.forecast("4h", prognostic(analysis, "increment"))
    xr.testing.assert_allclose(analysis.sv.forecast("4h", analysis), expected)
    error = errors_of(weather, 2)
    for call in (
        lambda: analysis.sv.forecast("4h"),
        lambda: analysis.sv.ensemble(error, ["4h"]),
        lambda: analysis.sv.propagate(error, "4h"),
        lambda: analysis.sv.adjoint(error, "4h"),
        lambda: analysis.sv.solve("4h", 1),
        lambda: analysis.sv.assimilate(network, departures=network["error"]),
    ):
        with pytest.warns(xsv.XsvWarning, match="without the analysis increment"):
            call()
    weather.sv.solve("4h", 1, initial_norm=analysis)  # as a covariance it draws no warning


def test_a_gradient_has_its_own_units(small_primitive, tmp_path):
    gradient = small_primitive.sv.adjoint(errors_of(small_primitive), "4h")
    assert gradient["temperature"].attrs["units"] == "K-1"
    assert gradient["u"].attrs["units"] == "m-1 s"
    assert gradient["u"].attrs["long_name"].startswith("gradient with respect to")
    gradient.to_netcdf(tmp_path / "gradient.nc")
    assert_cf(tmp_path / "gradient.nc")
    with pytest.warns(xsv.XsvWarning, match="is a gradient|lies in a mean") as said:
        small_primitive.sv.propagate(gradient, "4h")
    assert "is a gradient" in str(said[-1].message)
    assert [reciprocal(units) for units in ("1", "m2 s-1", "m/s")] == ["1", "m-2 s", "1/(m/s)"]


@pytest.mark.parametrize(
    ("values", "units"),
    [([0.2, 0.85, 0.95], "1"), ([200, 850, 950], "hPa"), ([2e4, 8.5e4, 9.5e4], "Pa")],
)
def test_a_cyclone_is_followed_near_850_hpa_in_any_units(values, units):
    assert _tracking_level(Axis("level", np.array(values), {"units": units})) == 1
