"""The bounds and the measures of a record's cells are kept, and are no fields."""

import numpy as np
import pytest
import xarray as xr

import xsv
from xsv.files.gridded.time_series.record import read_record
from xsv.labelled.conventions.times import MONTH


@pytest.fixture(scope="module")
def monthly():
    """Monthly means, each stamped on some day of its month."""
    random = np.random.default_rng(0)
    edges = xr.date_range("2000", periods=41, freq="MS").values
    stamps = edges[:-1] + random.integers(0, 25, 40) * np.timedelta64(1, "D")
    values = random.standard_normal((40, 3, 2))
    return xr.Dataset(
        {
            "tos": (("time", "lat", "lon"), values, {"cell_measures": "area: areacello"}),
            "areacello": (("lat", "lon"), [[1.0, 2], [3, 4], [5, 6]]),
            "lat_bnds": (("lat", "bnds"), [[-5.0, 5], [5, 15], [15, 65]]),
            "time_bnds": (("time", "bnds"), np.stack([edges[:-1], edges[1:]], axis=1)),
        },
        {
            "time": ("time", stamps, {"bounds": "time_bnds"}),
            "lat": ("lat", [0.0, 10, 40], {"bounds": "lat_bnds"}),
            "lon": [0.0, 10],
        },
    )


def test_the_cells_of_the_grid_are_passed_on_as_coordinates(monthly):
    halves = [monthly.isel(time=slice(20)), monthly.isel(time=slice(20, None))]
    for source in (monthly, xr.concat(halves, "time", data_vars="all")):
        ds = read_record(source).ds
        assert list(ds) == ["tos"]
        assert "time_bnds" not in ds.variables
        for name in ("lat_bnds", "areacello"):
            assert ds.coords[name].variable.equals(monthly[name].variable)


def test_uneven_stamps_give_way_to_the_bounds_of_time(monthly):
    record = read_record(monthly)
    assert record.unit == MONTH
    assert record.places.tolist() == list(range(40))
    with pytest.raises(xsv.InputError, match="uneven"):
        read_record(monthly.drop_vars("time_bnds"))
