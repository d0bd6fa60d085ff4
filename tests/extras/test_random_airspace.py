"""Flights round and within random areas anywhere on the globe, checked with pyproj.

Each random area comes with a gauge of its own, which shares nothing with xsv. The gauge gives the
km by which positions lie outside the area, and is negative or zero inside it.
"""

import json
from itertools import pairwise

import numpy as np
import pyproj
import pytest
import scipy
import shapely

import xsv

EARTH = pyproj.Geod(a=6371, f=0)
GEOCENTRIC = pyproj.Transformer.from_pipeline("+proj=cart +R=6371")

pytestmark = pytest.mark.filterwarnings("ignore:a range of")


def solve(analysis):
    flow = xsv.sphere(analysis, 10, time_step="2h")
    return flow.sv.solve("12h", 3, initial_norm=flow.sv.background_error(), tol=1e-2)


@pytest.fixture(scope="module")
def svs(analysis):
    return solve(analysis)


def along_geodesics(points, step=0.5):
    """Rows of (lon, lat) at most so many km apart, on the great circles through some others."""
    rows = [points[0]]
    for start, end in pairwise(points):
        count = int(EARTH.inv(*start, *end)[2] / step) + 1
        rows += [*EARTH.npts(*start, *end, count), end]
    return np.array(rows)


def km_to(line, points):
    """The distance from each of some points to the nearest point of a dense line."""
    line_xyz, xyz = (
        np.transpose(GEOCENTRIC.transform(*rows.T, np.zeros(len(rows)))) for rows in (line, points)
    )
    tree = scipy.spatial.KDTree(line_xyz, compact_nodes=False)
    nearest = line[tree.query(xyz, eps=1e-4)[1]]
    return EARTH.inv(*points.T, *nearest.T)[2]


def plane_gauge(shape):
    """The gauge of a shape whose longitudes run on without a jump. It stops at about 100 km."""
    edge = shapely.get_coordinates(shapely.segmentize(shape.boundary, 0.005))
    surroundings = shapely.box(-720, shape.bounds[1] - 1, 720, shape.bounds[3] + 1)

    def gauge(points):
        distances = np.full(len(points), 100.0)
        is_near = shapely.contains_xy(surroundings, *points.T)
        if is_near.any():
            distances[is_near] = km_to(edge, points[is_near])
        lon, lat = points.T
        copies = [shapely.intersects_xy(shape, lon + east, lat) for east in (-360, 0, 360, 720)]
        return np.where(np.any(copies, axis=0), -distances, distances)

    return gauge


def written_as_people_do(shape, rng):
    west = rng.choice([-180, 0])
    wrapped = shapely.transform(shape, lambda xy: np.c_[(xy[:, 0] - west) % 360 + west, xy[:, 1]])
    return wrapped.reverse() if rng.random() < 0.5 else wrapped


def anywhere(rng, highest=90):
    """A (lon, lat), often by a seam of the longitudes and often near a pole."""
    lon = rng.choice([rng.uniform(-180, 180), 180 - rng.uniform(0, 2), rng.uniform(-2, 2)])
    lat = rng.choice([rng.uniform(0, highest), highest - rng.uniform(0, 3)])
    return lon, lat * rng.choice([-1, 1])


# Each maker gives an area, its gauge, its middle, and the km from there to its farthest point.


def circle(rng, svs):
    lon, lat = anywhere(rng)
    radius = 10 ** rng.uniform(0.5, 3.3)

    def gauge(points):
        return EARTH.inv(*points.T, *np.tile([lon, lat], (len(points), 1)).T)[2] - radius

    return xsv.region_around(lat, lon % 360, radius), gauge, (lon, lat), radius


def corridor(rng, svs):
    middle = anywhere(rng)
    ends = [EARTH.fwd(*middle, rng.uniform(0, 360), rng.uniform(50, 900))[:2] for _ in range(2)]
    track = np.array([ends[0], middle, ends[1]])
    radius = 10 ** rng.uniform(0.7, 2.7)
    line = along_geodesics(track, 0.2)
    region = xsv.region_around(track[:, 1], track[:, 0], radius)
    return region, lambda points: km_to(line, points) - radius, middle, 900 + radius


def box(rng, svs):
    lon, lat = anywhere(rng)
    width, height = rng.uniform(0.2, 10, 2)
    south, north = max(lat - height, -90), min(lat + height, 90)
    region = {"lat": slice(south, north), "lon": slice((lon - width) % 360, (lon + width) % 360)}
    return (
        region,
        plane_gauge(shapely.box(lon - width, south, lon + width, north)),
        (lon, lat),
        1600,
    )


