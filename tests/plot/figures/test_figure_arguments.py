"""Arguments that have two spellings, and results of the wrong kind."""

import numpy as np
import pytest
import xarray as xr
from matplotlib.collections import PathCollection
from matplotlib.figure import Figure

import xsv


@pytest.fixture(scope="module")
def waves(small_eady):
    return small_eady.sv.solve("6h", 1)


def test_a_map_takes_the_other_names_of_its_arguments():
    field = xr.DataArray(np.eye(3), {"lat": [40, 50, 60], "lon": [0, 10, 20]})
    site = xsv.soundings(lat=50, lon=10)
    (ax,) = xsv.plot.map(field, ax=Figure().add_subplot(), levels=[0.2, 0.7], network=site).axes
    filled, marks = ax.collections
    assert filled.levels.tolist() == [0.2, 0.7]
    assert isinstance(marks, PathCollection)
    with pytest.raises(xsv.InputError, match="networks and network are two names"):
        xsv.plot.map(field, network=site, networks=site)


@pytest.mark.parametrize(
    "name", ["map", "section", "structures", "evolution", "sensitivity", "network"]
)
def test_colour_levels_are_given_under_one_name_only(waves, name):
    draw = getattr(waves.sv.plot, name)
    arguments = [xsv.soundings(x=0)] if name == "network" else []
    with pytest.raises(xsv.InputError, match="colour_levels and levels are two names"):
        draw(*arguments, colour_levels=5, levels=5)
    for spelling in ("colour_levels", "levels"):
        with pytest.raises(xsv.InputError, match=f"^{spelling} must be"):
            draw(*arguments, **{spelling: 1})


@pytest.mark.parametrize(
    "name", ["structures", "centres", "reduction", "sweep", "growth", "spread"]
)
def test_a_result_of_the_wrong_kind_is_named(small_eady, name):
    with pytest.raises(xsv.InputError, match=r"this needs .*; it was given a flow"):
        getattr(small_eady.sv.plot, name)()


def test_a_slice_of_a_line_leaves_its_values_in_view():
    svs = xsv.from_matrix(np.diag(np.arange(10.0) / 10)).sv.solve(1, 1)
    ax = svs.sv.plot(extent={"element": slice(5, 9)}).axes[0]
    assert ax.get_xlim() == (5, 9)
    assert ax.get_ylim()[0] <= 0 < ax.get_ylim()[1] < 2


def test_a_result_without_a_sensitivity_says_which_fields_it_has(small_eady):
    with pytest.raises(xsv.InputError, match="field must be one of"):
        small_eady.sv.background_error().sv.plot.section(field="sensitivity")
