"""An analysis that contradicts itself is mended, or else its fault is named.

The atmosphere is analytic, so the right surface pressure and humidity are known. Any warning that
a test does not expect is an error.
"""

import dask.array
import numpy as np
import pytest
import xarray as xr

import xsv

R, G, LAPSE_RATE = 287.05, 9.80665, 0.0065
POWER = R * LAPSE_RATE / G
LEVELS = [0.1, 1, 10, 50, 100, 200, 300, 400, 500, 600, 700, 850, 925, 1000]
DATES = np.array(["2020-01-01", "2020-01-02"], "M8[ns]")


def axis(name, values, **attrs):
    return xr.DataArray(values, {name: (name, values, attrs)})


def labelled(field, units):
    return field.drop_attrs(deep=False).assign_attrs(units=units)


def sea_level_temperature(grid):
    lat = np.radians(grid["lat"])
    return 265 + 30 * np.cos(lat) ** 2 - 12 * np.sin(lat)


def mountain(grid):
    towards_peak = np.cos(np.radians(grid["lat"])) * np.cos(np.radians(grid["lon"] - 90))
    return 4000 * ((1 + towards_peak) / 2) ** 4


def surface_pressure(grid):
    """In hPa, for 1010 hPa at sea level and a constant lapse rate."""
    return 1010 * (1 - LAPSE_RATE * mountain(grid) / sea_level_temperature(grid)) ** (1 / POWER)


GRID = axis("lat", np.arange(-85.0, 90, 10)) * axis("lon", np.arange(0.0, 360, 15))


def atmosphere(pressure):
    """The fields at some pressures in hPa, on two dates. The relative humidity is 60 %."""
    pressure = pressure.broadcast_like(GRID).expand_dims(time=DATES).copy()
    cooling = (pressure.clip(200) / 1010) ** POWER
    temperature = sea_level_temperature(GRID) * cooling
    height = sea_level_temperature(GRID) * (1 - cooling) / LAPSE_RATE
    height = height + R / G * temperature * np.log(pressure.clip(200) / pressure)
    vapour = 0.6 * 6.112 * np.exp(17.67 * (temperature - 273.15) / (temperature - 29.65))
    wind = 0 * pressure + 15 * np.cos(np.radians(GRID["lat"]))
    fields = {
        "u": labelled(wind, "m/s"),
        "v": labelled(0 * wind, "m/s"),
        "t": labelled(temperature, "K"),
        "gh": labelled(height, "m"),
        "q": labelled(0.622 * vapour / pressure.clip(100), "kg/kg"),
        "r": labelled(60 + 0 * pressure, "%"),
        "sp": labelled(surface_pressure(GRID).expand_dims(time=DATES), "hPa"),
        "orog": labelled(mountain(GRID), "m"),
    }
    return xr.Dataset(fields).transpose("time", ..., "lat", "lon")


@pytest.fixture
def ds():
    return atmosphere(axis("level", np.array(LEVELS), units="hPa"))


@pytest.fixture
def hybrid():
    eta = xr.DataArray(np.linspace(0.01, 0.995, 24) ** 2, dims="lev")
    share = eta**2
    offset = 1000 * (eta - share)
    attrs = {
        "standard_name": "atmosphere_hybrid_sigma_pressure_coordinate",
        "formula_terms": "ap: ap b: b ps: sp",
    }
    fields = atmosphere(offset + share * surface_pressure(GRID))
    fields = fields.assign(ap=labelled(offset, "hPa"), b=share)
    return fields.assign_coords(lev=("lev", eta.values, attrs))


@pytest.fixture(params=["ds", "hybrid"])
def either(request):
    return request.getfixturevalue(request.param)


def made(analysis, **options):
    return xsv.primitive(analysis, 8, 5, initialise=False, **options)


def assert_right_surface(flow):
    error = np.exp(flow["log_surface_pressure"]) / 100 - surface_pressure(flow)
    assert abs(error).max() < 1


def assert_right_vapour(flow):
    temperature = flow["temperature"].isel(sigma=-1)
    pressure = flow["sigma"][-1] * surface_pressure(flow)
    saturated = 6.112 * np.exp(17.67 * (temperature - 273.15) / (temperature - 29.65))
    expected = 0.6 * 0.622 * saturated / pressure
    found = flow["humidity"].isel(sigma=-1)
    np.testing.assert_allclose(found.mean(), expected.mean(), rtol=0.04)


