from pathlib import Path

import numpy as np
import pytest
import xarray as xr
from helpers import assert_cf, assert_close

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


def test_target_plans_a_flight_a_day_ahead(run):
    line = "target sample --truncation 8 --box lat=35:60 --box lon=20W:20E -t 24h -s 3 -n 4"
    assert "both --base and --range" in run(line + " --speed 200").output
    assert "too short" in run(line + " --base 52.7,-8.9 --range 99 --land 0,0").output
    result = run(line + " --lead 24h --base 52.7N,8.9W --range 3000nmi --speed 450kt")
    assert result.exit_code == 0, result.output
    svs, flight = xr.load_dataset("target.nc"), xr.load_dataset("target_flight.nc")
    assert_close(svs.sv.hrr(flight, "exact")["fraction"][-1], flight["fraction"][-1], 1e-8)
    assert "\n1,1959-01-03T0" in Path("target_flight.csv").read_text(encoding="utf-8")
    assert Path("target_flight.geojson").is_file()
    assert is_png("target_flight.png")
    assert_cf("target_flight.nc")


def test_target(run):
    Path("sites.csv").write_text("name;lat;lon\n=A;45N;30W\nB$;50,5N;45W\nfar;60S;100E\n")
    line = "target sample --truncation 8 --box lat=35:60 --box lon=-20:20 -t 24h -s 2 -n 4 -o plan"
    result = run(line + " --candidates sites.csv")
    assert result.exit_code == 0
    chosen, plan = xsv.read_network("plan.csv"), xr.load_dataset("plan.nc")
    assert set(chosen["name"].values) == {"=A", "B$"}
    assert_close(plan.sv.hrr(chosen, "exact")["fraction"][-1], chosen["fraction"][-1])
    assert_close(plan["design_lat"], chosen["lat"])
    assert_cf("plan.nc")
    assert is_png("plan.png")
    assert run("target eady --nz 7 --n-waves 4 --box x=3000:5000 -s 2 -n 4").exit_code == 0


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
