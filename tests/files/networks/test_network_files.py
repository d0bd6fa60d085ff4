"""CSV as people and spreadsheets save it."""

import numpy as np
import pytest
import xarray as xr

import xsv

CLEAN = """station,lat,lon,level,variable,error
NA,45.5,-20,500,u,2.5
São Tomé,-0.25,6.75,850,temperature,1
"""
EXPECTED = xsv.network(
    station=["NA", "São Tomé"],
    lat=[45.5, -0.25],
    lon=[-20, 6.75],
    level=[500, 850],
    variable=["u", "temperature"],
    error=[2.5, 1],
)


@pytest.fixture
def read(tmp_path):
    def read(content, **options):
        path = tmp_path / "network.csv"
        path.write_bytes(content if isinstance(content, bytes) else content.encode())
        return xsv.read_network(path, **options)

    return read


@pytest.mark.parametrize(
    "content",
    [
        CLEAN,
        *(CLEAN.encode(name) for name in ("utf-8-sig", "utf-16", "utf-16-be", "utf-32")),
        CLEAN.replace("\n", "\r\n"),
        CLEAN.replace("\n", "\r"),
        CLEAN.replace(",", "\t"),
        CLEAN.replace(",", ";").replace(".", ","),
        "sep=;\n" + CLEAN.replace(",", ";"),
        "Flight 7, planned drops\n\n" + CLEAN.replace("\n", ",,\n,,,,,,,\n") + "# the end\n",
        CLEAN.replace(",", " , ").replace("-", "\u2212"),
        CLEAN.replace("lat,lon,level", 'Latitude (°N),LONGITUDE [deg],"Pressure (hPa)"'),
        CLEAN.replace("level", "p_Pa").replace("500", "50000").replace("850", "85 000"),
        CLEAN.replace("45.5,-20", "45.5N,20 °W").replace("-0.25,6.75", "S0.25,6.75e"),
        CLEAN.replace("lon,", "lon (degrees west),").replace("-20", "20").replace("6.75", "-6.75"),
        CLEAN.replace(",u,", ",U,").replace("temperature", "T"),
    ],
)
def test_forms_that_mean_the_same(read, content):
    xr.testing.assert_allclose(read(content), EXPECTED)


def test_a_legacy_code_page_is_never_guessed_in_silence(read):
    with pytest.warns(xsv.XsvWarning, match="Windows-1252"):
        xr.testing.assert_equal(read(CLEAN.encode("cp1252")), EXPECTED)
    xr.testing.assert_equal(read(CLEAN.encode("mac_roman"), encoding="mac_roman"), EXPECTED)


def test_times_and_units(read):
    found = read("x (m),z,variable,error (kt),time\n1500,2,v,10,90min\n0,0,v,1,0\n")
    assert found["x"].values.tolist() == [1.5, 0]
    assert found["error"][0] == pytest.approx(5.1444, abs=1e-4)
    assert found["time"].values.tolist() == np.array([5400, 0], "m8[s]").astype("m8[ns]").tolist()
    assert read("x,z,variable,error,time (h)\n1,2,v,1,1.5\n")["time"] == np.timedelta64(90, "m")


def test_sites_alone_are_soundings_and_extra_columns_stay_text(read, tmp_path):
    found = read("WMO id,lat,lon,wind/sonde\n03005,60.1,-1.2,yes\n", levels=[300, 700])
    expected = xsv.soundings(
        lat=60.1, lon=-1.2, levels=[300, 700], WMO_id="03005", wind_sonde="yes"
    )
    xr.testing.assert_equal(found, expected)
    found.to_netcdf(tmp_path / "found.nc")
    assert xr.load_dataset(tmp_path / "found.nc")["wind_sonde"].attrs["long_name"] == "wind/sonde"


def test_formulas_are_exported_as_text_and_come_back(tmp_path):
    names = ["=SUM(A1)", "+1", "-x", "@home", "'=quoted", "'s-Gravenhage", 'a "b", c', "007"]
    network = xsv.network(x=-1.5, z=0, variable="v", error=1, station=names)
    network.sv.write_csv(tmp_path / "out.csv")
    lines = (tmp_path / "out.csv").read_text("utf-8-sig").splitlines()
    assert [line.split(",")[2] for line in lines[1:5]] == ["'=SUM(A1)", "'+1", "'-x", "'@home"]
    assert lines[1].startswith("-1.5,")
    xr.testing.assert_equal(xsv.read_network(tmp_path / "out.csv"), network)