def on_second_date(ds, name, wrong):
    return ds.assign({name: ds[name].where(ds["time"] == DATES[0], wrong)})


def test_a_sound_analysis_draws_no_warning(either):
    flow = made(either, moist=True)
    assert_right_surface(flow)
    assert_right_vapour(flow)
    assert flow.attrs["humidity_source"] == "specific humidity"


def test_heights_that_stop_at_the_ground_are_continued(ds):
    at_ground = ds["gh"].clip(min=ds["orog"])
    zero = ds["gh"].where(ds["gh"] > ds["orog"], 0)
    for heights in (at_ground, zero):
        with pytest.warns(xsv.XsvWarning, match="stops falling at the ground"):
            assert_right_surface(made(on_second_date(ds, "gh", heights).drop_vars("sp")))


def test_heights_of_a_wrong_level_are_refused(ds):
    ds["gh"].loc[{"level": 700}] = ds["gh"].sel(level=600).values - 100
    with pytest.raises(xsv.InputError, match=r"contradicts the temperature.* 600 to 700 hPa"):
        made(ds)


def test_heights_from_the_other_hemisphere_are_named(ds):
    flipped = ds["gh"].copy(data=ds["gh"].values[..., ::-1, :])
    wrong = on_second_date(ds, "gh", flipped).drop_vars("sp")
    with pytest.warns(xsv.XsvWarning, match="K off the analysis's own"):
        made(wrong)
    made(wrong, select={"time": DATES[0]})


@pytest.mark.parametrize(("factor", "units"), [(1, "m2 s-2"), (G, "m"), (0.1, "dam")])
def test_the_orography_shares_the_true_units_of_the_heights(either, factor, units):
    scaled = {name: labelled(factor * either[name], units) for name in ("gh", "orog")}
    flow = made(either.assign(scaled))
    assert_right_surface(flow)
    assert abs(flow["orography"] - mountain(flow)).max() < 1
    assert_right_surface(made(either.assign(gh=scaled["gh"])))


def test_false_units_that_cannot_be_mended_are_refused(ds):
    with pytest.raises(xsv.InputError, match=r"0\.1 times as thick"):
        made(ds.assign(gh=labelled(ds["gh"] / 10, "m")))
    with pytest.raises(xsv.InputError, match="correct its units"):
        made(ds.assign(q=labelled(1000 * ds["q"], "kg/kg")), moist=True)


def test_an_orography_that_is_not_the_analysis_s_own(ds):
    low = ds.assign(orog=labelled(ds["orog"], "m2 s-2"))
    with pytest.warns(xsv.XsvWarning, match=r"3\d\d hPa off its own surface pressure"):
        made(low)
    made(ds, orography=low["orog"])  # the user may ask for any ground


def test_without_heights_the_sea_level_shows_a_false_surface(either):
    either = either.drop_vars("gh")
    reduced = on_second_date(either, "sp", 1010)
    low = either.assign(orog=labelled(either["orog"], "m2 s-2"))
    for wrong in (reduced, low):
        with pytest.warns(xsv.XsvWarning, match="hPa at sea level at latitude"):
            made(wrong)


def test_the_files_of_the_ncep_reanalysis(ds, tmp_path):
    names = {"u": "uwnd", "v": "vwnd", "t": "air", "gh": "hgt", "q": "shum", "r": "rhum"}
    files = {new: ds[old].rename(new) for old, new in names.items()}
    for name in ("shum", "rhum"):
        files[name] = files[name].sel(level=slice(300, None))
    files["shum"] = labelled(1000 * files["shum"], "grams/kg")
    files["pres.sfc"] = labelled(100 * ds["sp"], "Pascals").rename("pres")
    files["pres.tropp"] = labelled(0 * ds["sp"] + 2e4, "Pascals").rename("pres")
    files["pres.tropp"].attrs["level_desc"] = "Tropopause"
    files["skt.sfc"] = labelled(0 * ds["sp"] + 300, "degK").rename("skt")
    files["air.sig995"] = labelled(0 * ds["sp"] + 290, "degK").rename("air")
    constant = ds["orog"].expand_dims(time=np.array(["1948-01-01"], "M8[ns]"))
    files["hgt.sfc"] = constant.rename("hgt").assign_attrs(standard_name="geopotential_height")
    files["land"] = labelled(1.0 * (constant > 500), "").rename("land")
    for name, field in files.items():
        field.to_netcdf(tmp_path / f"{name}.nc")

    for source in ("geopotential", "surface pressure"):
        with pytest.warns(xsv.XsvWarning, match="no humidity above 300 hPa"):
            flow = made(str(tmp_path / "*.nc"), moist=True, select={"time": DATES[1]})
        assert_right_surface(flow)
        assert_right_vapour(flow)
        assert flow.attrs["surface_pressure_source"] == source
        assert flow.attrs["orography_source"] == flow.attrs["sea_temperature_source"] == "analysis"
        assert flow["land_fraction"].max() > 0.9
        (tmp_path / "hgt.nc").unlink(missing_ok=True)


