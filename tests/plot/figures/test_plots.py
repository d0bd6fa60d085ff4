import numpy as np
import pytest
from cartopy import crs
from helpers import BALANCED, SPECTRAL, scattered
from matplotlib import pyplot
from matplotlib.collections import LineCollection, PathCollection
from matplotlib.figure import Figure
from PIL import Image

import xsv


@BALANCED
def test_structures_show_the_vectors(flow, box):
    svs = flow.sv.solve("24h", 4, region=box)
    figure = svs.sv.plot()
    panels = [ax for ax in figure.axes if ax.get_title(loc="left")]
    assert len(panels) == 6
    assert f"{float(svs['singular_value'][2]):.4g}" in panels[5].get_title(loc="left")
    assert panels[0].get_ylabel() == ("height (km)" if "z" in flow.dims else "latitude (°N)")
    filled = panels[1].collections[0]
    evolved = svs["psi_evolved"][0] if "z" in flow.dims else svs["psi_evolved"][0].sel(level=500)
    assert filled.zmax == pytest.approx(float(evolved.max()))
    np.testing.assert_allclose(filled.levels, -filled.levels[::-1])


def test_choosing_what_to_draw_and_where(small_sphere):
    svs = small_sphere.sv.solve("6h", 3)
    figure, axes = pyplot.subplots(1, 2)
    assert svs.sv.plot.structures(2, field="temperature", level=800, ax=axes).figure is figure
    expected = svs.sv.fields()["temperature_initial"].sel(sv=2, level=800)
    assert axes[0].collections[0].zmin == pytest.approx(float(expected.min()))
    for arguments, message in [
        ({"sv": 9}, "cannot draw"),
        ({"level": 1}, "no level"),
        ({"ax": axes}, "3 x 2"),
    ]:
        with pytest.raises(xsv.InputError, match=message):
            svs.sv.plot(**arguments)


@pytest.mark.filterwarnings("ignore:.*estimate overstates")
def test_reduction_and_networks(flow, hessian_svs):
    networks = {"_first": scattered(flow, 5), r"$\broken{": scattered(flow, 9, 1)}
    result = hessian_svs.sv.hrr(networks)
    figure = result.sv.plot()
    figure.figure.canvas.draw()
    (ax,) = figure.axes
    np.testing.assert_allclose(ax.lines[1].get_ydata(), result["fraction"][1])
    assert ax.get_legend().get_texts()[0].get_text() == "_first"
    figure = hessian_svs.sv.plot.network(networks)
    figure.figure.canvas.draw()
    up = networks["_first"]["z" if "z" in flow.dims else "lat"]
    marks = next(artist for artist in figure.artists if isinstance(artist, PathCollection))
    np.testing.assert_allclose(np.sort(marks.get_offsets()[:, 1]), np.sort(up))


def test_curves_and_panels(flow):
    svs = flow.sv.solve("24h", 3)
    (ax,) = xsv.plot.singular_values({"day": svs, "half": flow.sv.solve("12h", 3)}).axes
    np.testing.assert_allclose(ax.lines[0].get_ydata(), svs["singular_value"])
    (ax,) = svs.sv.plot.profile().axes
    assert ax.yaxis_inverted() == ("z" not in flow.dims)
    titles = [ax.get_title(loc="left") for ax in svs.sv.plot.evolution(2, ["0h", "24h"]).axes]
    assert titles[1].startswith("SV 2 after 24 h")
    scores = flow.sv.ensemble(svs.sv.perturbations(4, 0.1), ["0h", "6h"]).sv.verify(
        flow.sv.forecast(["0h", "6h"])
    )
    (ax,) = scores.sv.plot().axes
    np.testing.assert_allclose(ax.lines[0].get_xydata(), np.c_[[0, 6], scores["spread"]])
    assert "spread" not in ax.get_ylabel()  # the axis serves the errors too


