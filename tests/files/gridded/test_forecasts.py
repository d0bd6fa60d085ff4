"""Forecast files give the forecast that is asked for, at its valid time."""

import bz2
import datetime
import zipfile

import cftime
import numpy as np
import pint_xarray  # noqa: F401
import pytest
import xarray as xr
from helpers import assert_close, continent
from messages import grib, message

import xsv

DAY, HOUR = np.datetime64("2024-01-01", "ns"), np.timedelta64(1, "h")
STARTS, LEADS = DAY + HOUR * np.array([0, 24]), HOUR * np.array([1, 24, 48])


@pytest.fixture(scope="module")
def winds(analysis):
    plain = analysis[["u", "v"]].sel(level=[200, 500, 800]).drop_vars("time")
    return plain.astype(float).drop_attrs().drop_encoding()


@pytest.fixture(scope="module")
def read(winds):
    """A flow's strength as a multiple of the plain one's, which says what was read."""
    size = xsv.sphere(winds, 4)["psi"].std()

    def strength(source, **select):
        flow = xsv.sphere(source, 4, select=select)
        return (flow["psi"].std(["level", "lat", "lon"]) / size).round(3)

    return strength


def table(winds, start="time", lead="step"):
    """The second run is twice as strong, and each lead a tenth stronger."""
    return winds * xr.DataArray([[1, 1.1, 1.2], [2, 2.1, 2.2]], {start: STARTS, lead: LEADS})


@pytest.mark.parametrize(
    ("start", "lead", "has_valid"),
    [
        ("time", "step", True),
        ("time", "prediction_timedelta", False),
        ("forecast_reference_time", "forecast_period", True),
        ("init_time", "lead_time", False),
    ],
)
def test_any_two_of_the_three_select(winds, read, start, lead, has_valid, tmp_path):
    runs = table(winds, start, lead)
    runs = runs.assign_coords(valid_time=runs[start] + runs[lead]) if has_valid else runs
    runs.to_netcdf(tmp_path / "runs.nc")
    for source, select in [
        (runs, {start: "2024-01-02T00", lead: datetime.timedelta(days=1)}),
        (tmp_path / "runs.nc", {"valid_time": "2024-01-03T00Z", "step": "24hrs"}),
        (
            tmp_path / "runs.nc",
            {"valid_time": DAY + 48 * HOUR, "forecast_reference_time": STARTS[1]},
        ),
    ]:
        found = read(source, **select)
        assert (found, found["time"]) == (2.1, DAY + 48 * HOUR)
    with pytest.raises(xsv.InputError, match="no field with them all"):
        read(runs, **{start: STARTS[0], lead: "1h", "valid_time": "2024-01-03T00"})


def test_a_whole_table_keeps_its_valid_times_through_a_forecast(winds, read):
    runs = table(winds)
    for each in (runs, runs.assign_coords(valid_time=runs["time"] + runs["step"])):
        assert_close(read(each), [[1, 1.1, 1.2], [2, 2.1, 2.2]])
    flows = xsv.sphere(table(winds), 4)
    assert flows["time"].attrs["standard_name"] == "forecast_reference_time"
    np.testing.assert_array_equal(
        flows.sv.forecast("1h")["valid_time"], STARTS[:, None] + LEADS + HOUR
    )
    assert flows.isel(time=1, step=2).sv.forecast("1h")["time"] == DAY + 73 * HOUR


def test_one_run_is_dated_by_its_leads(winds, read):
    run = table(winds).isel(time=0)
    np.testing.assert_array_equal(read(run)["time"], DAY + LEADS)
    assert read(run.assign_coords(valid_time=run["time"] + run["step"]), time="2024-01-03") == 1.2
    as_cf = run.isel(step=1).rename(step="forecast_period")
    as_cf["time"].attrs["standard_name"] = "time"
    assert read(as_cf)["time"] == DAY
    hours = xr.Variable((), 48, {"units": "hours"})
    other = winds.assign_coords(time=cftime.Datetime360Day(2000, 2, 29), lead=hours)
    assert read(other)["time"] == cftime.Datetime360Day(2000, 3, 1)
    with pytest.warns(xsv.XsvWarning, match="no units of time"):
        read(winds.assign_coords(time=DAY, step=24))


def test_grib_need_not_fill_a_table(winds, read, tmp_path):
    path = tmp_path / "lagged.grib"
    runs = {(20240101, 24): 1.0, (20240101, 48): 1.1, (20240102, 24): 1.2}
    path.write_bytes(b"".join(grib(k * winds, dataDate=d, step=s) for (d, s), k in runs.items()))
    assert read(path, time="2024-01-01", step=48) == 1.1
    assert read(path, valid_time="2024-01-03", step="1 day") == 1.2
    assert_close(read(path, step="24h"), [1, 1.2])
    with pytest.raises(xsv.InputError, match=r"several runs.*select=\{'step': '24h'\}"):
        read(path)


