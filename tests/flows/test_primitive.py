"""From an analysis to a state of the primitive equations."""

import numpy as np
import pytest
import xarray as xr
from click.testing import CliRunner
from helpers import assert_close, continent, prognostic

import xsv
from xsv.cli import main


def make(source, **options):
    return xsv.primitive(source, **({"truncation": 10, "levels": 8, "initialise": False} | options))


def hectopascals(flow):
    return np.exp(flow["log_surface_pressure"]) / 100


@pytest.fixture(scope="module")
def hilly(full_analysis):
    """The sample with an orography, and with the surface pressure that goes with that."""
    source = full_analysis.assign(continent(full_analysis, 3000))
    logs, heights = (
        np.log(source["level"].values[::-1]),
        source["geopotential"].values[::-1] / 9.80665,
    )
    pressure = xr.apply_ufunc(
        lambda ground, column: np.exp(np.polyval(np.polyfit(column[:16], logs[:16], 3), ground)),
        source["orog"],
        xr.DataArray(heights, dims=source["u"].dims),
        input_core_dims=[[], ["level"]],
        vectorize=True,
    )
    return source.assign(sp=pressure.drop_attrs(deep=False).assign_attrs(units="hPa"))


def test_the_full_sample_is_the_same_case(analysis, full_analysis):
    assert full_analysis.sizes["level"] == 37
    assert 0.01 < full_analysis["specific_humidity"].max() < 0.03
    xr.testing.assert_equal(full_analysis[list(analysis)].sel(level=analysis["level"]), analysis)


@pytest.mark.parametrize(
    ("dropped", "orography", "pressure"),
    [
        ("orog", "surface pressure and geopotential", "geopotential"),
        ("geopotential", "analysis", "surface pressure"),
        ("sp", "analysis", "geopotential"),
    ],
)
def test_any_two_of_the_three_give_the_same_surface(hilly, dropped, orography, pressure):
    whole, flow = make(hilly), make(hilly.drop_vars(dropped))
    assert (flow.attrs["orography_source"], flow.attrs["surface_pressure_source"]) == (
        orography,
        pressure,
    )
    assert abs(flow["orography"] - whole["orography"]).max() < 25
    assert abs(hectopascals(flow) - hectopascals(whole)).max() < 3


def test_a_flat_earth_and_balance(hilly, full_analysis):
    flat = make(full_analysis)
    assert "orography" not in flat
    assert flat.attrs["orography_source"] == "flat"
    assert_close(prognostic(make(hilly, orography=False)), prognostic(flat))
    assert (
        abs(
            hectopascals(make(hilly.drop_vars("geopotential"), orography=False))
            - hectopascals(flat)
        ).max()
        < 3
    )
    for source in (hilly[["u", "v", "temperature"]], hilly[["u", "v", "temperature", "sp"]]):
        with pytest.warns(xsv.XsvWarning, match="derived from balance"):
            balanced = make(source)
        assert (hectopascals(balanced) - hectopascals(flat)).std() < 0.3 * hectopascals(flat).std()


def test_initialising_quietens_the_surface_pressure_and_changes_little(hilly):
    def noise(flow):
        return abs(
            hectopascals(flow.sv.forecast(["1h", "2h", "3h", "4h"])).diff("lead_time")
        ).mean()

    raw, quiet = (make(hilly, truncation=21, initialise=each) for each in (False, True))
    assert noise(quiet) < 0.5 * noise(raw)
    assert (quiet["u"] - raw["u"]).std() < 0.7


def test_the_same_atmosphere_in_other_units_names_and_files(hilly, tmp_path):
    def plain(name, values, units):
        return values.rename(name).drop_attrs(deep=False).assign_attrs(units=units)

    arrays = [
        hilly["u"],
        hilly["v"],
        plain("TT", hilly["temperature"].astype(float) - 273.15, "degC").isel(
            level=slice(None, None, -1)
        ),
        plain("zg", hilly["geopotential"].astype(float) / 9.80665, ""),
        plain("t2m", hilly["temperature"].isel(level=0, drop=True), "K"),
    ]
    paths = [tmp_path / f"{each.name}.nc" for each in arrays]
    for array, path in zip(arrays, paths, strict=True):
        array.to_netcdf(path)
    ground = xr.merge([plain("orog", hilly["orog"], "1"), plain("sftlf", 100 * hilly["lsm"], "%")])
    ground.transpose().to_netcdf(tmp_path / "ground.nc")
    found = make(paths, names={"temperature": "TT"}, orography=tmp_path / "ground.nc")
    expected = make(hilly)
    assert_close(prognostic(found), prognostic(expected), 1e-9)
    assert_close(found["land_fraction"], expected["land_fraction"])


