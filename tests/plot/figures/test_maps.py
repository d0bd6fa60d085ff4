"""Maps, judged by where things land and by what the titles say."""

import socket

import numpy as np
import pytest
import scipy
import xarray as xr
from cartopy import crs
from matplotlib.collections import PathCollection
from matplotlib.figure import Figure
from matplotlib.quiver import Quiver

import xsv
from xsv.plot.canvas.sampling import SmoothField

EUROPE = {"lat": slice(35, 60), "lon": slice(-20, 20)}


def on_earth(ax, points):
    """The longitudes and latitudes of points in the axes' own coordinates."""
    if not hasattr(ax, "projection"):
        return np.asarray(points).T
    return crs.PlateCarree().transform_points(ax.projection, *np.asarray(points).T)[:, :2].T


def degrees_apart(lon, lat, place):
    """The angle from some points to a place (lat, lon), by the spherical law of cosines."""
    lat, place_lat, east = np.radians(lat), np.radians(place[0]), np.radians(lon - place[1])
    cosine = np.sin(lat) * np.sin(place_lat) + np.cos(lat) * np.cos(place_lat) * np.cos(east)
    return np.degrees(np.arccos(np.clip(cosine, -1, 1)))


def spike(place, lon=None):
    """A field that falls from 1 at a place to 1/e at 6° from it."""
    lon = np.arange(0, 360, 2.5) if lon is None else lon
    lat = np.arange(90, -91, -2.5)
    values = np.exp(-((degrees_apart(lon, lat[:, None], place) / 6) ** 2))
    return xr.DataArray(values, {"latitude": lat, "longitude": lon}, name="spike")


def title(ax):
    return ax.get_title(loc="left")


@pytest.fixture(scope="module")
def boxed(sphere):
    return sphere.sv.solve("24h", 2, region=EUROPE, tol=1e-3)


@pytest.mark.parametrize("place", [(50, 0), (-40, 180), (90, 0), (5, -100)])
@pytest.mark.parametrize(
    "projection", [None, "polar", "conic", "global", crs.Mollweide(20), "plain"]
)
def test_a_spike_lands_at_its_place(place, projection):
    if projection == "plain":
        options = {"ax": Figure().add_subplot()}
    else:
        options = {"projection": projection}
    (ax,) = xsv.plot.map(spike(place), colour_levels=[np.exp(-1), 2], **options).axes
    lon, lat = on_earth(ax, ax.collections[0].get_paths()[0].vertices)
    away = degrees_apart(lon, lat, place)
    # The contour is the circle of 6°, and where the map is cut, the cut.
    assert 5.3 < np.nanmax(away) < 6.7
    if place[0] < 90:
        east = (lon - place[1] + 180) % 360 - 180
        assert np.nanmin(east) < -5 < 5 < np.nanmax(east)


@pytest.mark.parametrize(
    ("places", "kind"),
    [
        ([(45, 170)], crs.LambertConformal),
        ([(0, 30)], crs.Mercator),
        ([(60, 0), (50, 120), (50, 240)], crs.NorthPolarStereo),
        ([(-88, 0)], crs.SouthPolarStereo),
        ([(50, 0), (-50, 150)], crs.Robinson),
    ],
)
def test_the_projection_suits_the_data(places, kind):
    assert type(xsv.plot.map(sum(map(spike, places))).axes[0].projection) is kind


def test_a_spectral_field_is_summed_between_its_points(sphere):
    def harmonic(lat, lon):
        values, slopes = scipy.special.sph_harm_y(
            21, 1, np.radians(90 - lat), np.radians(lon), diff_n=1
        )
        return values.real, slopes[..., 0].real

    lat, lon = np.random.default_rng(0).uniform((-90, -400), (90, 400), (500, 2)).T
    lat[:2] = 90, -90
    grid = harmonic(sphere["lat"].values[:, None], sphere["lon"].values)
    for is_vector, (given, exact) in enumerate(zip(grid, harmonic(lat, lon), strict=True)):
        smooth = SmoothField(sphere["psi"][0].copy(data=given), is_vector=is_vector)
        np.testing.assert_allclose(smooth(lat, lon), exact, atol=1e-3 * abs(exact).max())


