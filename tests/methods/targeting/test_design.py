"""Impact maps and network design, against the estimate for each network and exhaustive search."""

from itertools import combinations

import numpy as np
import pytest
import xarray as xr
from helpers import assert_close, horizontal, is_users, sounding_for, template

import xsv


def sites(flow, count, seed):
    rng = np.random.default_rng(seed)
    if "x" in flow.dims:
        return [xsv.soundings(x=x, levels=[2, 7]) for x in rng.uniform(0, 1e4, count)]
    northmost = 67.5 if is_users(flow) else 80  # a user's domain ends at its last latitude
    places = zip(rng.uniform(10, northmost, count), rng.uniform(-120, 40, count), strict=True)
    return [xsv.soundings(lat=lat, lon=lon) for lat, lon in places]


@pytest.mark.parametrize("method", ["improved", "exact"])
def test_an_impact_map_is_the_estimate_at_each_point(flow, hessian_svs, method):
    impact = hessian_svs.sv.impact_map(sounding_for(flow), method=method).stack(point=[...])[::7]
    standard = [200, 250, 300, 400, 500, 700, 850, 925]
    levels = standard if "sigma" in flow.dims else flow[template(flow).dims[0]].values
    names = horizontal(flow)
    keywords = ["x"] if "x" in names else ["lat", "lon"]
    networks = []
    for point in impact:
        site = {keyword: float(point[name]) for keyword, name in zip(keywords, names, strict=True)}
        networks.append(xsv.soundings(levels=levels, **site))
    assert_close(impact, hessian_svs.sv.hrr(networks, method)["reduction"][:, -1])


@pytest.mark.parametrize("method", ["improved", "exact"])
@pytest.mark.parametrize("seed", range(3))
def test_a_design_is_near_the_best_and_knows_its_worth(flow, hessian_svs, method, seed):
    candidates = sites(flow, 9, seed)
    candidates[0] = candidates[0].isel(obs=slice(2))
    joined = xr.concat(candidates, "obs")
    site = np.repeat(np.arange(9), [each.sizes["obs"] for each in candidates])
    every = [joined.isel(obs=np.isin(site, some)) for some in combinations(range(9), 3)]
    best = hessian_svs.sv.hrr(every, method)["reduction"][:, -1].max()
    chosen = hessian_svs.sv.design(joined, 3, method=method)
    assert chosen["reduction"][-1] >= 0.98 * best
    leading = [chosen.isel(obs=chosen["site"] <= count) for count in (1, 2, 3)]
    expected = hessian_svs.sv.hrr(leading, method).isel(rank=-1)
    for name in ("reduction", "fraction"):
        assert_close([each[name][-1] for each in leading], expected[name], 1e-9)


def test_exchanges_improve_on_the_first_choice(small_sphere):
    svs = small_sphere.sv.solve(
        "24h", 6, initial_norm=small_sphere.sv.background_error(length=1500)
    )
    first, better = (svs.sv.design(None, 8, exchanges=each)["reduction"][-1] for each in (0, 10))
    assert better > first * 1.001


def test_spacing_and_area(small_eady, small_sphere):
    svs = small_eady.sv.solve(
        "24h", 4, initial_norm=small_eady.sv.background_error(), region={"x": slice(0, 1500)}
    )
    candidates = xsv.sounding_grid(100, x=(0, 1e4))
    x = np.unique(svs.sv.design(candidates, 3, spacing=1200, area={"x": slice(7000, 1000)})["x"])
    assert ((x >= 7000) | (x <= 1000)).all()
    assert np.diff(np.append(x, x[0] + 1e4)).min() >= 1200
    for options, message in [
        ({"n": 101}, "only 100 sites"),
        ({"n": 5, "spacing": 3000}, "lower n or spacing"),
        ({"n": 1, "area": {"x": slice(1, 2)}}, "no observations"),
    ]:
        with pytest.raises(xsv.InputError, match=message):
            svs.sv.design(candidates, **options)

    svs = small_sphere.sv.solve("12h", 4, initial_norm=small_sphere.sv.background_error())
    assert (svs.sv.design(None, 2, area=small_sphere["lat"] < -40)["lat"] < -40).all()


def test_a_design_keeps_the_names_of_sites(small_eady):
    svs = small_eady.sv.solve("24h", 2, initial_norm=small_eady.sv.background_error())
    best = svs.sv.design(xsv.soundings(x=3000, site="buoy").isel(obs=0), 1)
    assert (best["site"].item(), best["site_name"].item()) == (1, "buoy")


def test_the_two_spellings_of_a_design_agree(small_eady):
    svs = small_eady.sv.solve("24h", 2, initial_norm=small_eady.sv.background_error())
    west = {"x": slice(0, 3000)}
    xr.testing.assert_equal(svs.sv.design(n=1, within=west), svs.sv.design(None, 1, area=west))
    with pytest.raises(xsv.InputError, match="within and area are two names"):
        svs.sv.design(n=1, within=west, area=west)
    with pytest.raises(xsv.InputError, match=r"design\(n=3\)"):
        svs.sv.design(3)
