"""Panels of one field share their colours, and titles fit over their panels."""

import numpy as np
import pytest
import xarray as xr
from matplotlib import pyplot
from matplotlib.contour import ContourSet
from matplotlib.text import Text

import xsv

EXTENT = (-60, 0, 35, 65)


@pytest.fixture(scope="module")
def svs(small_sphere):
    return small_sphere.sv.solve("120h", 2, region={"lat": slice(20, 70), "lon": slice(-70, 40)})


def field(dim, labels, offsets, sizes):
    """A pattern that runs from zero to one, stretched and shifted for each label."""
    lat, lon = np.arange(-90.0, 91, 10), np.arange(0.0, 360, 10)
    pattern = np.outer(np.cos(np.radians(lat)) ** 2, np.ones(len(lon)))
    values = [offset + size * pattern for offset, size in zip(offsets, sizes, strict=True)]
    return xr.DataArray(values, {dim: labels, "lat": lat, "lon": lon}, name="field")


def edges(drawing):
    fills = [artist for artist in drawing.artists if isinstance(artist, ContourSet)]
    return [tuple(fill.levels) for fill in fills if fill.filled]


def bar_count(drawing):
    return len(drawing.figure.axes) - len(drawing.axes)


def test_the_shared_colours_cover_every_panel():
    members = field("member", [1, 2], [0, 0], [1, -7])
    drawing = xsv.plot.map(members, member=[1, 2], extent="global")
    first, second = edges(drawing)
    assert first == second
    assert first[0] <= -6.9
    assert bar_count(drawing) == 1


@pytest.mark.parametrize(
    ("offsets", "sizes", "options", "scales"),
    [
        ([0, 0], [25, 70], {}, 1),  # as wind speeds
        ([-1, -10], [2, 20], {}, 1),  # as perturbations
        ([250, 210], [50, 20], {}, 2),  # as temperatures
        ([0, 0], [15, 0.2], {}, 2),  # as humidities
        ([250, 210], [50, 20], {"colour_levels": [200, 250, 300]}, 1),
    ],
)
def test_levels_share_colours_only_if_each_stays_readable(offsets, sizes, options, scales):
    levels = field("level", [850.0, 250.0], offsets, sizes)
    drawing = xsv.plot.map(levels, level=[850, 250], extent="global", **options)
    assert len(set(edges(drawing))) == bar_count(drawing) == scales


@pytest.mark.parametrize("figure", ["map", "section", "structures"])
def test_initial_vectors_share_one_scale_and_evolved_vectors_another(svs, figure):
    drawing = getattr(svs.sv.plot, figure)(sv=[1, 2])
    initial, evolved, second_initial, second_evolved = edges(drawing)
    assert initial == second_initial != evolved == second_evolved
    assert bar_count(drawing) == 2


def test_panels_that_lie_apart_each_get_the_same_bar():
    _, axes = pyplot.subplots(1, 3)
    members = field("member", [1, 2], [0, 0], [1, 3])
    drawing = xsv.plot.map(members, member=[1, 2], ax=axes[::2])
    assert len(set(edges(drawing))) == 1
    assert len(drawing.figure.axes) == 3 + 2


@pytest.mark.parametrize("title", [None, ["a long title of the user's own " * 5] * 2])
@pytest.mark.parametrize(
    ("figure", "options"),
    [("section", {"start": (52.5, -60.5), "end": (40.5, -20.5)}), ("map", {"extent": EXTENT})],
)
def test_titles_stay_over_their_own_panels(svs, figure, options, title):
    drawing = getattr(svs.sv.plot, figure)(title=title, **options)
    drawing.figure.draw_without_rendering()
    texts = [ax.get_title("left") for ax in drawing.axes]
    left, right = (
        ax.findobj(lambda artist: isinstance(artist, Text) and artist.get_text() in texts)[0]
        for ax in drawing.axes
    )
    assert left.get_window_extent().x1 < right.get_window_extent().x0
    assert right.get_window_extent().x1 <= drawing.figure.bbox.x1
    assert right.get_window_extent().y1 <= drawing.figure.bbox.y1
