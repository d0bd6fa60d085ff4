"""An analysis on model levels gives the flow that it would give on pressure levels."""

import numpy as np
import pytest
import xarray as xr
from helpers import assert_close, continent, prognostic
from scipy.interpolate import PchipInterpolator

import xsv

HYBRID = "atmosphere_hybrid_sigma_pressure_coordinate"
SIGMA = "atmosphere_sigma_coordinate"
R, G = 287.05, 9.80665

# Thirty levels, which are thinnest at the ground and are pure pressures above 100 hPa.
ETA = xr.DataArray(np.sin(np.linspace(0.06, 1.46, 30)) ** 1.7, dims="lev")
B = ETA * ((ETA - 0.1) / 0.9).clip(0) ** 0.5
A = ETA - B


def primitive(source, **options):
    return xsv.primitive(source, **({"truncation": 10, "levels": 8, "initialise": False} | options))


def psi(source, **options):
    return xsv.sphere(source, 8, **options)["psi"]


def hectopascals(flow):
    return np.exp(flow["log_surface_pressure"]) / 100


def errors(flow, expected, name):
    """The root mean square and the largest of the errors in one variable."""
    if name == "ps":
        error = hectopascals(flow) - hectopascals(expected)
    else:
        error = flow[name] - expected[name]
    return np.array([np.sqrt((error**2).mean()), abs(error).max()])


def as_cmip(fields, surface_pressure):
    attrs = {"standard_name": HYBRID, "formula_terms": "ap: ap b: b ps: ps", "units": "1"}
    return fields.assign(
        ap=(1e5 * A).assign_attrs(units="Pa"), b=B, ps=surface_pressure.assign_attrs(units="Pa")
    ).assign_coords(lev=("lev", ETA.values, attrs))


def as_cesm(cmip, units="hPa"):
    attrs = {"standard_name": HYBRID, "formula_terms": "a: hyam b: hybm p0: P0 ps: PS"}
    ds = cmip.drop_vars("ap").rename(b="hybm", ps="PS", u="U", v="V", t="T", orog="PHIS")
    ds = ds.assign(hyam=A, P0=1e5, PHIS=(G * ds["PHIS"]).assign_attrs(units="m2/s2"))
    return ds.assign_coords(lev=("lev", 1000 * ETA.values, attrs | {"units": units}))


def with_formula(ds, **attrs):
    return ds.assign_coords(lev=("lev", ds["lev"].values, attrs))


def analytic_surface(lat, lon):
    """In Pa: 1000 hPa in one hemisphere, and down to 600 hPa on a broad mountain in the other."""
    towards_peak = np.cos(np.radians(lat)) * np.cos(np.radians(lon - 90))
    return (1e5 * np.exp(-0.5 * ((1 + towards_peak) / 2) ** 4)).drop_attrs(deep=False)


def analytic(pressure, lat):
    """A hydrostatic atmosphere whose temperature falls by 6.5 K/km."""
    eta, cosine, power = pressure / 1e5, np.cos(np.radians(lat)), R * 0.0065 / G
    at_sea_level = 260 + 40 * cosine**2
    u = cosine * (5 + 30 * np.sin(np.pi * eta**0.5))
    fields = {
        "u": u,
        "v": 0 * u,
        "t": at_sea_level * eta**power + 60 * (1 - eta / 0.2).clip(0) ** 2,
        "gh": at_sea_level * (1 - eta**power) / 0.0065,  # which holds below 200 hPa
    }
    return xr.Dataset(fields).drop_attrs()


@pytest.fixture(scope="module")
def cmip(analysis):
    """The analytic atmosphere on hybrid levels."""
    grid = analysis["u"].isel(level=0, drop=True).drop_vars("time")
    surface = analytic_surface(grid["lat"], grid["lon"])
    fields = analytic(1e5 * A + B * surface, grid["lat"])[["u", "v", "t"]]
    fields["orog"] = analytic(surface, grid["lat"])["gh"].assign_attrs(units="m")
    return as_cmip(fields, surface)


@pytest.fixture(scope="module")
def expected(cmip):
    return primitive(cmip)


@pytest.fixture(scope="module")
def sample_on_both(full_analysis):
    """The sample over a mountain of 4 km: on its pressure levels, and by cubics on hybrid ones."""
    sample = full_analysis.astype(float).assign(continent(full_analysis, 4000)).drop_vars("time")
    log_levels = np.log(100 * sample["level"].values)

    def cubic(values, x):
        """Each column of values by (level, lat, lon), at its own x = ln p by (k, lat, lon)."""
        x = x.clip(log_levels[0], log_levels[-1])
        piece = (np.searchsorted(log_levels, x) - 1).clip(0)
        coefficients = PchipInterpolator(log_levels, values).c
        result = 0
        for coefficient in coefficients:
            result = result * (x - log_levels[piece]) + np.take_along_axis(coefficient, piece, 0)
        return result

    def height(x):
        below_last_level = R * sample["temperature"].values[-1] * (x - log_levels[-1]).clip(0)
        return (cubic(sample["geopotential"].values, x) - below_last_level) / G

    log_surface = np.full((1, *sample["orog"].shape), log_levels[-1])
    for _ in range(8):
        log_surface += (height(log_surface) - sample["orog"].values) / 8000
    surface = sample["orog"].copy(data=np.exp(log_surface[0])).drop_attrs(deep=False)

    x = np.log(1e5 * A + B * surface).transpose("lev", "lat", "lon")
    fields = sample[["orog", "lsm"]].assign(gh=(x.dims, height(x.values)))
    for name in ("u", "v", "temperature", "specific_humidity"):
        fields[name] = x.dims, cubic(sample[name].values, x.values), sample[name].attrs
    return sample, as_cmip(fields, surface)