def test_a_regional_field_with_gaps_is_blank_there():
    field = spike((50, 0), np.arange(-30, 31, 2.5)).rename(latitude="lat", longitude="lon")
    smooth = SmoothField(field.where(field["lat"] < 70))
    seen = smooth(np.array([50, 50, 80]), np.array([360, 40, 0]))
    np.testing.assert_allclose(seen, [1, np.nan, np.nan])


def test_vectors_are_drawn_over_the_flow_of_their_time(boxed, sphere, monkeypatch):
    monkeypatch.setattr(socket, "socket", None)
    drawing = boxed.sv.plot.map(sv=[1, 2], field="temperature")
    drawing.figure.canvas.draw()
    assert title(drawing.axes[3]) == (
        "SV 2 after 24 h: temperature anomaly (K) at 500 hPa\n"
        f"valid 1959-01-03 00 UTC, σ = {float(boxed['singular_value'][1]):#.4g} over 24 h"
    )
    for ax, time in zip(drawing.axes[:2], ("0h", "24h"), strict=True):
        filled, lines = ax.collections
        np.testing.assert_allclose(filled.levels, -filled.levels[::-1])
        paths = lines.get_paths()
        longest = np.argmax([len(path) for path in paths])
        lon, lat = on_earth(ax, paths[longest].vertices)
        height = sphere.sv.forecast(time).sv.fields()["height"].sel(level=500)
        there = height.interp(lat=xr.DataArray(lat), lon=xr.DataArray(lon % 360))
        assert abs(there - lines.levels[longest]).median() < 10
    box = next(line for line in ax.lines if line.get_label() == "verification region")
    lon, lat = on_earth(ax, box.get_xydata()[np.isfinite(box.get_xdata())])
    assert (np.isclose(abs(lon), 19.6875) | np.isin(lat.round(1), [33.2, 60.9])).all()


@pytest.mark.parametrize("side", [1, -1])
def test_westerlies_circle_the_pole(analysis, side):
    calm = 0 * analysis[["u", "v"]]
    flow = xsv.sphere(calm.assign(u=calm["u"] + 20 * np.cos(np.radians(calm["lat"]))), 5)
    (ax,) = flow.sv.plot.map(extent=(0, 360, side * 20, side * 90), wind=True).axes
    arrows = next(artist for artist in ax.collections if isinstance(artist, Quiver))
    turning = arrows.X * arrows.V - arrows.Y * arrows.U
    expected = (
        side * np.hypot(arrows.X, arrows.Y) * 20 * np.cos(np.radians(on_earth(ax, arrows.XY)[1]))
    )
    np.testing.assert_allclose(turning, expected, rtol=0.01)


@pytest.mark.parametrize("flow", ["small_sphere", "small_primitive"], indirect=True)
def test_each_kind_of_result_has_its_map(flow, hessian_svs):
    def peak(drawing):
        return max(-drawing.axes[0].collections[0].zmin, drawing.axes[0].collections[0].zmax)

    added = hessian_svs.sv.perturbations(4, 0.2, rng=0)
    members = flow.sv.ensemble(added, ["0h", "12h"]).compute()
    spread = members.sv.plot.map(extent="global")
    heights = members.isel(lead_time=1).sv.fields(levels=[500])["height"]
    assert 0.98 < peak(spread) / heights.std("realization", ddof=1).max() < 1.25
    assert title(spread.axes[0]).startswith("Spread of 4 members: geopotential height")
    assert title(spread.axes[0]).endswith("valid 1959-01-02 12 UTC, after 12 h")
    evolved = flow.sv.propagate(added, "12h").sv.plot.map(realization=[2, 3], level=400)
    assert "realization 3" in title(evolved.axes[1])
    assert "at 400 hPa\nvalid 1959-01-02 12 UTC" in title(evolved.axes[1])
    assert "wind speed" in title(flow.sv.plot.map().axes[0])
    by_cell = hessian_svs.assign(sensitivity=hessian_svs.sv.sensitivity_map())
    assert peak(by_cell.sv.plot.map(field="sensitivity")) == pytest.approx(1, 0.2)
    impact = hessian_svs.sv.impact_map(method="exact")
    assert peak(hessian_svs.sv.plot.map(field=impact)) == pytest.approx(float(impact.max()), 0.1)
    assert "spread of" in title(members.sv.verify().sv.plot.map().axes[0])
    assert "1959-01-03" in title(xsv.plot.map(hessian_svs.sv.fields()["v_evolved"]).axes[0])


