"""The same atmosphere gives the same flow however it is saved."""

import datetime
import sys

import numpy as np
import pytest
import xarray as xr
from click.testing import CliRunner
from helpers import assert_cf, assert_close, saved
from messages import grib

import xsv
from xsv._files import bundled
from xsv.cli import main

BACKWARD = slice(None, None, -1)


def psi(source, **options):
    return xsv.sphere(source, 8, **options)["psi"]


@pytest.fixture(scope="module")
def plain(analysis):
    """Winds without any metadata."""
    return analysis[["u", "v"]].drop_vars("time").astype(float).drop_attrs().drop_encoding()


@pytest.fixture(scope="module")
def expected(analysis):
    return psi(analysis)


def with_attrs(ds, **attrs):
    ds = ds.copy(deep=True)
    for name, each in attrs.items():
        ds[name].attrs = each
    return ds


def dated(ds, units, name="time", **attrs):
    return ds.expand_dims({name: [6]}).assign_coords({name: (name, [6], {"units": units, **attrs})})


FORMS = {
    "ERA5, old": lambda ds: with_attrs(
        dated(ds, "hours since 1900-01-01 00:00:00.0")
        .rename(lat="latitude", lon="longitude")
        .isel(latitude=BACKWARD),
        level={"units": "millibars"},
        u={"units": "m s**-1"},
    ),
    "ERA5, two versions": lambda ds: xr.concat(
        [ds * np.nan, ds], xr.DataArray([1, 5], dims="expver")
    ),
    "ERA5, new": lambda ds: (
        dated(ds, "seconds since 1970-01-01", "valid_time")
        .rename(level="pressure_level")
        .assign_coords(number=0, expver=("valid_time", ["0001"]))
        .isel(pressure_level=BACKWARD)
    ),
    "NCEP": lambda ds: with_attrs(
        dated(ds, "hours since 1-1-1 00:00:0.0").rename(u="uwnd", v="vwnd"),
        level={"units": "millibar"},
    ),
    "GFS": lambda ds: with_attrs(
        ds.assign_coords(level=ds["level"] * 100.0).rename(
            u="UGRD_P0_L100_GLL0", v="VGRD_P0_L100_GLL0", level="lv_ISBL0", lat="lat_0"
        ),
        lv_ISBL0={"units": "Pa"},
        lat_0={"units": "degrees_north"},
    ),
    "CMIP": lambda ds: dated(
        ds.assign_coords(level=ds["level"] * 100.00000001),
        "days since 0001-01-01",
        calendar="360_day",
    ).rename(u="ua", v="va", level="plev"),
    "standard names first": lambda ds: with_attrs(
        ds.rename(u="a", v="b").assign(u=ds["v"], u10=ds["v"][0].drop_vars("level")),
        a={"standard_name": "Eastward_Wind"},
        b={"standard_name": "northward_wind"},
        u10={"standard_name": "eastward_wind"},
    ),
    "degrees as CF allows": lambda ds: with_attrs(
        ds.rename(lat="j", lon="i"), j={"units": "degree_N"}, i={"units": "degreeE"}
    ),
    "a height beside the level": lambda ds: with_attrs(
        ds.rename(level="k").assign_coords(height=2.0),
        k={"units": "hPa"},
        height={"units": "m", "axis": "Z", "positive": "up"},
    ),
    "bounds and areas": lambda ds: with_attrs(
        ds.assign(
            lat_bnds=ds["lat"] + xr.DataArray([-2, 2], dims="bnds"),
            areacella=np.cos(np.radians(ds["lat"])) + 0 * ds["lon"],
        ),
        lat={"bounds": "lat_bnds"},
        u={"cell_measures": "area: areacella"},
    ),
    "upper case, months": lambda ds: dated(ds, "months since 1950-01-01").rename(
        u="U", v="V", lat="LAT", level="Lev"
    ),
    "any order": lambda ds: (
        ds.isel(level=[3, 9, 0, 4, 1, 7])
        .roll(lat=5, roll_coords=True)
        .transpose("lon", "level", "lat")
    ),
    "from -180, cyclic": lambda ds: ds.isel(lon=np.r_[32:64, 0:33]).assign_coords(
        lon=np.linspace(-180, 180, 65)
    ),
    "rounded": lambda ds: ds.assign_coords(
        lat=ds["lat"].round(1), lon=ds["lon"].round(2).astype("f4")
    ),
    "labels off their dimensions": lambda ds: ds.rename_dims(lat="y", lon="x"),
    "knots, km/h": lambda ds: with_attrs(
        ds.assign(u=ds["u"] * 3600 / 1852, v=ds["v"] * 3.6), u={"units": "kt"}, v={"units": "km/h"}
    ),
    "length one": lambda ds: ds.expand_dims(["member", "height"]),
}


