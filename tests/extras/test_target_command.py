"""`xsv target`, from the command to its files."""

from pathlib import Path

import xarray as xr
from helpers import assert_cf, assert_close

import xsv


def is_png(path):
    return Path(path).read_bytes().startswith(b"\x89PNG")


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
