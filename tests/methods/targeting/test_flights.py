"""Flight plans, against exhaustive search and pyproj's geodesics."""

import csv
import json
from itertools import combinations, permutations
from unittest.mock import ANY

import numpy as np
import pyproj
import pytest
import shapely
import xarray as xr
from helpers import assert_close

import xsv
from xsv.labelled.networks.observations import Observations
from xsv.linalg.update import explicit
from xsv.methods.assimilation.hrr import read_hessian_vectors

EARTH = pyproj.Geod(a=6371, f=0)
SHANNON = (52.7, -8.9)
BOX = {"lat": slice(45, 60), "lon": slice(-35, -15)}


def length(lat, lon):
    return EARTH.line_length(np.asarray(lon), np.asarray(lat))


def exact(svs, network):
    return svs.sv.hrr(network, "exact")["reduction"].isel(rank=-1)


def drops(plan):
    return plan.isel(obs=np.unique(plan["site"], return_index=True)[1])


def geojson(plan, folder):
    plan.sv.write_geojson(folder / "plan.geojson")
    return json.loads((folder / "plan.geojson").read_text())["features"]


@pytest.fixture(scope="module")
def svs(analysis):
    flow = xsv.sphere(analysis, 10, time_step="2h")
    region = {"lat": slice(35, 60), "lon": slice(-20, 20)}
    return flow.sv.solve("24h", 6, initial_norm=flow.sv.background_error(), region=region)


@pytest.fixture(scope="module")
def plan(svs):
    return svs.sv.plan_flight(
        SHANNON, "4000 nmi", 5, avoid=BOX, speed="450 kt", takeoff="1959-01-02T03:00", starts=2
    )


@pytest.mark.parametrize(("reach", "n"), [(3000, 2), (6000, 3)])
def test_as_good_as_exhaustive_search(svs, reach, n):
    sites = xsv.sounding_grid(reach / 9, lat=(20, 85), lon=(-70, 50))
    lat, lon = (sites[name].values[::9] for name in ("lat", "lon"))
    east, north = np.meshgrid(np.r_[lon, SHANNON[1]], np.r_[lat, SHANNON[0]])
    ways = EARTH.inv(east, north.T, east.T, north)[2]
    near = np.flatnonzero(2 * ways[-1, :-1] <= reach)
    sets = np.array(list(combinations(near, n)))
    tours = [
        np.pad(sets[:, order], ((0, 0), (1, 1)), constant_values=-1)
        for order in permutations(range(n))
    ]
    sets = sets[np.min([ways[t[:, :-1], t[:, 1:]].sum(axis=1) for t in tours], axis=0) <= reach]
    assert len(sets) > 500
    vectors, covariance = read_hessian_vectors(svs)
    seen = explicit(Observations.read(vectors.model, [sites]).whitened @ covariance.root)
    rows = (9 * sets[..., None] + np.arange(9)).reshape(len(sets), -1)
    joint = (seen @ seen.T)[rows[..., None], rows[:, None]] + np.eye(9 * n)
    signal = (seen @ vectors.control.T * vectors.values)[rows]
    best = np.sum(signal * np.linalg.solve(joint, signal), axis=(1, 2)).max()
    assert svs.sv.plan_flight(SHANNON, reach, n)["reduction"][-1] > 0.98 * best


def test_more_range_gives_more_and_is_never_exceeded(svs):
    ranges = [1500, 3000, 3750, 6000]
    plans = [svs.sv.plan_flight(SHANNON, each, 4, starts=3) for each in ranges]
    for each, reach in zip(plans, ranges, strict=True):
        assert 0.95 * reach < length(each["track_lat"], each["track_lon"]) <= reach
        assert each["reduction"][-1] <= each["unconstrained_reduction"]
    gains = [float(each["reduction"][-1]) for each in plans]
    assert gains == sorted(gains)
    assert_close(plans[1]["range_reduction"].sel(range=ranges[:3]), gains[:3], 0.03)
    designed = svs.sv.design(None, 4)["reduction"][-1]
    assert designed <= plans[0]["unconstrained_reduction"] < 1.1 * designed


def test_the_gain_is_exact_for_each_sondes_own_time(svs, plan, tmp_path):
    sites = drops(plan)
    expected = 3 * 3600 + sites["distance"] / (450 * 1.852) * 3600
    np.testing.assert_allclose(sites["time"] / np.timedelta64(1, "s"), expected, atol=0.6)
    plan.sv.save(tmp_path / "plan.nc")
    networks = {
        "all": xsv.read_network(tmp_path / "plan.nc"),
        "two": plan.isel(obs=plan["site"] <= 2),
    }
    assert_close(exact(svs, networks), sites["reduction"][[-1, 1]], 1e-8)
    assert exact(svs, xr.concat([plan, plan], "obs", data_vars="all")) > sites["reduction"][-1]


def test_legs_go_round_an_area_to_avoid(svs, plan, tmp_path):
    alone = svs.sv.plan_flight(
        SHANNON, 9000, 1, avoid=BOX, area={"lat": slice(50, 55), "lon": slice(-45, -38)}
    )
    assert alone.sizes["waypoint"] > 3
    assert -45 < alone["lon"][0] < -38
    for each, reach in ((plan, 7408), (alone, 9000)):
        track = shapely.geometry.shape(geojson(each, tmp_path)[0]["geometry"])
        assert not track.intersects(shapely.box(-35, 45, -15, 60))
        assert EARTH.geometry_length(track) == pytest.approx(
            float(each["track_distance"][-1]), 1e-5
        )
        assert each["track_distance"][-1] <= reach