@pytest.mark.parametrize("form", FORMS)
def test_forms_of_a_file(plain, expected, form, tmp_path):
    FORMS[form](plain).to_netcdf(tmp_path / "in.nc")
    flow = xsv.sphere(tmp_path / "in.nc", 8)
    assert_close(flow["psi"], expected)
    if form in ("ERA5, new", "CMIP"):
        assert_close(saved(flow, tmp_path).sv.forecast("0h")["psi"], expected)


@pytest.mark.parametrize(
    "kind", ["NETCDF3_CLASSIC", "NETCDF3_64BIT", "NETCDF3_64BIT_DATA", "NETCDF4"]
)
def test_packed_and_truncated_files(plain, expected, kind, tmp_path):
    path, packing = (
        tmp_path / "in.nc",
        {"dtype": "i2", "scale_factor": 0.004, "add_offset": 9.0, "_FillValue": -32767},
    )
    plain.to_netcdf(path, format=kind, engine="netcdf4", encoding={"u": packing, "v": packing})
    assert_close(psi(path), expected, 1e-5)
    assert_close(psi(xr.load_dataset(path, mask_and_scale=False)), expected, 1e-5)
    path.write_bytes(path.read_bytes()[:-2000])
    with pytest.raises(xsv.InputError, match="truncated"):
        psi(path)


def test_files_split_by_variable_level_and_time(plain, expected, tmp_path):
    for day, factor in ((2, 0.5), (1, 1.0)):
        for name in "uv":
            for half, levels in enumerate((slice(4, None), slice(4))):
                part = (
                    (factor * plain[[name]])
                    .isel(level=levels)
                    .assign_coords(time=np.datetime64(f"2020-01-0{day}", "ns"))
                )
                part.to_netcdf(tmp_path / f"{day}{name}{half}.nc")
    assert_close(psi(tmp_path.glob("*.nc")), [expected, expected / 2])
    assert_close(psi(sorted(tmp_path.glob("*.nc")), select={"time": "2020-01-02"}), expected / 2)


def test_only_what_is_needed_is_read(plain, expected):
    lazy = xr.concat([plain] * 3, xr.DataArray([1, 2, 3], dims="month")).chunk(level=1, month=1)
    read = []

    def noted(block, block_id=None):
        read.append(block_id[:2])
        return block

    lazy["u"].data = lazy["u"].data.map_blocks(noted, meta=np.empty((0,) * 4))
    assert_close(psi(lazy, select={"month": 2}), expected)
    assert sorted(read) == [(1, 1), (1, 4), (1, 7)]


def test_streamfunction_or_vorticity_in_place_of_winds(sphere, expected):
    assert_close(psi(sphere[["psi"]].drop_attrs()), expected)
    q = sphere.sv.fields(sphere)["potential_vorticity"]
    column = sphere["psi"].values
    coupling = (
        np.array([[-1, 1, 0], [1, -1, 0], [0, 0, 0]]) / 700e3**2
        + np.array([[0, 0, 0], [0, -1, 1], [0, 1, -1]]) / 450e3**2
    )
    vorticity = (q - np.tensordot(coupling, column, 1)).assign_attrs(units="s**-1")
    assert_close(psi(vorticity.to_dataset(name="vo")), expected)


def test_missing_levels_are_linear_in_log_pressure_and_recorded(analysis):
    share = np.log(800 / 700) / np.log(925 / 700)
    around = psi(analysis, levels=(700, 925))
    flow = xsv.sphere(analysis.drop_sel(level=[800, 850]), 8)
    assert_close(flow["psi"].sel(level=800), (1 - share) * around[0] + share * around[1])
    assert flow.attrs["interpolated_levels"].tolist() == [800]