def test_a_vague_name_yields_to_a_clear_one(ds):
    assert_right_surface(made([xr.Dataset({"pres": ds["sp"] / 5, "hgt": 0 * ds["orog"]}), ds]))


def test_levels_and_dates_that_are_not_needed_are_not_loaded(either):
    def guarded(block, block_id=None):
        date, level = block_id[:2]
        assert date == 1, "a date that is not selected was loaded"
        assert level > 0, "a level above the model was loaded"
        return block

    for name in ("u", "v", "t", "gh", "q", "r"):
        blocks = dask.array.from_array(either[name].values, (1, 1, -1, -1))
        either[name] = either[name].copy(data=blocks.map_blocks(guarded, meta=np.empty(0)))
    options = {"select": {"time": DATES[1]}, "fill_below_ground": True}
    assert_right_surface(made(either, moist=True, **options))
    xsv.sphere(either, 8, **options)


def test_a_gap_is_filled_from_a_level_that_the_sphere_does_not_use(ds):
    ds["u"] = ds["u"] * ds["level"] / 1000
    holed = ds.assign(u=ds["u"].where(ds["level"] < ds["sp"]))
    by_hand = holed.assign(u=holed["u"].where(holed["u"].notnull(), holed["u"].max("level")))
    found = xsv.sphere(holed, 8, [200, 850], fill_below_ground=True)
    np.testing.assert_allclose(found["psi"], xsv.sphere(by_hand, 8, [200, 850])["psi"], atol=1)


def test_levels_that_merging_leaves_empty_are_passed_over(ds):
    is_kept = ~ds["level"].isin([400, 600])
    flow = made(ds.assign(ds[["q", "gh"]].where(is_kept)).drop_vars("r"), moist=True)
    assert_right_surface(flow)
    assert_right_vapour(flow)
    assert flow.attrs["levels_without_humidity"].tolist() == [400, 600]


def test_the_more_complete_humidity_is_taken(ds):
    q = ds["q"]
    for partial in (q.where(q["level"] < 500), q.where(q["level"] > 250), 0 * q):
        flow = made(ds.assign(q=partial), moist=True)
        assert flow.attrs["humidity_source"] == "relative humidity"
        assert_right_vapour(flow)


def test_humidity_must_reach_the_ground(ds):
    def ending_at(level, **options):
        return made([ds.drop_vars(["q", "r"]), ds["q"].sel(level=slice(level))], **options)

    with pytest.raises(xsv.InputError, match="ends at 500 hPa and does not reach the ground"):
        ending_at(500, moist=True, fill_below_ground=True)
    with pytest.warns(xsv.XsvWarning, match="ends at 850 hPa"):
        ending_at(850, moist=True)
    ending_at(500)


def test_humidity_of_an_impossible_size_is_named(either):
    q = either["q"]
    without_relative = either.drop_vars("r")
    blank = on_second_date(without_relative, "q", 0)
    for wrong in (blank, without_relative.assign(q=labelled(q, "g/kg"))):
        with pytest.warns(xsv.XsvWarning, match="mean relative humidity of 0"):
            made(wrong, moist=True)
    with pytest.warns(xsv.XsvWarning, match="taken as a fraction"):
        flow = made(either.drop_vars("q").assign(r=labelled(either["r"] / 100, "%")), moist=True)
    assert_right_vapour(flow)