def test_plain_axes_have_coastlines_and_a_square_box(sphere):
    svs = sphere.sv.solve("0h", 1, region={"lat": slice(35, 60), "lon": slice(-20, 20)})
    ax = svs.sv.plot.sensitivity().axes[0]
    lines = {
        artist.get_label(): np.vstack(artist.get_segments())
        for artist in ax.collections
        if type(artist) is LineCollection
    }
    assert np.hypot(*(lines["_coastlines"] - [-5.6, 36]).T).min() < 0.5  # Gibraltar
    box = lines["verification region"]
    box = box[abs(box[:, 0]) < 90]
    assert abs(box[:, 0]).max() == pytest.approx(3.5 * 5.625)
    on_a_side = np.isclose(abs(box[:, 0]), 3.5 * 5.625)
    assert np.unique(box[~on_a_side, 1].round(1)).tolist() == [33.2, 60.9]


@pytest.mark.parametrize("name", ["structures", "evolution", "sensitivity"])
def test_the_options_of_a_map_work_on_plain_axes(small_sphere, name):
    options = {
        "cmap": "PuOr",
        "colour_levels": [0.1, 0.5, 2],
        "extent": (150, -120, 10, 70),
        "title": "$5 a$",
    }
    drawing = getattr(small_sphere.sv.solve("6h", 1).sv.plot, name)(**options)
    ax = drawing.axes[0]
    assert (*ax.get_xlim(), *ax.get_ylim()) == (150, 240, 10, 70)
    assert (ax.collections[0].cmap.name, ax.collections[0].levels.tolist()) == (
        "PuOr",
        [0.1, 0.5, 2],
    )
    assert r"\$5 a\$" in (drawing.figure.get_suptitle(), ax.get_title(loc="left"))


def test_the_profile_of_a_perturbation(flow):
    added = flow.sv.solve("12h", 2).sv.perturbations(2, 1.0, rng=0)
    total = flow.sv.plot.profile(added).axes[0].lines[0].get_xydata()[:, 0].sum()
    assert total == pytest.approx(float((flow.sv.norm(added) ** 2).mean()))


@SPECTRAL
def test_the_spectra_of_vectors_and_of_a_perturbation(flow):
    svs = flow.sv.solve("24h", 3)
    (ax,) = svs.sv.plot.spectrum().axes
    assert ax.lines[3].get_ydata().sum() == pytest.approx(
        float((svs["singular_value"] ** 2).mean())
    )
    added = flow.sv.solve("12h", 2).sv.perturbations(2, 1.0, rng=0)
    total = flow.sv.plot.spectrum(added).axes[0].lines[0].get_xydata()[:, 1].sum()
    assert total == pytest.approx(float((flow.sv.norm(added) ** 2).mean()))


def test_an_animation_plays_and_saves(flow, tmp_path):
    film = flow.sv.solve("12h", 1).sv.plot.evolution(times=["0h", "6h", "12h"], animate=True)
    film.save(tmp_path / "vector.gif", dpi=30)
    with Image.open(tmp_path / "vector.gif") as gif:
        assert gif.n_frames == 3
    ax = film.figure.axes[0]
    assert "after 12 h" in ax.get_title(loc="left")
    assert sum(getattr(artist, "filled", False) for artist in ax.collections) == 1
    film.figure.set_dpi(20)
    assert film._repr_html_().count("data:image/png") == 3


def test_cartopy_axes_are_drawn_on_in_degrees(small_sphere, small_eady):
    svs, site = small_sphere.sv.solve("6h", 1), xsv.soundings(lat=50, lon=-30)
    projection = crs.Robinson(100)
    for draw in (svs.sv.plot.sensitivity, svs.sv.plot.network):
        ax = Figure().add_subplot(projection=projection)
        for artist in draw(site, ax=ax).artists:
            is_mark = isinstance(artist, PathCollection)
            transform = artist.get_offset_transform() if is_mark else artist.get_transform()
            place = (transform - ax.transData).transform([(-30, 50)])[0]
            assert place == pytest.approx(projection.transform_point(-30, 50, crs.PlateCarree()))
    with pytest.raises(xsv.InputError, match="no map"):
        small_eady.sv.plot.network(xsv.soundings(x=0), ax=ax)


def test_the_lids_do_not_set_the_scale_of_potential_vorticity(eady):
    svs = eady.sv.solve("48h", 1)
    inside = abs(svs.sv.fields()["potential_vorticity_evolved"].isel(z=slice(1, -1))).max()
    top = svs.sv.plot(field="potential_vorticity").axes[1].collections[0].levels[-1]
    assert inside <= top < 2 * inside