def test_hybrid_levels_go_by_their_formula_and_not_by_their_labels(plain):
    """A wind that is linear in ln p comes back exactly. tests/extras has much more of this."""
    pattern = plain.sel(level=500, drop=True)
    a = xr.DataArray([0.05, 0.15, 0.1, 0], dims="lev")
    b = xr.DataArray([0, 0.15, 0.6, 0.99], dims="lev")
    surface = 9.5e4 + 5e3 * np.cos(np.radians(plain["lon"])) + 0 * plain["lat"]
    attrs = {
        "standard_name": "atmosphere_hybrid_sigma_pressure_coordinate",
        "formula_terms": "a: hyam b: hybm p0: P0 ps: PS",
        "units": "hPa",
    }
    hybrid = pattern * np.log((1e5 * a + b * surface) / 1e5)
    hybrid = hybrid.assign(hyam=a, hybm=b, P0=1e5, PS=surface)
    hybrid = hybrid.assign_coords(lev=("lev", 1000 * (a + b).values, attrs))
    assert_close(psi(hybrid), psi(pattern * np.log(plain["level"] / 1000)))
    with pytest.raises(xsv.InputError, match="needs 'hybm'"):
        psi(hybrid.drop_vars("hybm"))


def test_filling_below_ground_is_a_choice(plain):
    plateau = (plain["lat"] > 70) & (plain["level"] > 650)
    with pytest.raises(
        xsv.InputError, match=r"128 missing values at 800\.0 hPa.*fill_below_ground=True"
    ):
        psi(plain.where(~(plateau & (plain["lat"] > 75))))
    flow = xsv.sphere(plain.where(~plateau), 8, fill_below_ground=True)
    assert_close(flow["psi"], psi(plain.where(~plateau, plain.sel(level=600, drop=True))))
    assert flow.attrs["values_filled_below_ground"] == 2 * 3 * 64
    with pytest.raises(xsv.InputError, match="not below the ground"):
        psi(plain.where(plain["level"] != 500), fill_below_ground=True)


def write_grib(ds, path):
    path.write_bytes(grib(ds.assign(t=ds["u"])))


def test_grib(plain, expected, tmp_path, monkeypatch):
    path = tmp_path / "in.grib2"
    write_grib(plain, path)
    assert_close(psi(path), expected, 1e-6)
    assert list(tmp_path.iterdir()) == [path]
    path.write_bytes(path.read_bytes()[:-2000])
    with pytest.raises(xsv.InputError, match="truncated"):
        psi(path)
    monkeypatch.setitem(sys.modules, "cfgrib", None)
    with pytest.raises(xsv.InputError, match="extra 'grib'"):
        psi(path)