def mask(rng, svs):
    lats, lons = np.sort(svs["lat"].values), svs["lon"].values
    lat_edges = np.r_[-90, (lats[1:] + lats[:-1]) / 2, 90]
    half = 180 / len(lons)
    row, column = rng.integers(len(lats) - 1), rng.choice([0, len(lons) // 2, 5])
    weights, cells = 0, []
    for j, i in ((row, column), (row + 1, column - rng.integers(2))):
        weights = weights + (svs["lat"] == lats[j]) * (svs["lon"] == lons[i])
        lon = 2 * half * i
        cells.append(shapely.box(lon - half, lat_edges[j], lon + half, lat_edges[j + 1]))
    return weights, plane_gauge(shapely.union_all(cells)), (lons[column], lats[row]), 3000


def star(rng, lon, lat, size):
    angles = (np.arange(7) + rng.uniform(0, 0.8, 7)) * 2 * np.pi / 7
    radii = size * rng.uniform(0.4, 1, 7)
    return np.c_[lon + radii * np.cos(angles), lat + radii * np.sin(angles)]


def polygons(rng, svs):
    size = rng.uniform(0.3, 7)
    lon, lat = anywhere(rng, 90 - size)
    shape = shapely.Polygon(star(rng, lon, lat, size), [star(rng, lon, lat, size / 5)])
    if rng.random() < 0.5:
        shape = shapely.MultiPolygon([shape, shapely.Polygon(star(rng, lon + 2 * size, lat, size))])
    return written_as_people_do(shape, rng), plane_gauge(shape), (lon, lat), 340 * size


def ring_round_a_pole(rng, svs):
    pole = rng.choice([-90, 90])
    lons = rng.uniform(-180, 0) + 45 * np.arange(9)
    colatitudes = 10 ** rng.uniform(-0.5, 1.2) * rng.uniform(0.5, 1, 8)
    ring = np.c_[lons, pole - np.sign(pole) * np.r_[colatitudes, colatitudes[0]]]
    cap = shapely.Polygon([*ring, (lons[-1], pole), (lons[0], pole)])
    given = written_as_people_do(shapely.Polygon(ring[:-1]), rng)
    return given, plane_gauge(cap), (0, pole), 112 * colatitudes.max()


MAKERS = [circle, corridor, box, mask, polygons, ring_round_a_pole]


def fly_across(svs, rng, middle, size, is_direct=False, **areas):
    """A plan between two airfields on opposite sides of an area.

    A direct flight must drop its sondes at once, so that it then skirts the area closely.
    """
    bearing, away = rng.uniform(0, 360), size + rng.uniform(15, 300)
    base, destination = (EARTH.fwd(*middle, bearing + turn, away)[1::-1] for turn in (0, 180))
    if is_direct:
        areas["within"] = xsv.region_around(*base, 5)
    reach = 3.6 * away
    return svs.sv.plan_flight(base, reach, 2, destination=destination, spacing=1, starts=1, **areas)


def written(plan, folder):
    """The track and the drops of a plan's GeoJSON."""
    plan.sv.write_geojson(folder / "plan.geojson")
    features = json.loads((folder / "plan.geojson").read_text())["features"]
    track, *drops = (shapely.geometry.shape(feature["geometry"]) for feature in features)
    return track, shapely.get_coordinates(drops)


def closest_approaches(svs, maker, seed, folder):
    """The least km from an area to avoid, of the track as it is flown and as it is written."""
    rng = np.random.default_rng([seed, MAKERS.index(maker)])
    area, gauge, middle, size = maker(rng, svs)
    plan = fly_across(svs, rng, middle, size, is_direct=seed % 3 > 0, avoid=area)
    outline = np.c_[plan["avoided_lon"], plan["avoided_lat"]]
    assert abs(gauge(outline[np.isfinite(outline[:, 0])])).max() < 0.4

    flown = along_geodesics(np.c_[plan["track_lon"], plan["track_lat"]], 1)
    as_written = shapely.get_coordinates(shapely.segmentize(written(plan, folder)[0], 0.02))
    return gauge(flown).min(), gauge(as_written).min()


def farthest_drop(svs, maker, seed, folder):
    """The most km by which a written drop lies outside its allowed area."""
    rng = np.random.default_rng([seed, MAKERS.index(maker), 1])
    area, gauge, middle, size = maker(rng, svs)
    plan = fly_across(svs, rng, middle, size, within=area)
    return gauge(written(plan, folder)[1]).max()


@pytest.mark.parametrize("maker", MAKERS)
@pytest.mark.parametrize("seed", [1, 2])
def test_the_track_keeps_out_of_a_random_area(svs, maker, seed, tmp_path):
    flown, as_written = closest_approaches(svs, maker, seed, tmp_path)
    assert flown > 2.9
    assert as_written > 2.5


@pytest.mark.parametrize("maker", MAKERS)
def test_the_drops_keep_within_a_random_area(svs, maker, tmp_path):
    assert farthest_drop(svs, maker, 0, tmp_path) < 0


@pytest.mark.parametrize("maker", MAKERS)
def test_a_design_chooses_only_among_the_sites_in_a_random_area(svs, maker):
    rng = np.random.default_rng(MAKERS.index(maker))
    area, gauge, middle, size = maker(rng, svs)
    around = np.tile(middle, (300, 1)).T
    lon, lat, _ = EARTH.fwd(*around, rng.uniform(0, 360, 300), size * rng.random(300) ** 2 * 1.5)
    count = np.count_nonzero(gauge(np.c_[lon, lat]) <= 0)
    candidates = xsv.soundings(lat=lat, lon=lon, levels=[500])
    with pytest.raises(xsv.InputError, match=f"only {count} sites"):
        svs.sv.design(candidates, 301, within=[area])
    best = svs.sv.design(candidates, 2, within=area)
    assert (gauge(np.c_[best["lon"], best["lat"]]) <= 0).all()
