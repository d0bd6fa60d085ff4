"""Fields, regions and observations at pressures, and moving between grids."""

import numpy as np
import pytest
import xarray as xr
from atmospheres import CP, G, R, at_rest, jet, mean
from helpers import ROTATION, assert_close, continent, prognostic, saved

import xsv


@pytest.fixture(scope="module")
def source(full_analysis):
    return full_analysis.assign(continent(full_analysis, 3000))


@pytest.fixture(scope="module")
def hilly(source):
    return xsv.primitive(source, 21, 19, initialise=False)


@pytest.fixture(scope="module")
def added(hilly):
    return prognostic(hilly.sv.forecast("1h") - hilly).drop_vars("lead_time")


def test_the_fields_return_the_analysis(source, tmp_path):
    whole = xsv.primitive(source, 31, 40, initialise=False).sv.fields(levels=[850, 500, 250])
    shown = saved(whole, tmp_path).interp(lat=source["lat"], lon=source["lon"], method="linear")
    given = source.sel(level=shown["level"])
    given["height"] = given["geopotential"] / G
    for name, limit in {"u": 2, "v": 2, "temperature": 0.7, "height": 25}.items():
        assert np.sqrt(mean((shown[name] - given[name]) ** 2)).max() < limit, name
    assert (whole["u"].isnull() == (whole["level"] > whole["surface_pressure"])).all()
    assert shown["u"].isnull().any()


def test_the_fields_of_an_atmosphere_at_rest():
    shown = xsv.primitive(at_rest(0.0065), 21, 30, initialise=False).sv.fields(levels=[600, 300])
    np.testing.assert_allclose(shown["sea_level_pressure"], 1000, atol=0.5)
    pressure, power = 100 * shown["level"], R * 0.0065 / G - R / CP
    slope = power * 288 * (pressure / 1e5) ** power / pressure
    exact = -G * 2 * ROTATION * np.sin(np.radians(shown["lat"])) * slope
    assert abs(shown["potential_vorticity"] / exact - 1).max() < 0.01


def test_vorticities_are_those_of_the_winds_and_temperatures_on_pressure_levels(source):
    flow = xsv.primitive(source, 10, 40, initialise=False)
    fine = xsv.primitive(source, 42, 40, orography=flow["orography"], initialise=False)
    shown = fine.sv.regrid(flow).sv.fields(levels=[480, 500, 520]).sel(lat=slice(15, 70))
    theta, cosine = (
        shown["temperature"] * (1000 / shown["level"]) ** (R / CP),
        np.cos(np.radians(shown["lat"])),
    )
    degree = np.radians(6.371e6)

    def east(field):
        return field.differentiate("lon") / degree / cosine

    def down(field):
        return field.differentiate("level") / 100

    relative = east(shown["v"]) - (shown["u"] * cosine).differentiate("lat") / degree / cosine
    absolute = relative + 2 * ROTATION * np.sin(np.radians(shown["lat"]))
    tilting = down(shown["u"]) * theta.differentiate("lat") / degree - down(shown["v"]) * east(
        theta
    )
    inner = {"level": 1, "lat": slice(1, -1), "lon": slice(1, -1)}
    assert_close(shown["vorticity"][inner], relative[inner], 0.05)
    assert_close(
        shown["potential_vorticity"][inner], -G * (absolute * down(theta) + tilting)[inner], 0.04
    )


def test_the_fields_of_a_perturbation_are_the_change_of_a_states(hilly, added):
    plus, minus = (
        hilly.sv.forecast("0h", e * added).sv.fields(levels=[700, 200]) for e in (1e-5, -1e-5)
    )
    linear = hilly.sv.fields(added, levels=[700, 200])
    assert_close(linear.fillna(0), ((plus - minus) / 2e-5).fillna(0), 1e-5)


def test_evolved_vectors_are_shown_about_the_forecast(small_primitive):
    svs = small_primitive.sv.solve("24h", 2)
    later = small_primitive.sv.forecast("24h").sv.fields(prognostic(svs, "evolved"), levels=500)
    assert_close(svs.sv.fields(levels=500)["height_evolved"], later["height"])
    assert_close(svs.sv.evolution(["24h"]).sv.fields(levels=500)["height"][:, 0], later["height"])


def test_observations_see_the_fields_and_leave_out_what_is_below_the_ground(hilly, added):
    shown = hilly.sv.fields(added, levels=[10, 500, 850, 1000]).isel(lat=[8, 22], lon=[3, 16])
    for name in ("u", "temperature", "height", "surface_pressure"):
        network = xsv.network(
            variable=name, error=1, **{dim: shown[dim] for dim in shown[name].dims}
        )
        seen = hilly.sv.observe(added, network)
        assert_close(seen, shown[name].fillna(0).values.ravel())
        assert seen.attrs.get("observations_left_out", 0) == shown[name].isnull().sum()
    assert shown["u"].isnull().any()


def test_a_sounding_reports_its_surface_pressure_once(small_primitive, tmp_path):
    network = xsv.soundings(lat=[10, 50], lon=0, variables=["u", "surface_pressure"])
    assert network["variable"].values.tolist() == (["u"] * 3 + ["surface_pressure"]) * 2
    network.sv.write_csv(tmp_path / "network.csv")
    background = small_primitive.sv.background_error()
    found = background.sv.assimilate(xsv.read_network(tmp_path / "network.csv"))
    assert_close(found["u_std"], background.sv.assimilate(network)["u_std"])


def test_regions_by_pressure(hilly, added):
    pressure = hilly["sigma"] * np.exp(hilly["log_surface_pressure"]) / 100
    inside = (pressure >= 600) & (pressure <= 900) & (hilly["lat"] > 0)
    found = hilly.sv.norm(added, region={"level": slice(600, 900), "lat": slice(0, 90)})
    assert_close(found, hilly.sv.norm(added, region=inside))
    with pytest.raises(xsv.InputError, match="no layer lies"):
        hilly.sv.norm(added, region={"level": slice(1, 2)})


def test_scores_at_a_pressure(hilly, added):
    members = hilly.sv.forecast("0h", xr.concat([added, -added], "realization"))
    spread = members.sv.verify(field="height", region={"level": 850})["spread"]
    variance = members.sv.fields(levels=850)["height"].var("realization", ddof=1, skipna=False)
    assert_close(spread**2, mean(variance)[0])


def test_a_flow_is_regridded_onto_other_layers_and_its_new_orography(source, hilly):
    coarse = xsv.primitive(source, 6, 12, initialise=False)
    found = hilly.sv.regrid(coarse)
    assert found["orography"].max() > coarse["orography"].max() + 300
    # Smooth fields stay smooth: the new mountains leave no mark at 500 hPa.
    height = found.sv.fields(levels=500)["height"]
    expected = coarse.sv.fields(levels=500)["height"].interp(
        lat=height["lat"], lon=height["lon"], method="cubic"
    )
    assert abs(height - expected).max() < 25


def test_perturbations_are_interpolated_between_layers():
    coarse, fine = (xsv.primitive(jet(), 6, count, initialise=False) for count in (8, 15))
    added = xr.zeros_like(prognostic(coarse))
    added["temperature"] += np.log(coarse["sigma"])
    found = fine.sv.regrid(coarse.sv.propagate(added, "0h"))["temperature"][:, 0, 0]
    assert_close(found, np.log(fine["sigma"].clip(*coarse["sigma"].values[[0, -1]])))