def test_overrides_and_selections_on_the_command_line(plain, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    xr.concat([plain, plain / 2], xr.DataArray([1, 7], dims="month")).rename(u="a$b").to_netcdf(
        "in.nc"
    )
    line = "solve in.nc --truncation 6 -t 3h -n 1 --names u=a$b"
    assert "--select month=LABEL" in CliRunner().invoke(main, line).output
    assert CliRunner().invoke(main, line + " --select month=7").exit_code == 0
    assert_close(xr.load_dataset("svs.nc")["psi_basic"], xsv.sphere(plain / 2, 6)["psi"])


def test_the_sample_is_small_and_credited(analysis):
    path = bundled("era5_1959-01-02T00.nc")
    assert path.stat().st_size < 400_000
    assert_cf(path)
    assert "Copernicus" in analysis.attrs["source"]
    assert analysis["time"] == np.datetime64("1959-01-02T00")


def test_refusals(plain, tmp_path):
    (tmp_path / "text.nc").write_text("<html>not found</html>")
    lat, lon = xr.broadcast(plain["lat"], plain["lon"])
    curved = plain.rename(lat="y", lon="x").assign_coords(
        lat=(("y", "x"), lat.values), lon=(("y", "x"), lon.values)
    )
    at = [
        plain[[name]].assign_coords(time=np.datetime64(day, "ns"))
        for name, day in (("u", "2020-01-01"), ("v", "2020-01-02"))
    ]
    for source, message in [
        (plain.sel(lat=slice(0, 90)), "not global"),
        (plain.sel(lon=slice(0, 90)), "not global"),
        (curved, "not on a latitude-longitude grid"),
        (plain.stack(cell=["lat", "lon"]).reset_index("cell"), "reduced"),
        (plain.drop_vars("v"), "no northward wind"),
        (plain.assign(ua=plain["u"]), r"'u', 'ua' could each be .* names=\{'u'"),
        (with_attrs(plain, u={"units": "K"}), "do not convert"),
        (plain * 100, "implausible"),
        (plain.where(plain["lat"] < 80, 9.99e20), "implausible"),
        (
            with_attrs(plain.assign_coords(level=plain["level"] * 100), level={"units": "hPa"}),
            "implausible",
        ),
        (with_attrs(plain, level={"long_name": "model_level_number"}), "model levels"),
        (plain.isel(level=4), "nothing is extrapolated"),
        (plain["u"].to_dataset(name="vo") / 1e4, "implies winds"),
        ([plain[["u"]], plain[["v"]].isel(lon=slice(None, None, 2))], "one grid"),
        (at, "one grid and time"),
        ([plain, plain / 2], "overlap"),
        (tmp_path / "absent.nc", "no file"),
        (tmp_path / "text.nc", "neither NetCDF nor GRIB"),
        (42, "path of a file"),
    ]:
        with pytest.raises(xsv.InputError, match=message):
            xsv.sphere(source)


@pytest.mark.parametrize(
    ("first", "second"),
    [
        ({"number": [1]}, {"number": [2]}),
        ({"Time": [np.datetime64("2000")]}, {"date": [np.datetime64("2010")]}),
        tuple({"time": ("time", [0], {"units": f"months since {y}-1-1"})} for y in (2000, 2010)),
    ],
)
def test_winds_of_different_atmospheres_are_not_paired(plain, first, second):
    u, v = (plain[n].expand_dims(*c).assign_coords(c) for n, c in (("u", first), ("v", second)))
    with pytest.raises(xsv.InputError, match="differ"):
        psi([u, v])


def test_one_file_for_each_member_or_date(plain, expected):
    members = [(k * plain).assign_coords(number=k) for k in (0.5, 1)]
    assert_close(psi(members).sel(number=0.5), expected / 2)
    twice_named = [each.assign_coords(run=name) for each, name in zip(members, "ab", strict=True)]
    assert_close(psi(twice_named), psi(members))
    assert_close(psi([plain.to_dataarray().sel(variable=k).rename(k) for k in "uv"]), expected)
    assert_close(psi(members[1], select={"number": 1}), expected)
    days = [
        each.assign_coords(valid_time=np.datetime64(f"2000-01-0{day}"))
        for day, each in enumerate(members, 1)
    ]
    assert_close(psi(days, select={"valid_time": datetime.date(2000, 1, 2)}), expected)


def test_faults_that_libraries_pass_over(plain, sphere, tmp_path):
    cut, twice = tmp_path / "cut.nc", tmp_path / "twice.grib2"
    xr.Dataset(coords=plain.coords).assign(plain).to_netcdf(cut, format="NETCDF3_64BIT")
    cut.write_bytes(cut.read_bytes()[:-50_000])
    write_grib(plain, twice)
    twice.write_bytes(2 * twice.read_bytes())
    filled = with_attrs(plain.where(plain["lat"] < 80, -99), u={"valid_range": [-95, 150]})
    with xr.open_dataset(cut) as opened:
        for source, message in [
            (opened, "truncated"),
            (twice, "twice"),
            (filled, "missing values"),
            (sphere[["psi"]].drop_attrs() / 1e6, "correct its units"),
        ]:
            with pytest.raises(xsv.InputError, match=message):
                psi(source)
    packed = with_attrs(sphere[["psi"]], psi={"valid_range": np.array([-32767, 32767], "i2")})
    assert_close(psi(packed), psi(sphere[["psi"]]))
    with pytest.raises(xsv.InputError, match="true or false"):
        psi(plain, frozen="false")
