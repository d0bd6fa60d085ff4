"""Moist flows: reading their water, their norms, and their sets beside dry ones."""

import numpy as np
import pytest
import xarray as xr
from helpers import assert_close, continent

import xsv

BOX = xsv.region_around(15, 130, 3000)
NORTH = {"lat": slice(10, 90)}
GRID = {"truncation": 5, "levels": 3, "time_step": "3h"}


def made(analysis, **options):
    return xsv.primitive(analysis, **GRID, moist=True, **options)


def flat(svs):
    """Vectors as rows whose plain product is that of the dry energy."""
    area = xr.DataArray(np.polynomial.legendre.leggauss(svs.sizes["lat"])[1], dims="lat")
    area = area / area.sum() / svs.sizes["lon"]
    mass = xr.DataArray(np.diff(svs["sv_model"].attrs["sigma_edges"]), dims="sigma") * area
    weights = {"u": mass, "v": mass, "temperature": mass * 1004.675 / 300}
    weights["log_surface_pressure"] = area * 287.05 * 300
    parts = (svs[f"{n}_initial"] * np.sqrt(w / 2) for n, w in weights.items())
    return np.hstack([each.values.reshape(svs.sizes["sv"], -1) for each in parts])


@pytest.fixture(scope="module")
def moist(full_analysis):
    return made(full_analysis)


@pytest.fixture(scope="module")
def dry(full_analysis):
    return xsv.primitive(full_analysis, **GRID)


@pytest.fixture(scope="module")
def sets(dry, moist):
    return dry.sv.solve("24h", 3, region=NORTH), moist.sv.solve("24h", 2, region=BOX)


def test_a_moist_flow_is_the_dry_one_with_its_humidity(full_analysis, dry, moist):
    assert_close(moist["temperature"], dry["temperature"], 1e-13)
    given = full_analysis["specific_humidity"].interp(level=1010 * moist["sigma"])
    tropics = [q.sel(lat=slice(-30, 30)).mean(["lat", "lon"]) for q in (moist["humidity"], given)]
    np.testing.assert_allclose(*tropics, rtol=0.15)
    assert moist.attrs["humidity_source"] == "specific humidity"


@pytest.mark.parametrize(("units", "scale"), [("%", 100), ("", 100), ("1", 1)])
def test_relative_humidity_gives_the_same(full_analysis, moist, units, scale):
    q, t, p = (full_analysis[name] for name in ("specific_humidity", "temperature", "level"))
    saturation = 6.112 * np.exp(17.67 * (t - 273.15) / (t - 29.65))
    relative = (q * p / (0.622 + 0.378 * q) / saturation * scale).drop_attrs(deep=False)
    other = made(full_analysis.drop_vars(q.name).assign(r=relative.assign_attrs(units=units)))
    assert_close(other["humidity"], moist["humidity"], 0.02)
    assert other.attrs["humidity_source"] == "relative humidity"


def test_humidity_that_is_missing_aloft_is_dry_and_reported(full_analysis):
    rest, q = full_analysis.drop_vars("specific_humidity"), full_analysis[["specific_humidity"]]
    with pytest.warns(xsv.XsvWarning, match="no humidity above 300 hPa"):
        short = made([rest, q.sel(level=slice(300, None))])
    # The model uses the levels from 30 hPa down, and ten of those are blank.
    with pytest.warns(xsv.XsvWarning, match=f"{10 * 32 * 64} missing values aloft"):
        blank = made([rest, q.where(q["level"] >= 300)])
    assert short.attrs["humidity_top"] == 300
    assert abs(short["humidity"][0]).max() == abs(blank["humidity"][0]).max() == 0
    assert_close(short["humidity"], blank["humidity"], 1e-12)


def test_water_that_cannot_be_right_is_refused(full_analysis):
    q = full_analysis["specific_humidity"]
    for analysis, words in [
        (full_analysis.drop_vars(q.name), "needs specific or relative humidity"),
        (full_analysis.assign({q.name: q.copy(data=1000 * q.values)}), "correct its units"),
        (
            full_analysis.assign({q.name: q.where((q["level"] != 700) | (q["lat"] < 0))}),
            "missing values",
        ),
        (full_analysis.assign(sst=0 * q[0].reset_coords(drop=True).drop_attrs() + 20), "units"),
    ]:
        with pytest.raises(xsv.InputError, match=words):
            made(analysis)


def test_the_sea_is_the_analysis_s_where_that_has_one(full_analysis, moist):
    sea = (28 + 0 * full_analysis["lat"] * full_analysis["lon"]).where(lambda x: x["lon"] < 180)
    ground = continent(full_analysis, 10)
    flow = made(full_analysis.assign(ground).assign(sst=sea.assign_attrs(units="degC")))
    west, east = (flow["sea_temperature"].sel(lat=10, lon=x, method="nearest") for x in (90, 270))
    assert west == pytest.approx(301.15)
    assert 280 < east < 301
    assert (flow["sea_share"] <= 1 - flow["land_fraction"] + 1e-12).all()
    assert moist.attrs["sea_temperature_source"] == "the air above it"
    later = full_analysis.assign(temperature=full_analysis["temperature"] - 5)
    with pytest.warns(xsv.XsvWarning, match="share one sea"):
        made(xr.concat([full_analysis, later.assign_coords(time=np.datetime64("1959-07"))], "time"))


