"""Arguments, results and axes that go by two names."""

import numpy as np
import pytest
import xarray as xr
from helpers import assert_cf

import xsv

TIMES = ["3h", "6h"]


@pytest.fixture(scope="module")
def vectors(small_eady):
    return small_eady.sv.solve("6h", 2)


@pytest.fixture(params=["forecast", "ensemble", "corrected_forecast"])
def call(request, vectors):
    """A function of the times alone, and its other name for them."""
    added = vectors.sv.perturbations(2, 1e-3)
    method = getattr(vectors.sv, request.param)
    if request.param == "forecast":
        return method, "time"
    other_name = "lead_times" if request.param == "ensemble" else "time"
    return lambda **times: method(added, **times), other_name


def test_times_go_by_either_name_but_not_by_both(call):
    run, other_name = call
    xr.testing.assert_identical(run(times=TIMES), run(**{other_name: TIMES}))
    with pytest.raises(xsv.InputError, match="two names for one argument"):
        run(times=TIMES, **{other_name: TIMES})


def test_a_message_calls_the_times_what_the_user_did(call):
    run, other_name = call
    for name in ("times", other_name):
        with pytest.raises(xsv.InputError, match=f"^{name}=3 has no unit"):
            run(**{name: 3})


def test_a_forecast_needs_its_times(vectors):
    with pytest.raises(xsv.InputError, match="give the times"):
        vectors.sv.forecast()
    with pytest.raises(xsv.InputError, match="give the times"):
        vectors.sv.ensemble(vectors.sv.perturbations(2, 1e-3))


def vortex_model(lat_name, lon_name):
    """A user's model, which only amplifies, of a vortex at 40°N 100°E."""
    lat, lon = np.arange(-85.0, 90, 10), np.arange(0.0, 360, 10)
    vorticity = 1e-4 * np.exp(-((lat[:, None] - 40) ** 2 + (lon - 100) ** 2) / 200)
    state = xr.Dataset(
        {"vorticity": (("sigma", lat_name, lon_name), vorticity[None])},
        {"sigma": [0.85], lat_name: lat, lon_name: lon},
    )
    growth = state.copy(data={"vorticity": 1 + 1e5 * vorticity[None] + 0.01 * (lat[:, None] < 0)})

    def amplify(perturbation, time):
        return growth * perturbation

    return xsv.from_functions(state, amplify, amplify)


@pytest.mark.parametrize("names", [("lat", "lon"), ("latitude", "longitude")])
def test_the_extratropics_are_found_under_any_name(names):
    svs = vortex_model(*names).sv.operational(time=1, n=1)
    peaks = abs(svs["vorticity_initial"]).max(["sigma", names[1]]).idxmax(names[0])
    assert svs["set"].values.tolist() == ["north", "south"]
    assert peaks[0] > 30
    assert peaks[1] < -30


@pytest.mark.parametrize("order", [("latitude", "longitude"), ("longitude", "latitude")])
def test_a_track_has_both_names_of_its_position(order, tmp_path):
    state = vortex_model("latitude", "longitude")[["vorticity"]].reset_coords(drop=True)
    flow = xsv.from_forecast(state.transpose("sigma", *order), lambda x, time: x)
    track = flow.sv.cyclone_track((42, 97))
    assert track["lat"] == pytest.approx(40, abs=1)
    assert track["lon"] == pytest.approx(100, abs=1)
    assert (track["latitude"], track["longitude"]) == (track["lat"], track["lon"])
    track.to_netcdf(tmp_path / "track.nc")
    assert_cf(tmp_path / "track.nc")
