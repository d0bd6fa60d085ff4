"""Building networks, and the observation operator."""

import numpy as np
import pytest
import xarray as xr
from helpers import (
    BALANCED,
    RADIUS,
    assert_cf,
    assert_close,
    random_fields,
    scattered,
)
from hypothesis import given
from hypothesis import strategies as st

import xsv
from xsv.labelled.flow.flow import read_flow
from xsv.labelled.networks.observations import Observations

SONDE = {"variable": "temperature", "error": 1}


def great_circle(lat, lon):
    """Distances in km between successive points, by the haversine formula."""
    phi, lam = np.radians(lat), np.radians(lon)
    h = (
        np.sin(np.diff(phi) / 2) ** 2
        + np.cos(phi[1:]) * np.cos(phi[:-1]) * np.sin(np.diff(lam) / 2) ** 2
    )
    return 2 * 6371 * np.arcsin(np.sqrt(h))


@BALANCED
def test_at_grid_points_an_observation_is_the_field(flow):
    x = random_fields(flow, 2)
    fields = flow.sv.fields(x)
    for name in fields.drop_vars("potential_vorticity"):
        places = {d: fields.get(f"{name}_{d}", flow[d]) for d in flow["psi"].dims}
        everywhere = xsv.network(variable=name, error=1, **places)
        assert_close(flow.sv.observe(x, everywhere), fields[name].values.reshape(2, -1))


def test_between_grid_points_in_the_eady_model(eady):
    def psi(x, z):
        return (1 + z) * np.sin(2 * np.pi * 3 * x / 1e4 + 1)

    x, z = np.array([0, 33.3, 5011, 9990, 1e4]), np.array([0, 0.2, 4.75, 9.9, 10])
    seen = eady.sv.observe(
        psi(eady["x"], eady["z"]), xsv.network(x=x, z=z, variable="psi", error=1)
    )
    assert_close(seen, psi(x, z), 2e-5)


def test_between_grid_points_and_over_the_poles(sphere):
    lat, lon = np.array([90, 88, -89.5, -90, 41.3, 0]), np.array([30, 200, -10, 359.9, -3, 358])
    level = np.array([200, 300, 640, 800, 500, 900])
    psi = (
        RADIUS
        * np.log(sphere["level"])
        * np.cos(np.radians(sphere["lat"]))
        * np.sin(np.radians(sphere["lon"]))
    )
    phi, lam, scale = np.radians(lat), np.radians(lon), np.log(np.minimum(level, 800))
    exact = {
        "psi": RADIUS * np.cos(phi) * np.sin(lam),
        "u": np.sin(phi) * np.sin(lam),
        "v": np.cos(lam),
    }
    for name, values in exact.items():
        network = xsv.network(lat=lat, lon=lon, level=level, variable=name, error=1)
        assert_close(sphere.sv.observe(psi, network), scale * values, 1e-4)


@given(st.integers(0, 1000))
def test_the_operator_has_an_exact_adjoint(flow, seed):
    rng = np.random.default_rng(seed)
    times = rng.choice(["0h", "100min", "3h"], 12)
    network = scattered(flow, 12, seed, time=times, correlation_length=2000, correlation_depth=300)
    operator = Observations.read(read_flow(flow).model, [network]).whitened
    x, y = rng.standard_normal((2, operator.inputs)), rng.standard_normal((2, 12))
    assert_close(operator(x) @ y.T, x @ operator.T(y).T, 1e-12)


def test_soundings():
    network = xsv.soundings(lat=[50, 60], lon=-20, levels=[300, 500, 850], station=["A", "NA"])
    assert network.sizes["obs"] == 2 * 3 * 3
    assert network["station"].values.tolist() == ["A"] * 9 + ["NA"] * 9
    wind = network.isel(obs=slice(3))["error"].values
    assert (wind[0] / wind[2]) ** 2 == pytest.approx(2.6, abs=0.01)  # Leutbecher (2003), 3.1
    low = xsv.soundings(
        x=100, layer=(0, 2), variables="v", errors={"v": 1 + np.arange(11)}, time="6h"
    )
    assert low["z"].values.tolist() == [0, 1, 2]
    assert low["error"].values.tolist() == [1, 2, 3]
    assert (low["time"] == np.timedelta64(6, "h")).all()


def test_grids_are_evenly_spaced():
    one = {"levels": 500, "variables": "u"}
    globe = xsv.sounding_grid(750, **one)
    assert globe.sizes["obs"] == pytest.approx(4 * np.pi * 6371**2 / 750**2, rel=0.03)
    box = xsv.sounding_grid(300, lat=slice(40, 60), lon=(340, 20), **one)
    row = box.isel(obs=box["lat"] == box["lat"][0])
    np.testing.assert_allclose(great_circle(row["lat"].values, row["lon"].values), 300, rtol=0.05)
    assert 340 < box["lon"].min() < box["lon"].max() < 380
    channel = xsv.sounding_grid(500, x=(0, 2000), levels=5, variables="v")
    assert channel["x"].values.tolist() == [250, 750, 1250, 1750]


def test_flight_tracks_follow_great_circles():
    one = {"levels": 500, "variables": "u"}
    track = xsv.flight_track(lat=[50, 50], lon=[150, -130], n=9, speed=200, time="1h", **one)
    legs = great_circle(track["lat"].values, track["lon"].values)
    np.testing.assert_allclose(legs, great_circle([50, 50], [150, -130])[0] / 8)
    elapsed = track["time"].values / np.timedelta64(1, "s")
    np.testing.assert_allclose(elapsed, 3600 + np.r_[0, np.cumsum(legs)] * 5, atol=0.5)
    bent = xsv.flight_track(lat=[0, 0, 10], lon=[0, 10, 10], n=5, **one)
    np.testing.assert_allclose(
        [bent["lat"], bent["lon"]], [[0, 0, 0, 5, 10], [0, 5, 10, 10, 10]], atol=1e-9
    )
    back = xsv.flight_track(x=[0, 300, 0], spacing=200, levels=5, variables="v")
    assert back["x"].values.tolist() == [0, 200, 200, 0]


