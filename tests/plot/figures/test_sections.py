import numpy as np
import pytest
import xarray as xr

import xsv


def crests(ax):
    """The middle of the strongest shading of the first field."""
    return np.vstack([path.vertices for path in ax.collections[0].get_paths()[-1:]])


@pytest.fixture(scope="module")
def leaning():
    """A blob at 40°N that lies at 180° at 500 hPa, and 10° further west for each 100 hPa up."""
    level, lat, lon = np.arange(300, 701, 100), np.arange(-88, 90, 4), np.arange(-180, 180, 4)
    east = (lon - 180 - (level[:, None, None] - 500) / 10 + 180) % 360 - 180
    values = np.exp(-(east**2 + (lat[:, None] - 40) ** 2) / 100)
    field = xr.DataArray(values, {"level": level, "lat": lat, "lon": lon}, name="blob")
    field["level"].attrs["units"] = "hPa"
    return field


def test_the_default_runs_through_the_centre_and_shows_the_tilt(leaning):
    (ax,) = xsv.plot.section(leaning, colour_levels=[0.9, 2]).axes
    assert "along 40°N" in ax.get_title(loc="left")
    assert ax.get_ylim() == (700, 300)
    lon, level = crests(ax).T
    assert abs(lon % 360 - 180 - (level - 500) / 10).max() < 10
    assert np.polyfit(level, lon, 1)[0] == pytest.approx(0.1, 0.1)


def test_between_two_points(leaning):
    (ax,) = xsv.plot.section(leaning, start=(20, 180), end=(70, -180), colour_levels=[0.99, 2]).axes
    assert ax.get_xlim() == pytest.approx((0, 50 * 111.195))
    assert crests(ax).mean(axis=0) == pytest.approx((20 * 111.195, 500), 0.01)
    (ax,) = xsv.plot.section(
        leaning, start=170, end=-170, lat=44, extent={"level": slice(400, 600)}
    ).axes
    assert (*ax.get_xlim(), *ax.get_ylim()) == (170, 190, 600, 400)
    assert ax.collections[0].zmax == pytest.approx(np.exp(-0.16), 0.01)


def test_every_model_has_sections(flow, hessian_svs):
    first, last = hessian_svs.sv.plot.section(2, field="v").axes
    assert last.get_title(loc="left").startswith("SV 2 after 24 h: northward wind (m s⁻¹)")
    assert first.yaxis_inverted() == ("z" not in flow.dims)
    assert first.get_ylabel() == ("height (km)" if "z" in flow.dims else "pressure (hPa)")
    assert any(line.get_label() == "verification region" for line in last.lines)
    (ax,) = hessian_svs.sv.plot.section(field="sensitivity").axes
    assert ax.collections[0].zmax == pytest.approx(1, 0.2)


def test_the_channel_and_the_wavenumber_plane(eady):
    svs = eady.sv.solve("48h", 3)
    ax = svs.sv.plot.section(start=8000, end=2000).axes[1]
    assert ax.get_xlim() == (8000, 12000)
    assert ax.collections[0].zmax == pytest.approx(float(svs["psi_evolved"][0].max()), 0.01)
    (ax,) = xsv.plot.section(svs.sv.sensitivity_map(["wavenumber", "z"])).axes
    assert (ax.get_xlabel(), ax.get_ylim()) == ("wavenumber", (0, 10))


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"start": (0, 0)}, "both start and end"),
        ({"start": (0, 0), "end": (0, 180)}, "opposite"),
        ({"start": (100, 0), "end": (0, 10)}, r"\(lat, lon\)"),
        ({"lat": 95}, "between -90"),
        ({"level": 500}, "runs along"),
    ],
)
def test_what_cannot_be_cut_is_named(leaning, options, message):
    with pytest.raises(xsv.InputError, match=message):
        xsv.plot.section(leaning, **options)


def test_a_share_of_the_maximum_is_shaded_up_to_one():
    flow = xsv.eady("frame2006")
    svs = flow.sv.solve("48h", 12, norm="streamfunction", region={"x": slice(3500, 4500)})
    (ax,) = svs.sv.plot.section(field="sensitivity").axes
    assert ax.collections[0].levels[-1] == pytest.approx(1)