def test_sites_and_centres_are_marked_on_the_users_axes(boxed):
    def marks(ax):
        scatter = next(artist for artist in ax.collections if type(artist) is PathCollection)
        return on_earth(ax, scatter.get_offsets())

    ax = Figure().add_subplot(projection=crs.NorthPolarStereo(-45))
    ax.set_extent((-90, 30, 30, 80), crs.PlateCarree())
    view = ax.get_xlim()
    sites = xsv.soundings(lat=[50, 60], lon=[-30, 350])
    assert boxed.sv.plot.map(networks=sites, ax=ax).axes == [ax]
    assert ax.get_xlim() == view
    for map_axes in (ax, sites.sv.plot.map().axes[0]):
        np.testing.assert_allclose(marks(map_axes), [[-30, -10], [50, 60]])
    size = abs(boxed.sv.fields()["potential_vorticity_initial"][0])
    centre = size.isel(size.argmax(...))
    lon, lat = marks(boxed.sv.plot.centres().axes[0])[:, 0]
    assert (lon % 360, lat) == pytest.approx((centre["lon"].item(), centre["lat"].item()))


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"projection": "flat"}, "unknown"),
        ({"extent": (0, 10, 100, 200)}, "west, east"),
        ({"extent": 5}, "extent must"),
        ({"levels": [500, 200]}, "level= chooses"),
        ({"level": 20}, "has no value"),
        ({"cmap": "rainbows"}, "colour maps"),
        ({"field": "rain"}, "field must be"),
        ({"when": "later"}, "when must be"),
        ({"member": 1}, "no dimension 'member'"),
        ({"sigma": 0.5}, "no 'sigma'"),
        ({"sv": 7}, "cannot draw"),
        ({"title": ["a", "b", "c"]}, "each of the 2"),
        ({"field": "sensitivity", "when": "initial"}, "applies only"),
    ],
)
def test_what_cannot_be_drawn_is_named(boxed, options, message):
    with pytest.raises(xsv.InputError, match=message):
        boxed.sv.plot.map(**options)


def test_a_channel_has_no_map(small_eady):
    svs = small_eady.sv.solve("6h", 1)
    for draw in (svs.sv.plot.map, svs.sv.plot.centres):
        with pytest.raises(xsv.InputError, match=r"plot\.section"):
            draw()


def test_the_key_hides_no_site(boxed):
    lat, lon = np.meshgrid(np.arange(32, 70, 5), np.arange(-58, 30, 8))
    is_open_sea = lon < 0  # where there is no coast, which matplotlib takes for empty
    sites = xsv.soundings(lat=lat[is_open_sea], lon=lon[is_open_sea])
    drawing = boxed.sv.plot.map(field="sensitivity", networks=sites, extent=(-45, 45, 35, 62))
    drawing.figure.draw_without_rendering()
    (ax,) = drawing.axes
    (marks,) = (artist for artist in ax.collections if isinstance(artist, PathCollection))
    key = ax.get_legend().get_window_extent()
    assert key.count_contains(ax.transData.transform(marks.get_offsets())) == 0
