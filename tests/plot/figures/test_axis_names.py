"""A user's model is drawn alike whatever it calls its latitude, longitude and pressure."""

from functools import cache

import numpy as np
import pytest
import xarray as xr
from matplotlib.figure import Figure

import xsv

USUAL = ("lat", "lon", "level")
SPELT_OUT = ("latitude", "longitude", "pressure")
KNOWN_BY_UNITS = ("j", "i", "plev")


@cache
def vectors(lat, lon, level):
    """The leading vector of a model that amplifies one patch of the North Atlantic."""
    coords = {
        level: (level, [200.0, 500, 850], {"units": "hPa", "long_name": "pressure"}),
        lat: (lat, np.arange(-75.0, 76, 30), {"units": "degrees_north"}),
        lon: (lon, np.arange(0.0, 360, 45), {"units": "degrees_east"}),
    }
    gain = np.ones((3, 6, 8))
    gain[1, 4, 7] = 3
    state = xr.Dataset({"u": ((level, lat, lon), gain, {"units": "m s-1"})}, coords)

    def run(fields, time):
        return fields.copy(data={"u": fields["u"].values * gain})

    flow = xsv.from_functions(state, run, run, forecast=run)
    region = {lat: slice(10, 50), lon: slice(-100, 10)}
    return flow.sv.solve(1, 1, region=region, tol=1e-10)


def sites(lat, lon, level):
    columns = {lat: [40.0, 50], lon: [-30.0, -40], level: [500.0, 500]}
    columns |= {"variable": ["u", "u"], "error": [1.0, 1]}
    return xr.Dataset({name: ("obs", values) for name, values in columns.items()})


def film(svs, names, ax):
    animation = svs.sv.plot.evolution(times=[1], animate=True, ax=ax, **{names[2]: 500})
    animation.to_jshtml()  # matplotlib warns of an animation that was never played


FIGURES = {
    "map": lambda svs, names, ax: svs.sv.plot.map(ax=ax, **{names[2]: 600}),
    "overlays": lambda svs, names, ax: svs.sv.plot.map(
        field="sensitivity",
        networks=sites(*names),
        target=svs.sv.target_region(),
        extent={names[0]: slice(0, 80)},
        ax=ax,
    ),
    "array": lambda svs, names, ax: xsv.plot.map(svs["u_initial"], ax=ax),
    "section": lambda svs, names, ax: svs.sv.plot.section(ax=ax),
    "sensitive section": lambda svs, names, ax: svs.sv.plot.section(field="sensitivity", ax=ax),
    "centres": lambda svs, names, ax: svs.sv.plot.centres(ax=ax),
    "evolution": lambda svs, names, ax: svs.sv.plot.evolution(times=[1], level=500, ax=ax),
    "sensitivity": lambda svs, names, ax: svs.sv.plot.sensitivity(sites(*names), ax=ax),
    "network": lambda svs, names, ax: svs.sv.plot.network(sites(*names), ax=ax),
    "animation": film,
}


@cache
def drawn(figure, names):
    """The words of a figure, and the coordinates of all that it draws."""
    ax = Figure(dpi=10).add_subplot()
    FIGURES[figure](vectors(*names), names, ax)
    words = ax.get_title(loc="left"), ax.get_xlabel(), ax.get_ylabel()
    points = [ax.viewLim.get_points(), *(line.get_xydata() for line in ax.lines)]
    for collection in ax.collections:
        points += [collection.get_offsets(), *(path.vertices for path in collection.get_paths())]
    return words, np.vstack(points)


@pytest.mark.parametrize(
    ("figure", "names"), [*((figure, KNOWN_BY_UNITS) for figure in FIGURES), ("map", SPELT_OUT)]
)
def test_the_names_of_the_axes_change_no_figure(figure, names):
    words, points = drawn(figure, names)
    usual_words, usual_points = drawn(figure, USUAL)
    assert words == usual_words
    np.testing.assert_allclose(points, usual_points, atol=1e-6)


def test_a_level_is_given_under_one_name_only():
    with pytest.raises(xsv.InputError, match="two names for one axis"):
        vectors(*KNOWN_BY_UNITS).sv.plot.map(level=500, plev=500)