def test_an_analytic_atmosphere_arrives_on_the_models_levels(expected):
    surface = analytic_surface(expected["lat"], expected["lon"])
    truth = analytic(expected["sigma"] * surface, expected["lat"]).rename(t="temperature")
    assert abs(hectopascals(expected) - surface / 100).max() < 1e-6
    assert errors(expected, truth, "u")[1] < 0.2
    assert errors(expected, truth, "temperature")[1] < 0.6
    assert errors(expected.isel(sigma=-1), truth.isel(sigma=-1), "temperature")[1] < 0.01
    assert expected.attrs["orography_source"] == "analysis"


def test_an_analytic_atmosphere_arrives_on_pressure_levels(cmip):
    levels = xr.DataArray([200, 550], {"level": [200, 550]})
    truth = analytic(100 * levels + 0 * cmip["lon"], cmip["lat"])
    flow, expected = (xsv.sphere(source, 8, levels.values) for source in (cmip, truth))
    assert errors(flow.sv.fields(flow), expected.sv.fields(expected), "u")[1] < 0.1
    assert "values_filled_below_ground" not in flow.attrs
    assert xsv.sphere(cmip, 8).attrs["values_filled_below_ground"] == 2 * (cmip["ps"] < 8e4).sum()


def test_the_sample_gives_the_same_flows_on_either_kind_of_level(sample_on_both):
    on_pressure, on_hybrid = (xsv.sphere(source, 21) for source in sample_on_both)
    winds = [flow.sv.fields(flow) for flow in (on_hybrid, on_pressure)]
    assert errors(*winds, "u")[0] < 0.3
    options = {"truncation": 21, "levels": 19, "moist": True}
    on_pressure, on_hybrid = (primitive(source, **options) for source in sample_on_both)
    for name, limit in {"u": 0.4, "temperature": 0.35, "ps": 0.11, "humidity": 5e-5}.items():
        assert errors(on_hybrid, on_pressure, name)[0] < limit


def test_a_flow_of_the_primitive_equations_is_an_analysis_on_sigma_levels(cmip, expected):
    again = primitive(expected)
    assert_close(prognostic(again), prognostic(expected), 1e-5)
    assert_close(again["orography"], expected["orography"])
    assert_close(psi(expected, levels=(200, 500)), psi(cmip, levels=(200, 500)), 0.02)


def test_the_ground_comes_from_whatever_there_is(sample_on_both):
    source = sample_on_both[1]
    whole = primitive(source)
    bare = source.drop_vars(["orog", "gh"])
    with pytest.warns(xsv.XsvWarning, match="ground is derived from balance"):
        balanced = primitive(bare)
    for flow, origin, metres in [
        (primitive(source.drop_vars("orog")), "surface pressure and geopotential", 1),
        (primitive(bare, orography=source["orog"]), "given", 1e-9),
        (balanced, "surface pressure and balance with the wind", 25),
    ]:
        assert flow.attrs["orography_source"] == origin
        assert_close(prognostic(flow), prognostic(whole))
        assert errors(flow, whole, "orography")[0] < metres


def test_another_ground_moves_the_surface_pressure(cmip):
    assert abs(hectopascals(primitive(cmip, orography=False)) - 1000).max() < 0.5
    level_ground = cmip.drop_vars("orog").assign(ps=cmip["ps"].clip(95_000))
    assert primitive(level_ground).attrs["orography_source"] == "flat"


def test_relative_humidity_is_taken_at_the_true_pressure(cmip):
    humid = primitive(cmip.assign(rh=50 + 0 * cmip["u"]), moist=True).isel(sigma=-1)
    celsius = humid["temperature"] - 273.15
    vapour = 0.5 * 6.112 * np.exp(17.62 * celsius / (celsius + 243.12))
    ratio = humid["humidity"] / (0.622 * vapour / (humid["sigma"] * hectopascals(humid)))
    assert abs(ratio.where(celsius > 0) - 1).max() < 0.03


def in_hectopascals(ds):
    return ds.assign({name: (ds[name] / 100).assign_attrs(units="hPa") for name in ("ap", "ps")})