def test_the_norms(full_analysis, sets):
    svs = sets[1]
    assert not svs["humidity_initial"].any()
    assert svs["humidity_evolved"].any()
    assert_close(flat(svs) @ flat(svs).T, np.eye(2), 1e-10)
    both = made(full_analysis, latent_weight=0.3).sv.solve("24h", 1, norm="moist_energy", tol=1e-3)
    area = xr.DataArray(np.polynomial.legendre.leggauss(both.sizes["lat"])[1] / 2, dims="lat")
    mass = xr.DataArray(np.diff(both["sv_model"].attrs["sigma_edges"]), dims="sigma")
    squares = (both["humidity_initial"] ** 2 * area * mass).mean("lon").sum()
    latent = float(0.3 * 2.501e6**2 / (1004.675 * 300) * squares / 2)
    assert latent + np.sum(flat(both) ** 2) == pytest.approx(1)
    assert both.sv.profile(norm="moist_energy")["latent_initial"].sum() == pytest.approx(latent)
    assert latent > 0.01
    with pytest.raises(xsv.InputError, match="other parameters"):
        made(full_analysis).sv.solve("24h", 1, norm="moist_energy", orthogonal_to=both)


@pytest.mark.parametrize("norm", ["energy", "moist_energy"])
def test_dry_and_moist_sets_meet(dry, moist, sets, norm):
    first, second = sets[0], moist.sv.solve("24h", 2, region=BOX, norm=norm, tol=1e-3)
    products = flat(second) @ flat(first).T
    assert second.sv.similarity(first) == pytest.approx(np.sum(products**2) / 2)
    assert first.sv.similarity(second) == pytest.approx(np.sum(products**2) / 3)
    for ours, theirs in [
        (moist.sv.solve("24h", 2, norm=norm, orthogonal_to=first, tol=1e-3), first),
        (dry.sv.solve("24h", 2, orthogonal_to=second, tol=1e-3), second),
        (second.sv.orthonormalise(first), first),
        (first.sv.orthonormalise(second), second),
    ]:
        assert abs(flat(ours) @ flat(theirs).T).max() < 1e-10
    joined = xsv.combine({"dry": first, "moist": second})
    assert_close(joined["singular_value"][:3], first["singular_value"], 1e-10)
    assert not joined["humidity_initial"][:3].any()
    assert joined.sv.similarity(xsv.combine([second, first])) > (0.999 if norm == "energy" else 0.9)


def test_perturbations_pass_between_dry_and_moist(dry, moist, sets, tmp_path):
    outside = sets[1].sv.orthonormalise(sets[0])
    xsv.perturbations([sets[0], outside], 2, 0.1).to_netcdf(tmp_path / "both.nc")
    both = xr.load_dataset(tmp_path / "both.nc")
    assert both.sv.ensemble(both, "6h").compute()["humidity"].std("realization").max() > 0
    of_dry = sets[0].sv.perturbations(2, 0.1)
    members = moist.sv.ensemble(of_dry, ["0h"]).compute().isel(lead_time=0)
    assert_close(members["u"] - moist["u"], of_dry["u"], 1e-10)
    with pytest.warns(xsv.XsvWarning, match="'humidity' of the perturbation is left out"):
        dry.sv.forecast("6h").sv.propagate(moist.sv.propagate(both, "6h"), "6h")
    assert_close(dry.sv.regrid(moist)["u"], dry["u"], 1e-3)
    with pytest.raises(xsv.InputError, match="no humidity"):
        moist.sv.regrid(dry)


def test_sets_of_different_analyses_do_not_join(full_analysis, sets):
    other = made(full_analysis.assign(u=1.01 * full_analysis["u"])).sv.solve("24h", 1, tol=1e-2)
    with pytest.raises(xsv.InputError, match="different flows"):
        xsv.combine([sets[0], other])


def test_observations_are_judged_on_a_moist_flow(moist):
    sondes = xsv.soundings(lat=[10, 20], lon=[120, 140])
    svs = moist.sv.solve("24h", 3, initial_norm=moist.sv.background_error(), region=BOX, tol=1e-3)
    assert 0 < svs.sv.hrr(sondes, method="exact")["fraction"][-1] < 1
    assert not svs["humidity_initial"].any()


@pytest.mark.parametrize("scheduler", ["threads", "synchronous"])
def test_the_operational_sets(dry, moist, scheduler):
    import dask

    with dask.config.set(scheduler=scheduler):
        found = moist.sv.operational({"Ada": BOX}, time="24h", n=2, n_per_cyclone=1, tol=1e-6)
    assert found["set"].values.tolist() == ["north", "north", "south", "south", "Ada"]
    halves = [dry.sv.solve("24h", 2, region={"lat": slice(30 * s, 90 * s)}) for s in (1, -1)]
    own = moist.sv.solve("24h", 1, region=BOX, orthogonal_to=halves)
    expected = [*halves[0]["singular_value"].values, *own["singular_value"].values]
    assert_close(found["singular_value"].values[[0, 1, 4]], expected, 1e-6)
    drawn = found.sv.perturbations(2, {"north": 0.1, "south": 0.1, "Ada": 0.2})
    assert drawn.sizes["vector"] == 5


def test_the_recipe_s_refusals(dry, moist, small_eady):
    for flow, cyclones, words in [
        (dry, {"Ada": (15, 130)}, "moist=True"),
        (moist, {"north": (15, 130)}, "name of its own"),
        (moist, {"Ada": (130, 15)}, "must be .lat, lon."),
        (moist, {"Ada": (5, 130)}, "no cyclone"),
        (moist, [(15, 130)], "cyclones"),
        (small_eady, None, "lat"),
    ]:
        with pytest.raises(xsv.InputError, match=words):
            flow.sv.operational(cyclones)