@pytest.mark.parametrize("builder", ["sounding_grid", "flight_track", "soundings_in"])
def test_every_builder_hands_its_options_to_the_soundings(builder):
    mask = xr.DataArray([1, 1], {"x": [500, 1500]})
    where = {
        "sounding_grid": {"spacing": 1000, "x": (0, 2000)},
        "flight_track": {"x": [500, 1500], "n": 2},
        "soundings_in": {"mask": mask, "spacing": 1000},
    }
    options = {
        "levels": [1, 2, 3],
        "layer": (2, 3),
        "variables": "v",
        "errors": {"v": [4, 5, 6]},
        "time": "6h",
        "station": ["A", "B"],
    }
    network = getattr(xsv, builder)(**where[builder], **options)
    xr.testing.assert_identical(network, xsv.soundings(x=[500, 1500], **options))


def test_networks_concatenate_save_and_load(flow, tmp_path):
    parts = [scattered(flow, 3), scattered(flow, 4, 1, time="90min", station="=A1")]
    joined = xr.concat(parts, "obs")
    x = random_fields(flow, 1)
    expected = np.hstack([flow.sv.observe(x, part) for part in parts])
    joined.sv.save(tmp_path / "joined.nc")
    joined.sv.write_csv(tmp_path / "joined.csv")
    from_netcdf = xsv.read_network(tmp_path / "joined.nc")
    from_csv = xsv.read_network(tmp_path / "joined.csv")
    for network in (joined, from_netcdf, from_csv):
        assert_close(flow.sv.observe(x, network), expected, 1e-14)
    parts[1].to_netcdf(tmp_path / "part.nc")
    assert_cf(tmp_path / "part.nc")


@pytest.mark.parametrize(
    ("change", "message"),
    [
        ({"error": [1, 0]}, "row 1 of the network: the error is 0"),
        ({"error": [1, -2]}, "row 1 of the network: the error is -2"),
        ({"error": [1, np.nan]}, "row 1 of the network: the error is missing"),
        ({"error": [1, None]}, "row 1 of the network: the error is missing"),
        (
            {"variable": ["v", "humidity"]},
            "row 1 of the network: the variable 'humidity' is unknown",
        ),
        ({"level": [500, 1000]}, "row 1 of the network: level=1000 lies outside the domain"),
        ({"lat": [0, 91]}, "row 1 of the network: lat=91 lies outside"),
        ({"lon": [0, np.nan]}, "row 1 of the network: lon is missing"),
        ({"lon": [0, "east"]}, "row 1 of the network: lon is 'east'"),
        ({"level": None}, "row 0 of the network: level is missing"),
        ({"time": ["0h", "-1h"]}, "row 1.*negative"),
        ({"time": 6}, "such as '6h'"),
        ({"lat": [0, 1, 2]}, "do not broadcast"),
        ({"lon": [0, 0], "correlation_length": 100}, "perfectly correlated"),
    ],
)
def test_bad_observations(small_sphere, change, message):
    good = {"lat": 0, "lon": [0, 10], "level": 500, "variable": "v", "error": 1}
    with pytest.raises(xsv.InputError, match=message):
        small_sphere.sv.background_error().sv.assimilate(xsv.network(**good | change))


@pytest.mark.parametrize(
    ("build", "message"),
    [
        (lambda: xsv.soundings(lat=1), "lat and lon"),
        (lambda: xsv.soundings(x=1, z=2), "plural"),
        (lambda: xsv.soundings(x=1, layer=(20, 30)), "observe nothing"),
        (lambda: xsv.soundings(x=1, variables="ozone"), "errors="),
        (lambda: xsv.soundings(x=1, errors={"v": [1, 2]}), "11 of them"),
        (lambda: xsv.soundings(x=1, errors={"u": 1}), "errors names 'u'"),
        (lambda: xsv.flight_track(x=[1], n=2), "two or more waypoints"),
        (lambda: xsv.flight_track(x=[1, 2]), "either n or spacing"),
        (lambda: xsv.sounding_grid(0), "positive"),
    ],
)
def test_bad_builders(build, message):
    with pytest.raises(xsv.InputError, match=message):
        build()


def test_the_spheres_temperature_is_labelled_and_observed_where_it_holds(analysis, sphere):
    derived = sphere.sv.fields()["temperature"]
    assert_close(derived["temperature_level"], [(200 * 500) ** 0.5, 500, (500 * 800) ** 0.5])
    for level in (300, 400, 700, 850):
        grid = xsv.network(lat=sphere["lat"], lon=sphere["lon"], level=level, **SONDE)
        truth = analysis["temperature"].sel(level=level).values.ravel()
        assert np.corrcoef(sphere.sv.observe(sphere, grid), truth)[0, 1] > 0.97


def test_a_temperature_at_the_tropopause_is_left_out_and_counted(small_sphere):
    background = small_sphere.sv.background_error()
    whole = xsv.soundings(lat=50, lon=0, correlation_depth=300)
    rest = whole.isel(obs=(whole["level"] > 200) | (whole["variable"] != "temperature"))
    found = background.sv.assimilate(whole)
    expected = background.sv.assimilate(rest)
    assert_close(found["u_std"], expected["u_std"])
    assert found.attrs["observations_left_out"] == 1
    with pytest.warns(xsv.XsvWarning, match="1 of the 1 .* no temperature"):
        background.sv.assimilate(xsv.network(lat=50, lon=0, level=200, **SONDE))
