"""What the areas of a flight mean, which are refused, and the last check of a track."""

import numpy as np
import pyproj
import pytest
import shapely
from shapely import Polygon, box

import xsv
from xsv.labelled.flow.restoring import read_model
from xsv.labelled.networks.flights import Flight
from xsv.labelled.space.great_circles import on_sphere
from xsv.labelled.space.regions import contains
from xsv.labelled.space.shapes import covers
from xsv.methods.targeting.flight.airspace import Airspace
from xsv.methods.targeting.flight.areas import read_area
from xsv.methods.targeting.flight.safety import require_safe

EARTH = pyproj.Geod(a=6371, f=0)
SHANNON = (52.7, -8.9)


def parallel(lat, lons=(0, 90, 180, 270)):
    return [(lon, lat) for lon in lons]


@pytest.fixture(scope="module")
def flow(analysis):
    return xsv.sphere(analysis, 10, time_step="2h")


@pytest.fixture(scope="module")
def model(flow):
    return read_model(flow)


@pytest.fixture(scope="module")
def svs(flow):
    return flow.sv.solve("2h", 1, initial_norm=flow.sv.background_error(), tol=0.1)


SPLIT_AT_180 = (170, 180, -180, -170)
WIDE_SECTOR = Polygon([*parallel(80), (270, 90), (0, 90)])


@pytest.mark.parametrize(
    ("area", "inside", "outside"),
    [
        (box(-170, 50, 170, 60), [(180, 55), (-175, 55)], [(0, 55), (169, 55)]),
        (box(10, 50, 350, 60), [(0, 55)], [(180, 55)]),
        (box(-180, 50, 180, 60), [(0, 55), (180, 55)], [(0, 61), (0, 49)]),
        (box(0, 50, 360, 60), [(0, 55), (180, 55)], [(0, 61)]),
        (box(-180, -90, 180, -60), [(77, -90), (180, -61)], [(0, 0)]),
        (Polygon([*parallel(50, range(0, 361, 90)), (360, 60), (0, 60)]), [(9, 55)], [(9, 70)]),
        (
            Polygon(parallel(50, SPLIT_AT_180) + parallel(60, SPLIT_AT_180[::-1])),
            [(180, 55)],
            [(0, 55)],
        ),
        (Polygon(parallel(-70, range(-180, 181, 60))), [(0, -90), (180, -71)], [(0, -69)]),
        (Polygon(parallel(-10), [parallel(40)]), [(0, 0), (180, 39)], [(0, 41), (0, -11)]),
        (WIDE_SECTOR, [(200, 85)], [(300, 85)]),
        (Polygon([(0, 70), (40, 70), (20, 90)]), [(11, 80)], [(9, 80)]),
        (xsv.region_around(50, 0, 500) | {"lat": slice(50, 90)}, [(0, 54)], [(0, 49), (0, 55)]),
        ({"lat": slice(60, 100)}, [(0, 90), (180, 61)], [(0, 59)]),
    ],
)
def test_what_an_area_holds(model, area, inside, outside):
    lon, lat = np.array(inside + outside, float).T
    expected = np.arange(len(lon)) < len(inside)
    np.testing.assert_array_equal(covers(read_area(model, area, "avoid"), lat, lon), expected)
    np.testing.assert_array_equal(contains(model, area, {"lat": lat, "lon": lon}), expected)


def test_an_open_range_of_longitudes_holds_sites_west_of_zero(model):
    sites = {"lat": np.zeros(2), "lon": np.array([-20.0, 20.0])}
    assert contains(model, {"lon": slice(None, 90)}, sites).tolist() == [False, True]


@pytest.mark.parametrize(
    ("lat", "lon", "radius"),
    [(0, 180, 0.5), (90, 0, 300), (-80, 9, 1111.95), (90, 0, 10007.6), (20, 170, 15000)],
)
def test_a_circle_has_its_own_radius(model, lat, lon, radius):
    area = read_area(model, xsv.region_around(lat, lon, radius), "avoid")
    centre = np.tile([lon, lat], (360, 1)).T
    for distance, expected in ((radius - 0.11, True), (radius, False)):
        x, y, _ = EARTH.fwd(*centre, np.arange(360), np.full(360, distance))
        assert (covers(area, y, x) == expected).all()


@pytest.mark.parametrize("name", ["avoid", "within"])
@pytest.mark.parametrize(
    ("area", "message"),
    [
        (box(-3e6, 6e6, -2e6, 7e6), "map projection"),
        (box(30, 120, 40, 140), "swapped"),
        ({"lat": slice(120, 140), "lon": slice(30, 40)}, "swapped"),
        (Polygon(), "empty"),
        ({"lat": slice(40, 40)}, "empty"),
        (xsv.region_around(0, 0, 100) | {"lat": slice(50, 60)}, "empty"),
        (Polygon([(0, 0), (9, 9), (9, 0), (0, 9)]), "not valid"),
        (Polygon([(0, 0), (9, 0), (9, 9)], [[(20, 0), (29, 0), (29, 9)]]), "hole lies outside"),
        (Polygon([(0, 0), (9, 0), (9, np.inf)]), "infinite"),
        (Polygon(parallel(0)), "halves the earth"),
        (shapely.LineString([(0, 0), (9, 9)]), "must be a region"),
    ],
)
def test_what_is_no_area_is_refused(svs, name, area, message):
    with pytest.raises(xsv.InputError, match=message):
        svs.sv.plan_flight(SHANNON, 3000, 2, **{name: area})


@pytest.mark.parametrize(
    ("area", "message"),
    [(box(50, -25, 58, -15), "x and y swapped"), (box(-100, 0, 100, 10), "short way round")],
)
def test_a_doubtful_polygon_draws_a_warning(svs, area, message):
    with pytest.raises(xsv.XsvWarning, match=message):
        svs.sv.plan_flight(SHANNON, 3000, 2, avoid=area)


def flight_through(lat, lon):
    flown = np.r_[0, np.cumsum(EARTH.line_lengths(lon, lat))]
    return Flight(np.array(lat), np.array(lon), flown, np.arange(len(lat)), None, np.empty((2, 0)))


@pytest.mark.parametrize(
    ("allowed", "avoided", "message"),
    [
        (None, xsv.region_around(0, 179.9, 0.2), "enters an area"),
        (None, box(170, 0.005, -170, 5), "enters an area"),
        (None, box(160, -20, -160, 20), "enters an area"),
        (box(170, -5, 174, 5), None, "outside the allowed area"),
    ],
)
def test_the_last_check_stops_a_track_that_breaks_the_rules(model, allowed, avoided, message):
    areas = [None if area is None else read_area(model, area, "") for area in (allowed, avoided)]
    airspace = Airspace(*areas, on_sphere(np.zeros(2), np.zeros(2)), 100)
    with pytest.raises(xsv.XsvError, match=message):
        require_safe(flight_through([0, 0, 0], [172, 175, -175]), airspace)


def test_the_written_line_follows_a_great_circle_past_a_pole():
    lon, lat = flight_through([88, 88], [0, 178]).line()
    chart_lon, chart_lat = (lon[1:] + lon[:-1]) / 2, (lat[1:] + lat[:-1]) / 2
    start = np.tile([0, 88], (len(chart_lon), 1)).T
    bearings, _, distances = EARTH.inv(*start, chart_lon, chart_lat)
    aside = distances * np.sin(np.radians(bearings - EARTH.inv(0, 88, 178, 88)[0]))
    assert abs(aside).max() < 0.26