def test_grib_of_mixed_kinds(winds, read, tmp_path):
    path, ensemble = tmp_path / "mixed.grib", {"productDefinitionTemplateNumber": 1}
    path.write_bytes(
        grib(2 * winds, **ensemble, typeOfProcessedData="pf", number=1)
        + grib(winds, **ensemble, typeOfProcessedData="cf", number=0)
        + message("regular_ll_pl_grib2", shortName="u", level=10)
        + message("sh_pl_grib2", shortName="vo", level=500)
        + message("regular_gg_ml_grib2", shortName="v", level=60)
    )
    assert_close(read(path), [1, 2])
    path.write_bytes(
        grib(winds, productDefinitionTemplateNumber=8, stepType="avg", stepRange="0-24")
    )
    assert read(path)["time"] == DAY + 24 * HOUR
    for sample, name, cause in (
        ("sh_pl_grib2", "vo", "spectral.*cdo"),
        ("regular_gg_ml_grib2", "u", "model levels"),
    ):
        path.write_bytes(message(sample, shortName=name, level=100))
        with pytest.raises(xsv.InputError, match=cause):
            read(path)


def test_pieces_interleave(winds, read):
    series = winds * xr.DataArray([1, 1.2, 1.4, 1.6], {"time": DAY + HOUR * np.arange(4)})
    pieces = [series.isel(time=t, level=k) for t in ([1, 3], [0, 2]) for k in ([1], [0, 2])]
    assert_close(read(pieces), [1, 1.2, 1.4, 1.6])
    recent = xr.concat(
        [series.where(series["time"] == t) for t in series["time"][2:].values],
        xr.DataArray([1, 5], dims="expver"),
    )
    assert_close(read([recent.isel(time=[2, 3]), series.isel(time=[0, 1])]), [1, 1.2, 1.4, 1.6])
    members = winds * xr.DataArray([1.5, 2], {"number": [1, 2]})
    near_ground = winds.isel(level=[0]).assign_coords(level=("level", [10], {"units": "m"}))
    assert_close(read([near_ground, members, winds]), [1, 1.5, 2])
    with pytest.raises(xsv.InputError, match="leave gaps"):
        read(pieces[1:])


def test_stores_patterns_archives_and_quantities(winds, read, tmp_path):
    winds.to_zarr(tmp_path / "era.zarr", consolidated=False)
    with zipfile.ZipFile(tmp_path / "download", "w") as archive:
        archive.writestr("README.txt", "winds")
        for name in "uv":
            winds[[name]].to_netcdf(tmp_path / f"era_{name}.nc")
            archive.write(tmp_path / f"era_{name}.nc", f"data/{name}.nc")
    (tmp_path / "icon.bz2").write_bytes(bz2.compress(grib(winds)))
    for name in ("era.zarr", "era_?.nc", "download", "icon.bz2"):
        assert read(tmp_path / name) == 1
    assert read((3.6 * winds).pint.quantify(u="km/h", v="km/h", level="hPa")) == 1
    (tmp_path / "download").write_bytes((tmp_path / "download").read_bytes()[:-100])
    for name, cause in {
        "download": "truncated",
        "x*": "no file that matches",
        "": "no zarr",
    }.items():
        with pytest.raises(xsv.InputError, match=cause):
            read(tmp_path / name)


def test_half_size_polar_cells(winds, read):
    regular = winds.interp(lat=np.arange(-90.0, 91, 6), kwargs={"fill_value": "extrapolate"})
    assert read(regular.assign_coords(lat=regular["lat"].clip(-88.5, 88.5))) == read(regular)


def test_orography_without_units(winds):
    def ground(peak, name="orog", **attrs):
        hill = peak * np.cos(np.radians(winds["lat"])) ** 2 * xr.ones_like(winds["lon"])
        return xsv.sphere(winds, 4, orography=hill.rename(name).assign_attrs(attrs))["orography"]

    metres = ground(4000, units="m")
    assert_close(ground(4000, units="1"), metres)
    assert_close(ground(4000 * 9.80665), metres)
    assert_close(ground(4000, "PHIS"), metres / 9.80665)
    with pytest.warns(xsv.XsvWarning, match="taken as m"):
        ground(400)
    for peak, units in ((4, ""), (400, "1"), (13000, "")):
        with pytest.raises(xsv.InputError, match="give it the units 'm'"):
            ground(peak, units=units)


def test_no_remedy_is_offered_that_cannot_help(winds, read):
    for source, absent in [
        (winds.drop_vars("v"), "names="),
        (winds.where(winds["level"] != 500), "fill_below_ground"),
        (winds.isel(level=0, drop=True), "names="),
    ]:
        with pytest.raises(xsv.InputError) as refusal:
            read(source)
        assert absent not in str(refusal.value)


def test_the_primitive_equations_select_a_forecast_and_keep_the_ground(full_analysis):
    plain = full_analysis.drop_vars("time").drop_encoding()
    ground = continent(plain)
    expected = xsv.primitive(plain.assign(ground), 3, 2, initialise=False)
    runs = plain.expand_dims(time=STARTS, step=LEADS[1:])
    constants = ground.expand_dims(time=STARTS)
    select = {"valid_time": "2024-01-04T00", "step": "48h"}
    flow = xsv.primitive([runs, constants], 3, 2, initialise=False, select=select)
    assert flow["time"] == DAY + 72 * HOUR
    for name in ("u", "orography"):
        assert_close(flow[name], expected[name])
