"""A user's model is observed, targeted and flown alike, whatever its axes are called."""

import numpy as np
import pytest
import xarray as xr
from helpers import assert_close

import xsv

NAMINGS = {
    "spelled out": ("latitude", "longitude", "plev", "Pa"),
    "by units alone": ("j", "i", "k", "hPa"),
}
SHANNON = (52.7, -8.9)
SONDE = xsv.soundings(lat=0, lon=0, levels=[250, 600], variables="u")


def hessian_vectors(lat, lon, level, pressure_units):
    """The leading vector of a regional model that amplifies a patch of the Atlantic."""
    lats, lons = np.linspace(30, 70, 5), np.linspace(-60, 10, 6)
    pressures = np.array([250.0, 500.0, 850.0]) * {"hPa": 1, "Pa": 100}[pressure_units]
    coords = {
        level: (level, pressures, {"units": pressure_units}),
        lat: (lat, lats, {"units": "degrees_north"}),
        lon: (lon, lons, {"units": "degrees_east"}),
    }
    state = xr.Dataset({"u": ((level, lat, lon), np.ones((3, 5, 6)))}, coords)
    patch = np.exp(-(((lats[:, None] - 53) / 15) ** 2) - ((lons + 31) / 25) ** 2)
    pattern = np.multiply.outer([1, 0.8, 0.3], patch)

    def run(fields, time):  # a symmetric map, and so its own adjoint
        u = fields["u"].values
        return fields.copy(data={"u": u + pattern * np.vdot(pattern, u)})

    flow = xsv.from_functions(state, run, run, forecast=run, time_unit="1h")
    routine = xsv.soundings(lat=[41, 62], lon=[-50, 0], levels=[300, 700], variables="u")
    analysis_error = flow.sv.background_error().sv.assimilate(routine)
    return flow.sv.solve("6h", 1, initial_norm=analysis_error, region={lat: slice(35, 70)})


def fly(svs, lat="lat", lon="lon"):
    allowed = {lat: slice(40, 60), lon: slice(-45, -15)}
    avoided = xsv.region_around(50, -18, 400)
    return svs.sv.plan_flight(
        SHANNON, 5000, 1, within=allowed, avoid=avoided, ceiling=300, sounding=SONDE, starts=1
    )


def exact(svs, network):
    return svs.sv.hrr(network, "exact")["reduction"].values[-1]


@pytest.fixture(scope="module")
def usual():
    return hessian_vectors("lat", "lon", "level", "hPa")


@pytest.fixture(scope="module")
def usual_plan(usual):
    return fly(usual)


@pytest.fixture(scope="module", params=NAMINGS.values(), ids=NAMINGS)
def naming(request):
    return request.param


@pytest.fixture(scope="module")
def renamed(naming):
    return hessian_vectors(*naming)


def test_the_maps_and_the_sites_are_the_same(usual, renamed):
    impact, expected = (svs.sv.impact_map(SONDE, method="exact") for svs in (renamed, usual))
    assert_close(impact.values, expected.values)
    spread, expected = (xsv.soundings_in(svs.sv.target_region(), n=3) for svs in (renamed, usual))
    xr.testing.assert_allclose(spread, expected)
    west = {"lon": slice(-60, -35)}
    candidates = xsv.sounding_grid(
        1000, lat=(35, 65), lon=(-55, 5), levels=[300, 700], variables="u"
    )
    best, expected = (svs.sv.design(candidates, 2, within=west) for svs in (renamed, usual))
    xr.testing.assert_allclose(best, expected)
    assert_close(exact(renamed, best), float(expected["reduction"][-1]))


def test_a_design_keeps_the_models_own_names_and_adds_the_usual(usual, renamed, naming, tmp_path):
    lat, lon, level, units = naming
    pressure = {"hPa": 500, "Pa": 50000}[units]
    positions = {lat: [50, 55, 35], lon: [-30, -25, 0], level: pressure}
    best = renamed.sv.design(xsv.network(variable="u", error=1, **positions), 2)
    xr.testing.assert_equal(best[lat].variable.astype(float), best["lat"].variable)
    assert set(best["level"].values) == {500}
    best.sv.write_csv(tmp_path / "best.csv")
    reduction = float(best["reduction"][-1])
    assert_close(exact(usual, best), reduction)
    assert_close(exact(renamed, xsv.read_network(tmp_path / "best.csv")), reduction)


def test_the_flight_is_the_same(usual_plan, renamed, naming, tmp_path):
    plan = fly(renamed, *naming[:2])
    xr.testing.assert_allclose(plan, usual_plan)
    assert_close(exact(renamed, plan), float(plan["reduction"][-1]))
    for write in (xsv.write_csv, xsv.write_geojson):
        write(plan, tmp_path / "renamed")
        write(usual_plan, tmp_path / "usual")
        assert (tmp_path / "renamed").read_bytes() == (tmp_path / "usual").read_bytes()
