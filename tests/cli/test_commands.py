from pathlib import Path

import numpy as np
import pytest
import xarray as xr

import xsv
from xsv.cli import _in_terms_of_flags


def is_png(path):
    return Path(path).read_bytes().startswith(b"\x89PNG")


def test_solve_eady(run):
    result = run(
        "solve eady --preset frame2006 -t 12h -n 2 --norm streamfunction --region x=3500:4500"
    )
    assert "3.633 3.604" in result.output
    assert xr.load_dataset("svs.nc").sizes["sv"] == 2
    assert is_png("svs.png")


def test_solve_files(run, analysis):
    for name in "uv":
        analysis[[name]].to_netcdf(f"{name}.nc")
    line = "solve u.nc v.nc --truncation 6 --levels 300,700 -t 6h -n 2 --region level=700 -o out.nc"
    assert run(line).exit_code == 0
    expected = xsv.sphere(analysis, 6, (300, 700)).sv.solve("6h", 2, region={"level": 700})
    np.testing.assert_allclose(
        xr.load_dataset("out.nc")["singular_value"], expected["singular_value"]
    )
    assert "--overwrite" in run(line).output
    assert run(line + " --overwrite").exit_code == 0
    assert "already an input" in run("solve u.nc v.nc -o u.nc --overwrite").output


@pytest.mark.parametrize(
    ("line", "message"),
    [
        ("solve eady -t 48", "no unit"),
        ("solve eady -n many", "whole number"),
        ("solve eady --truncation 42", "does not apply"),
        ("solve eady --region x", "like lat=35:60"),
        ("solve eady --figure svs.doc", "must end in"),
        ("solve eady -o nowhere/svs.nc", "folder does not exist"),
        ("target eady --box x=0:5000 --output=", "needs a name"),
        ("solve absent.nc", "no file absent.nc"),
    ],
)
def test_a_mistake_is_one_line_and_writes_nothing(run, line, message):
    result = run(line)
    assert result.exit_code != 0
    assert message in result.output
    assert len(result.output.splitlines()) == 1
    assert not list(Path().iterdir())


def test_an_input_in_the_home_folder_is_not_overwritten(run, monkeypatch):
    for variable in ("HOME", "USERPROFILE"):
        monkeypatch.setenv(variable, str(Path.cwd()))
    Path("u.nc").touch()
    assert "already an input" in run("solve ~/u.nc -o u.nc --overwrite").output


@pytest.mark.parametrize(
    ("message", "expected"),
    [
        ("pass fill_below_ground=True", "pass --fill-below-ground"),
        ("pass names={'u': 'U 850'}", "pass --names 'u=U 850'"),
        ("pass ignore=['notes']", "pass --ignore notes"),
        ("give year= too", "give --year too"),
        ("pass rank=True", "pass rank=True"),
    ],
)
def test_a_remedy_is_given_as_a_flag_if_there_is_one(message, expected):
    flags = {"--fill-below-ground", "--names", "--ignore", "--year"}
    assert _in_terms_of_flags(message, flags) == expected
