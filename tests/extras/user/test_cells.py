"""A state's own bounds and cell measures, and results that were stored before they were used."""

import numpy as np
import pandas as pd
import pytest
import xarray as xr
from helpers import assert_close, saved, stored

import xsv

# The sines of the edges of the latitudes are -1, -1/2, 0 and 1. The first longitude wraps round.
EDGES = {
    "plev": [[300.0, 0], [700, 300], [1000, 700]],
    "lat": [[-90.0, -30], [-30, 0], [0, 90]],
    "lon": [[330.0, 30], [30, 150], [150, 330]],
}
LAYERS = np.array([0.3, 0.4, 0.3])
AREAS = np.outer([1 / 4, 1 / 4, 1 / 2], [1 / 6, 1 / 3, 1 / 2])
IRREGULAR = np.array([[1.0, 2, 3], [4, 1, 1], [2, 2, 4]])


def atmosphere():
    coords = {
        "plev": ("plev", [200.0, 500, 850], {"units": "hPa"}),
        "lat": [-40.0, -10, 30],
        "lon": [0.0, 120, 240],
    }
    field = xr.DataArray(np.ones((3, 3, 3)), coords, list(coords))
    return xr.Dataset({name: field.copy() for name in ("u", "v", "temperature")})


def with_bounds(state):
    """As CMIP has them: with the bounds of a date, and naming an area that is in another file."""
    state = state.copy(deep=True)
    for dim in set(EDGES) & set(state.dims):
        state[f"{dim}_bnds"] = (dim, "bnds"), EDGES[dim]
        state[dim].attrs["bounds"] = f"{dim}_bnds"
    if "time" not in state.dims:
        state["time_bnds"] = "bnds", pd.to_datetime(["2000-01", "2000-02"])
        state.coords["time"] = (), pd.Timestamp("2000-01-16"), {"bounds": "time_bnds"}
        state["time"].attrs["long_name"] = "time"
        state["time"].encoding["units"] = "days since 2000-01-01"
    state["u"].attrs["cell_measures"] = "area: areacella"
    return state


def with_area(state, area):
    state = state.copy(deep=True)
    for field in state.values():
        field.attrs["cell_measures"] = "area: areacella"
    return state.assign(areacella=(("lon", "lat"), area.T))


def energy(state, **options):
    return xsv.total_energy(state, log_surface_pressure=None, **options)


def grow(state, time):
    return state * (1 + time)


def growing(state, **options):
    return xsv.from_functions(state, grow, grow, **options)


def cell_shares(flow, state):
    """A perturbation of ones has a Euclidean energy per unit area of one over the cell's share."""
    density = flow.sv.energy_map(state, norm="euclidean")["u"]
    return 3 / density.transpose("lat", "lon")


@pytest.mark.parametrize("decode_coords", [True, "all"])
def test_bounds_give_the_weights_and_outlast_a_file(decode_coords, tmp_path):
    state = with_bounds(atmosphere())
    state["u"].attrs.clear()  # xarray itself warns of a measure that is absent
    state.to_netcdf(tmp_path / "state.nc")
    state = xr.load_dataset(tmp_path / "state.nc", decode_coords=decode_coords)
    assert_close(2 * energy(state)["u"], LAYERS[:, None, None] * AREAS)
    assert_close(2 * energy(state, thickness=[1, 1, 2])["u"].sum(["lat", "lon"]), [0.25, 0.25, 0.5])

    flow = growing(state, norms={"energy": energy(state), "ones": xr.ones_like(state)})
    assert "lat_bnds" not in flow.variables
    assert "bounds" not in flow["time"].attrs | flow["time"].encoding
    reopened = saved(flow.drop_vars("time").sv.solve(1, 1), tmp_path).sortby("lat", False)
    assert_close(cell_shares(reopened, atmosphere()), AREAS)
    assert_close(cell_shares(reopened.sv.attach(flow), atmosphere()), AREAS)


def test_every_kind_of_model_sets_the_cells_aside():
    state = with_bounds(with_area(atmosphere(), 7 * AREAS))
    state["v"].attrs["cell_measures"] = "--OPT"
    for flow in (
        xsv.from_forecast(state, grow),
        xsv.from_matrix(np.eye(81), state=state),
        xsv.from_matrix(1j * np.eye(81), state=state),
        xsv.from_jax(state, lambda arrays, time: arrays),
    ):
        assert not {"areacella", "lon_bnds", "time_bnds"} & set(flow.variables)
        assert_close(np.outer(flow["lat_share"], flow["lon_share"]), AREAS)
    assert_close(growing(with_bounds(atmosphere()))["plev_share"], LAYERS)