FORMS = {
    "CESM": as_cesm,
    "CESM, older": lambda ds: as_cesm(ds, "level").assign(P0=1000.0),
    "hPa, upward": lambda ds: in_hectopascals(ds).isel(lev=slice(None, None, -1)),
    "one variable a file": lambda ds: [
        *(ds[[name, "ap", "b", "ps"]] for name in "uvt"),
        ds[["orog"]],
    ],
    "surface pressure apart": lambda ds: [ds.drop_vars("ps"), ds[["ps"]]],
    "split by level": lambda ds: [ds.isel(lev=slice(9, None)), ds.isel(lev=slice(9))],
}


@pytest.mark.parametrize("form", FORMS)
def test_forms_of_model_levels(cmip, expected, form):
    assert_close(prognostic(primitive(FORMS[form](cmip))), prognostic(expected), 1e-9)


def test_files_with_bounds_and_dates_however_they_are_opened(cmip, expected, tmp_path):
    days = xr.DataArray(np.array(["2000-01-01", "2000-01-02"], "M8[ns]"), dims="time", name="time")
    other_day = cmip.assign(ps=cmip["ps"].roll(lon=20))
    both = xr.concat([other_day, cmip], days, data_vars="all")  # which repeats ap and b
    edges = xr.DataArray([0.99, 1.01], dims="bnds")
    for name in ("lev", "ap", "b"):
        both[f"{name}_bnds"] = (both[name] * edges).drop_attrs(deep=False)
    both["lev"].attrs["bounds"] = "lev_bnds"
    both["lev_bnds"].attrs["formula_terms"] = "ap: ap_bnds b: b_bnds ps: ps"
    both.to_netcdf(tmp_path / "in.nc")

    assert_close(psi(tmp_path / "in.nc"), [psi(other_day), psi(cmip)])
    with xr.open_dataset(tmp_path / "in.nc", decode_coords="all") as ds:
        flow = primitive(ds, select={"time": "2000-01-02"})
        assert "formula_terms" in ds["lev"].encoding  # the user's Dataset is left as it was
    assert_close(prognostic(flow), prognostic(expected))


def test_only_the_selected_dates_and_the_needed_levels_are_read(cmip):
    lazy = xr.concat([cmip] * 2, xr.DataArray([1, 2], dims="month"), data_vars=["u", "v", "ps"])
    lazy = lazy.chunk(lev=1, month=1).transpose("month", "lev", ...)
    read = {"u": [], "ps": []}
    for name, blocks in read.items():

        def noted(block, block_id=None, blocks=blocks):
            blocks.append(block_id)
            return block

        lazy[name].data = lazy[name].data.map_blocks(noted, meta=np.empty((0,) * lazy[name].ndim))
    psi(lazy, levels=(200, 300), select={"month": 2})
    assert {block[0] for block in read["u"] + read["ps"]} == {1}
    assert len(read["u"]) < 8


@pytest.mark.parametrize("top", [0, 5000])
def test_sigma_levels_with_or_without_a_top(cmip, top):
    fields = analytic(top + ETA * (cmip["ps"] - top), cmip["lat"])[["u", "v"]]
    terms = "sigma: lev ps: ps ptop: ptop" if top else "sigma: lev ps: ps"
    ds = fields.assign(ps=cmip["ps"]).assign_coords(lev=ETA, ptop=((), top / 100, {"units": "hPa"}))
    ds = with_formula(ds, standard_name=SIGMA, formula_terms=terms)
    assert_close(psi(ds, levels=(200, 500)), psi(cmip, levels=(200, 500)), 2e-3)


def test_refusals_name_their_cause(cmip):
    on_pressure = analytic(xr.DataArray([2e4, 5e4], {"level": [200, 500]}), cmip["lat"])
    for source, message in [
        (cmip.drop_vars("b"), "needs 'b', which its source lacks"),
        (cmip.drop_vars("ps"), "need the surface pressure 'ps'"),
        (with_formula(as_cesm(cmip), standard_name=HYBRID, units="hPa"), "no formula_terms"),
        (with_formula(cmip, standard_name=HYBRID, formula_terms="a: b b: b ps: ps"), "lack 'p0'"),
        (
            with_formula(
                cmip,
                standard_name="atmosphere_hybrid_height_coordinate",
                formula_terms="a: lev b: b orog: orog",
            ),
            "hybrid_height_coordinate'; only the formulas",
        ),
        (cmip.assign(ap=cmip["ap"].assign_attrs(units="hPa")), "implausible"),
        (cmip.assign(ap=(cmip["ap"] / 100).drop_attrs(deep=False)), "Pa or in hPa"),
        (cmip.assign(ps=cmip["ps"][::2, ::2].rename(lat="y", lon="x")), "not global|grid"),
        (cmip.assign(u=cmip["u"].where(cmip["lat"] < 80)), "file is incomplete"),
        (cmip.isel(lev=slice(12)), "500 hPa lies outside"),
        ([cmip, on_pressure[["u"]].expand_dims(lon=cmip["lon"].values)], "keep one kind"),
    ]:
        with pytest.raises(xsv.InputError, match=message):
            psi(source)
    assert_close(psi(cmip.rename(ps="aps"), names={"surface_pressure": "aps"}), psi(cmip))
