"""The papers' experiments, from the command to its files. The long ones run at a small size."""

from pathlib import Path

import numpy as np
import pandas as pd


def figures(folder):
    return [path for path in Path(folder).glob("*.png") if path.read_bytes().startswith(b"\x89PNG")]


def test_leutbecher2003(run):
    assert "of 9 findings hold" in run("reproduce leutbecher2003 --small -o out").output
    table = pd.read_csv("out/leutbecher2003/table.csv", index_col=0).rename(index=lambda n: n[0])
    share = table["estimate"]
    assert len(share) == 17
    assert 0 == share["a"] < share["b"] < share["e"] < share["g"] < share["c"] < share["n"] < 1
    assert share["g"] > share[list("ijkl")].max()
    assert (table["simulated"].dropna() > 0).sum() == 6
    assert table["simulated, in the vectors"].count() == 6
    assert len(figures("out/leutbecher2003")) == 2


def test_buizza1995_on_a_users_analysis(run, full_analysis):
    full_analysis.to_netcdf("mine.nc")
    assert "of 12 findings hold" in run("reproduce buizza1995 --small -a mine.nc").output
    table = pd.read_csv("xsv-reproduce/buizza1995/table.csv", index_col=0)
    assert np.isfinite(table.values).all()
    assert table.loc["k = 1.00, T10", "day 3"] < table.loc["control", "day 3"]
    assert len(figures("xsv-reproduce/buizza1995")) == 4


def test_frame2006_draws_its_figures(run):
    assert run("reproduce frame2006").exit_code == 0
    assert pd.read_csv("xsv-reproduce/frame2006/findings.csv")["holds"].all()
    assert len(figures("xsv-reproduce/frame2006")) == 9


def test_reproduce_matches_all_published_values(run):
    result = run("reproduce")
    assert result.exit_code == 0
    assert "MISMATCH" not in result.output
    assert "2133 5867 km" in result.output
    assert "2.2 7.8 km" in result.output
    assert "1251 2376 3366 3141 2119 1513" in result.output
    assert "published    19.5     23.7     27.3     30.5     33.5" in result.output
    assert result.output.count("computed") == 3 + 4 + 6 + 1 + 2 + 4
    assert not list(Path().iterdir())