def test_values_missing_below_the_ground(hilly):
    aloft = ["u", "v", "temperature", "geopotential"]
    holed = hilly.assign(hilly[aloft].where(hilly["level"] < hilly["sp"]))
    with pytest.raises(xsv.InputError, match="fill_below_ground"):
        make(holed)
    filled, whole = make(holed, fill_below_ground=True), make(hilly)
    assert filled.attrs["values_filled_below_ground"] == 4 * holed["u"].isnull().sum()
    assert abs(hectopascals(filled) - hectopascals(whole)).max() < 2


def test_dates_are_kept_or_selected(hilly):
    later = hilly.assign(u=hilly["u"] / 2).assign_coords(
        time=hilly["time"] + np.timedelta64(1, "D")
    )
    both = xr.concat([hilly, later], "time")
    assert_close(prognostic(make(both).isel(time=1)), prognostic(make(later)))
    assert_close(prognostic(make(both, select={"time": "1959-01-03"})), prognostic(make(later)))


def test_levels_that_end_too_low_or_too_high(full_analysis):
    for levels, message in [(slice(150, None), "ends at 150 hPa"), (slice(700), "ends at 700 hPa")]:
        with pytest.warns(xsv.XsvWarning, match=message):
            make(full_analysis.sel(level=levels))


@pytest.mark.parametrize(
    ("change", "options", "message"),
    [
        (lambda ds: ds.drop_vars("temperature"), {}, "found no temperature"),
        (lambda ds: ds.drop_vars("v"), {}, "found no northward wind"),
        (lambda ds: ds.assign(temperature=ds["temperature"] - 273), {}, "implausible"),
        (lambda ds: ds.assign(geopotential=ds["geopotential"] / 100), {}, "times as thick"),
        (lambda ds: ds.assign(sp=ds["sp"] * 100), {}, "implausible"),
        (lambda ds: ds.sel(level=[500]), {}, "single level"),
        (lambda ds: ds, {"names": {"surface_pressure": "pmsl"}}, "found no surface pressure"),
        (lambda ds: ds, {"levels": [200, 500, 800]}, "edges in sigma"),
        (lambda ds: ds, {"levels": 1}, "from 2 up"),
        (lambda ds: ds, {"time_step": "12h"}, "unstable for these winds"),
        (lambda ds: ds, {"diffusion": 12}, "no unit"),
        (lambda ds: ds, {"latent_weight": 0.3}, "only with moist"),
        (lambda ds: ds, {"truncation": 10**4}, "GB of memory"),
    ],
)
def test_refusals(hilly, change, options, message):
    with pytest.raises(xsv.InputError, match=message):
        make(change(hilly), **options)


def test_commands_and_studies(full_analysis, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    expected = xsv.primitive(full_analysis, 4, 3, physics=False).sv.solve("6h", 2)["singular_value"]
    model = "sample --model primitive --truncation 4 --levels 3 --no-physics -t 6h -n 2"
    (tmp_path / "study.toml").write_text(
        'flow = {source = "sample", model = "primitive", truncation = 4, levels = 3, '
        "physics = false}\n"
        'sweep = {optimisation_time = ["6h"], n = 2}'
    )
    for command in (f"solve {model}", f"target {model} --box lat=30:60 -s 2", "sweep study.toml"):
        result = CliRunner().invoke(main, command)
        assert result.exit_code == 0, result.output
        assert "Warning" not in result.output
    for name in ("svs.nc", "study.nc"):
        assert_close(xr.load_dataset(name)["singular_value"].squeeze(), expected)
    assert "--model sphere" in CliRunner().invoke(main, "solve sample --no-physics -o x.nc").output


def test_a_flat_earth_tells_flows_from_their_differences(full_analysis):
    coarse, fine = (xsv.primitive(full_analysis, each, 3, initialise=False) for each in (4, 6))
    assert coarse.sv.regrid(fine).attrs["title"] == "Flow"
    difference = coarse.sv.forecast("3h") - coarse.sv.forecast("0h")
    assert difference.sv.plot.map().axes[0].get_title(loc="left").startswith("Difference")
