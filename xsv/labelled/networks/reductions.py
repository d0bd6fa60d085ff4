"""The variance that networks remove, as the variables of a result."""

import xarray as xr

from xsv.labelled.conventions.attributes import described
from xsv.labelled.networks.sets import NetworkSet
from xsv.linalg.operators import Array


def report(routine: xr.DataArray, reduction: Array, networks: NetworkSet, units: str) -> xr.Dataset:
    """The result for a reduction by network, flattened over the dimensions of `routine`."""
    by_network = xr.Variable(("network", *routine.dims), reduction.reshape(-1, *routine.shape))
    result = xr.Dataset(variance_products(routine.variable, by_network, units), routine.coords)
    return networks.labelled(result)


def variance_products(
    routine: xr.Variable, reduction: xr.Variable, units: str
) -> dict[str, xr.Variable]:
    """The variables of a result, from the routine variance and its reduction."""
    products = {
        "variance": (-reduction + routine, described("error variance left", units)),
        "reduction": (reduction, described("reduction of error variance", units)),
        "fraction": (
            reduction / routine.where(routine > 0, 1),
            described("fraction of error variance removed"),
        ),
        "routine_variance": (routine, described("routine error variance", units)),
    }
    return {
        name: xr.Variable(each.dims, each.data, attrs) for name, (each, attrs) in products.items()
    }