@pytest.mark.parametrize(
    ("content", "message"),
    [
        (CLEAN.replace("2.5", ""), "row 2, column 'error': '' is missing"),
        (CLEAN.replace(",1\n", ",0\n"), "row 3: the error is 0"),
        (CLEAN.replace("45.5", "north"), "row 2, column 'lat': 'north' is not a number"),
        (CLEAN.replace("45.5", "45.5E"), "row 2, column 'lat'"),
        (CLEAN.replace("45.5", "145.5"), "row 2: lat=145.5 lies outside"),
        (CLEAN.replace("45.5", "45,5"), "row 2: there are more cells"),
        (CLEAN.replace("850", '"1,000"'), "row 3, column 'level'.*another decimal mark"),
        ('x,z,variable,error\n"1,500",1,v,1\n', "decimals or thousands"),
        (CLEAN.replace("NA", '"NA'), "row 2: a quote is not closed"),
        (CLEAN.replace("station", "latitude"), "could both be the lat"),
        (CLEAN.replace("level", "level (K)"), "do not convert"),
        (CLEAN.replace("lat,", "lat (rad),"), "must be in degrees"),
        (CLEAN.replace("error", "quality"), "no column 'error'"),
        ("x,z,variable,error,time\n1,1,v,1,noon\n", "row 2, column 'time'"),
        ("a,b\n1,2\n", "no header"),
        ("", "no header"),
        (b"\x89PNG\x00\xff\xfe", "not text"),
    ],
)
def test_refusals_name_the_row_the_column_and_the_cause(read, content, message):
    with pytest.raises(xsv.InputError, match=message):
        read(content)


def test_the_igra_station_list(read):
    def line(name, lat, lon, first, last):
        return f"XXM0000{first} {lat:8.4f} {lon:9.4f}   10.0    {name:30} {first} {last}    123\r\n"

    text = line("NORTH, CAPE", 71.1, -25.75, 1950, 2020) + line("SHUT", 1, 2, 1960, 1999)
    text += " " * 72 + "1946 2024  69714\r\n" + line("SHIP", -98.8888, -998.8888, 2010, 2020)
    assert read(text, year=1999).sizes["obs"] == 2 * 9
    with pytest.warns(xsv.XsvWarning, match="1 mobile"):
        found = read(text, year=2015, levels=500, variables="u").isel(obs=0)
    assert (found["name"], found["lat"], found["lon"]) == ("NORTH, CAPE", 71.1, -25.75)
    for content, year, message in [
        (text, None, "year="),
        (text, 1900, "no station"),
        (text + "x", 1999, "row 5"),
    ]:
        with pytest.raises(xsv.InputError, match=message):
            read(content, year=year)


@pytest.mark.parametrize(
    ("header", "cells", "name", "expected"),
    [
        ("error (deg C)", "T,1", "error", 1),
        ("error (Celsius)", "T,1", "error", 1),
        ("error (°F)", "T,9", "error", 5),
        ("error,departure (km/h)", "u,1,36", "departure", 10),
        ("error,correlation_depth (Pa)", "u,1,5000", "correlation_depth", 50),
        ("error,time_days", "u,1,2", "time", np.timedelta64(48, "h")),
    ],
)
def test_units_of_other_columns(read, header, cells, name, expected):
    found = read(f"lat,lon,level,variable,{header}\n45,20,500,{cells}\n")[name].values[0]
    assert found / expected == pytest.approx(1)


def test_a_hemisphere_counts_once_and_minutes_are_not_digits(read):
    sites = read("lat (°S),lon (°W)\n45S,20W\n45,20E\n", levels=[500], variables="u")
    assert (sites["lat"].values.tolist(), sites["lon"].values.tolist()) == ([-45, -45], [-20, 20])
    sites = read("lat,lon\n4°5 N,1°30 W\n")
    assert (sites["lat"][0], sites["lon"][0]) == (4 + 5 / 60, -1.5)
