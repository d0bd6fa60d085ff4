"""A column that bears on place or time is used, or refused by name."""

import datetime

import numpy as np
import openpyxl
import pytest
import xarray as xr

import xsv

EVENING = np.datetime64("2024-01-13T18:30")


@pytest.fixture
def read(tmp_path):
    def one_row(header, cells, **options):
        columns = {"lat": "50", "lon": "10", "level": "500", "variable": "u", "error": "2"}
        columns |= dict(zip(header.split(","), cells.split(","), strict=True))
        kept = {name: cell for name, cell in columns.items() if cell != "-"}
        (tmp_path / "in.csv").write_text(f"{','.join(kept)}\n{','.join(kept.values())}\n", "utf-8")
        return xsv.read_network(tmp_path / "in.csv", **options).isel(obs=0)

    return one_row


@pytest.mark.parametrize(
    ("header", "cells", "name", "expected"),
    [
        ("lat,N/S", "5.15E+01,S", "lat", -51.5),
        ("lon,lon_dir", "10°15',west", "lon", -10.25),
        ("Hemisphere", "SW", "lon", -10),
        ("lat", "51 30 36 S", "lat", -51.51),
        ("level", "50 kPa", "level", 500),
        ("level,FL", "-,350", "level", 238.42),
        ("level,level (ft)", "-,35000", "level", 238.42),
        ("error", "3.6 km/h", "error", 1),
    ],
)
def test_places_and_amounts(read, header, cells, name, expected):
    assert float(read(header, cells)[name]) == pytest.approx(expected, abs=0.01)


@pytest.mark.parametrize(
    ("header", "cells", "expected"),
    [
        ("time_utc", "2024-01-13T18:30Z", EVENING),
        ("Launch time", "2024-01-13 19:30+01:00", EVENING),
        ("time", "202401131830", EVENING),
        ("date,time", "13/01/2024,6:30 pm", EVENING),
        ("Date,Time (UTC)", "13 Jan 2024,1830", EVENING),
        ("date (mm/dd/yyyy),clock", "01/13/2024,18:30:00", EVENING),
        ("year,month,day,hour,minute", "2024,1,13,18,30", EVENING),
        ("lead", "6hrs", np.timedelta64(6, "h")),
        ("forecast_hour", "6", np.timedelta64(6, "h")),
        ("step (min)", "90", np.timedelta64(90, "m")),
    ],
)
def test_times(read, header, cells, expected, tmp_path):
    network = read(header, cells)
    assert network["time"] == expected
    network.sv.write_csv(tmp_path / "out.csv")
    assert xsv.read_network(tmp_path / "out.csv")["time"] == expected


@pytest.mark.parametrize(
    ("header", "cells"),
    [
        ("time", "18:00:00"),
        ("lead", "06:00"),
        ("hour", "18"),
        ("local_time", "2024-01-13 18:30"),
        ("time (CET)", "2024-01-13 18:30"),
        ("date", "01/02/2024"),
        ("date,lead", "2024-01-13,6h"),
        ("NS", "W"),
        ("FL", "350"),
    ],
)
def test_what_is_in_doubt_is_refused_by_name_and_can_be_kept_as_text(read, header, cells):
    with pytest.raises(xsv.InputError) as refusal:
        read(header, cells)
    first = header.split(",")[0]
    assert repr(first) in str(refusal.value)
    kept = read(header, cells, ignore=first)
    assert cells.split(",")[0] in [each.item() for each in kept.values()]


def test_a_clock_is_no_lead_in_a_call_either():
    with pytest.raises(xsv.InputError, match="time of day"):
        xsv.soundings(lat=0, lon=0, time="18:00:00")


def test_workbooks(tmp_path):
    book, path = openpyxl.Workbook(), tmp_path / "sites"
    book.active.append(["Notes on the campaign"])
    sheet = book.create_sheet("Day 1")
    for row in (["Sondes"], [], [None, "Lat", "Lon", "Date", "Time", "name"]):
        sheet.append(row)
    sheet.append([None, 45.125, "20W", datetime.date(2024, 1, 13), datetime.time(18, 30), "Süd"])
    book.save(path)
    network = xsv.read_network(path).isel(obs=0)
    assert [network[n] for n in ("lat", "lon", "time", "name")] == [45.125, -20, EVENING, "Süd"]
    book.copy_worksheet(sheet)["B4"] = "=1+1"
    book.save(path)
    with pytest.raises(xsv.InputError, match="sheet="):
        xsv.read_network(path)
    with pytest.raises(xsv.InputError, match="row 4, column 'Lat'"):
        xsv.read_network(path, sheet="Day 1 Copy")


def test_all_the_way_round_is_the_whole_circle(small_sphere):
    whole = small_sphere.sv.norm(small_sphere)
    for ends in ((180, -180), (360, 0), (-180, 180)):
        part = small_sphere.sv.norm(small_sphere, region={"lon": slice(*ends)})
        assert float(part) == pytest.approx(float(whole))
        assert xsv.sounding_grid(3000, lon=ends).sizes == xsv.sounding_grid(3000).sizes


def test_a_stacked_network_is_written(tmp_path):
    grid = xr.Dataset(coords={"lat": [40.0, 50.0], "lon": [10.0, 20.0]})
    network = grid.assign(level=500.0, variable="u", error=2.0).stack(obs=["lat", "lon"])
    network.sv.save(tmp_path / "a.nc")
    network.sv.write_csv(tmp_path / "a.csv")
    network.sv.save(tmp_path / "a.zarr")
    for name in ("a.nc", "a.csv", "a.zarr"):
        again = xsv.read_network(tmp_path / name)
        assert set(again.variables) == {"lat", "lon", "level", "variable", "error"}
        assert again["lon"].values.tolist() == [10, 20, 10, 20]


def test_an_altitude_is_no_level(read, small_sphere):
    with pytest.raises(xsv.InputError, match="'Altitude_ft' and no 'level'"):
        small_sphere.sv.observe(small_sphere, read("level,Altitude (ft)", "-,35000"))
    with pytest.warns(xsv.XsvWarning, match="'alt' is no pressure"):
        read("level,variable,error,alt", "-,-,-,12000")