def test_the_other_options(svs):
    area = shapely.Polygon([(-50, 40), (-20, 40), (-35, 55)])
    plan = svs.sv.plan_flight(
        SHANNON,
        6000,
        4,
        destination=(47.6, -52.7),
        within=area,
        spacing="500 km",
        ceiling="FL300",
        starts=1,
    )
    sites = drops(plan)
    assert shapely.contains_xy(area, sites["lon"].values, sites["lat"].values).all()
    assert (
        min(length(sites["lat"][[*p]], sites["lon"][[*p]]) for p in combinations(range(4), 2))
        >= 500
    )
    assert set(plan["level"].values) == {500, 800}
    assert_close([plan["track_lat"][-1], plan["track_lon"][-1]], [47.6, -52.7])


@pytest.mark.parametrize("base", [(60, 170), (90, 0)])
def test_over_the_pole_and_180(svs, base, tmp_path):
    plan = svs.sv.plan_flight(
        base, 11000, 2, land=(60, -100), avoid={"lat": slice(-90, 0)}, starts=1
    )
    track = shapely.geometry.shape(geojson(plan, tmp_path)[0]["geometry"])
    assert EARTH.geometry_length(track) == pytest.approx(float(plan["track_distance"][-1]), 1e-4)
    for part in shapely.get_parts(track):
        assert abs(np.diff(part.xy[0])).max() <= 180 >= abs(np.array(part.xy[0])).max()
    if base[1] == 170:
        first, second = track.geoms
        assert (*first.coords[-1], *second.coords[0]) == (180, ANY, -180, first.coords[-1][1])


def test_the_primitive_equations_fly_too(small_primitive):
    svs = small_primitive.sv.solve("12h", 3, initial_norm=small_primitive.sv.background_error())
    plan = svs.sv.plan_flight(SHANNON, 8000, 2, speed=220, starts=1)
    assert_close(exact(svs, plan), plan["reduction"][-1], 1e-8)


def test_the_sheet_and_the_map(plan, tmp_path):
    plan.sv.write_csv(tmp_path / "sheet.csv")
    with (tmp_path / "sheet.csv").open(encoding="utf-8-sig") as file:
        rows = list(csv.DictReader(file))
    sites, last = drops(plan), rows[-1]
    assert [row["drop"] for row in rows] == list("12345")
    assert np.datetime64(last["time_utc"][:-1]) == np.datetime64("1959-01-02") + sites["time"][-1]
    assert sum(float(row["leg (km)"]) for row in rows) == pytest.approx(
        float(last["distance (km)"]), abs=0.3
    )
    assert last["position"].startswith(
        f"{int(sites['lat'][-1])}°{60 * float(sites['lat'][-1] % 1):04.1f}'N"
    )
    assert float(last["gain (%)"]) == pytest.approx(100 * float(plan["fraction"][-1]), abs=0.005)
    point = geojson(plan, tmp_path)[-1]["geometry"]["coordinates"]
    assert point == [float(last["lon"]), float(last["lat"])]
    (ax,) = plan.sv.plot.map().axes
    track = next(line for line in ax.lines if line.get_label() == "track").get_xydata()
    assert ax.projection.transform_point(
        *SHANNON[::-1], ax.projection.as_geodetic()
    ) == pytest.approx(track[0], abs=3e4)
    assert ax.get_title(loc="left").startswith("5 sondes on ")


def test_a_range_that_reaches_nothing_useful_says_so(svs):
    with pytest.warns(xsv.XsvWarning, match="too short to reach much"):
        svs.sv.plan_flight((-40, 150), 500, 2, starts=1)


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"base": (152, 0)}, r"\(lat, lon\)"),
        ({"range": "5 kg"}, "do not convert"),
        ({"land": (0, -100)}, "way to land is"),
        ({"land": (152, 0)}, "^land must be"),
        ({"destination": (152, 0)}, "^destination must be"),
        ({"destination": SHANNON, "land": SHANNON}, "destination and land are two names"),
        ({"within": BOX, "area": BOX}, "within and area are two names"),
        ({"within": {"level": 500}}, "^within must be a region"),
        ({"area": {"lat": slice(-60, -50)}}, "too short to reach the allowed area"),
        ({"area": {"level": 500}}, "^area must be a region in lat and lon alone"),
        ({"avoid": {"lon": slice(-10, 0)}}, "airfield lies in"),
        ({"spacing": 3000}, "too short for 3 sondes"),
        ({"spacing": 1400, "starts": 1}, "found no track"),
        ({"ceiling": 12000}, "FL410"),
        ({"takeoff": "30h"}, "after the verification"),
        ({"takeoff": "1958-12-31"}, "before the flow's date"),
    ],
)
def test_what_cannot_be_flown_is_named(svs, options, message):
    with pytest.raises(xsv.InputError, match=message):
        svs.sv.plan_flight(**{"base": SHANNON, "range": 3000, "n": 3, **options})