def test_an_ocean_has_no_area_on_land():
    state = with_area(atmosphere(), np.where(np.eye(3), np.nan, AREAS))
    with pytest.warns(xsv.XsvWarning, match="'areacella' is missing or not positive"):
        assert "lat_share" not in growing(state)
    flow = growing(state.where(state["areacella"] > 0))
    assert_close(np.outer(flow["lat_share"], flow["lon_share"]), AREAS, 1e-8)


def test_an_irregular_area_is_used_exactly_or_else_warned_of():
    state = with_area(atmosphere(), IRREGULAR)
    for grid in (state, state.drop_vars(["lat", "lon"]).rename(lat="j", lon="i")):
        assert_close(2 * energy(grid)["u"].sum("plev"), IRREGULAR / 20)
    with pytest.warns(xsv.XsvWarning, match="no product .* up to 140 %"):
        flow = growing(state)
    assert_close(flow["lat_share"], [0.3, 0.3, 0.4])


def test_useless_bounds_are_warned_of():
    state = with_bounds(atmosphere())
    state["lat_bnds"][0] = np.nan
    with pytest.warns(xsv.XsvWarning, match="'lat_bnds' does not give"):
        assert "lat_share" not in growing(state)


def test_a_record_is_weighted_by_its_own_cells():
    series = np.random.default_rng(0).standard_normal((300, 3, 3))
    for step in range(1, 300):
        series[step] += 0.7 * series[step - 1]
    record = atmosphere().drop_dims("plev").assign(u=(("time", "lat", "lon"), series))
    assert_close(xsv.from_timeseries(with_bounds(record), 1)["mean_square_weight_u"], AREAS)
    with pytest.warns(xsv.XsvWarning, match="no product"):
        flow = xsv.from_timeseries(with_area(record, IRREGULAR), 1)
    assert_close(flow["mean_square_weight_u"], IRREGULAR / 20)


def earlier_flows():
    """The flows whose first vectors, over a time of 1, xsv 0.2 stored."""
    as_variables = atmosphere().assign(lat_bnds=(("lat", "bnds"), EDGES["lat"]))
    as_variables["lat"].attrs["bounds"] = "lat_bnds"
    as_coordinates = as_variables.set_coords("lat_bnds")
    unusual = atmosphere().rename(plev="levels", lat="j", lon="i")
    unusual["j"].attrs["units"] = "degrees_north"
    unusual["i"].attrs["units"] = "degrees_east"
    return {
        "bounds_as_coordinates": growing(as_coordinates, norms={"energy": energy(as_coordinates)}),
        "bounds_as_fields": growing(as_variables),
        "unusual_axes": growing(unusual),
    }


def test_earlier_results_keep_their_weights_and_still_attach():
    flows = earlier_flows()
    for name, flow in flows.items():
        result = stored(name, version=2)
        again = result.sv.attach(flow).sv.solve(2, 1)
        assert_close(again["singular_value"], [3])
        assert again["sv_model"] == result["sv_model"]
        with pytest.raises(xsv.InputError, match="another basic state"):
            result.sv.attach(flow.assign(u=2 * flow["u"]))

    attached = stored("bounds_as_coordinates", version=2).sv.attach(flows["bounds_as_coordinates"])
    assert_close(attached.sv.solve(2, 1)["energy_weight_u"], energy(atmosphere())["u"])
    with pytest.raises(xsv.InputError, match="other variables, norms or settings"):
        stored("bounds_as_fields", version=2).sv.attach(flows["bounds_as_coordinates"])


@pytest.mark.parametrize(
    ("dim", "attrs", "expected"),
    [
        ("k", {"axis": "Z"}, {"axis": "Z"}),
        ("k", {"units": "hPa"}, {"axis": "Z", "positive": "down"}),
        ("altitude", {}, {"axis": "Z", "positive": "up"}),
        ("k", {"standard_name": "ocean_s_coordinate"}, {"axis": "Z"}),
        ("lats", {"units": "radians"}, {}),
    ],
)
def test_the_attributes_that_an_axis_gains(dim, attrs, expected):
    flow = growing(xr.DataArray([1.0, 1], {dim: (dim, [0.1, 0.2], attrs)}, dim))
    kept = {
        key: value for key, value in flow[dim].attrs.items() if key not in ("long_name", "units")
    }
    assert kept == expected


def test_only_a_derived_surface_pressure_is_no_field():
    sigma = {"standard_name": "atmosphere_sigma_coordinate"}
    sigma["formula_terms"] = "sigma: sigma ps: ps ptop: ptop"
    state = xr.Dataset(
        {"u": ("sigma", [1.0, 1]), "ps": 1e5, "ptop": 0.0}, {"sigma": ("sigma", [0.2, 0.8], sigma)}
    )
    assert "ps" in growing(state)
    flow = growing(state.assign(log_surface_pressure=np.log(1e5)))
    assert not {"ps", "ptop"} & set(flow.variables)
    assert "standard_name" not in flow["sigma"].attrs
    assert growing(state.isel(sigma=0))["sigma"].attrs == {}
