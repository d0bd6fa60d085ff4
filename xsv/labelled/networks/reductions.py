"""The forecast error variance that networks remove, as the variables of a result.

The routine variance is the variance of the forecast's error without any of the extra networks.
"""

import xarray as xr

from xsv.labelled.conventions.attributes import described
from xsv.labelled.networks.sets import NetworkSet
from xsv.linalg.operators import Array
from xsv.models.protocol import Attributes


def report(routine: xr.DataArray, reduction: Array, networks: NetworkSet, units: str) -> xr.Dataset:
    """The result for some networks, given the routine variance and what each removes of it.

    `reduction` has a row for each network, which is flattened over the dimensions of `routine`.
    """
    by_network = xr.Variable(("network", *routine.dims), reduction.reshape(-1, *routine.shape))
    result = xr.Dataset(variance_products(routine.variable, by_network, units), routine.coords)
    return networks.labelled(result)


def variance_products(
    routine: xr.Variable, reduction: xr.Variable, units: str
) -> dict[str, xr.Variable]:
    """The variables of a result, from the routine variance and its reduction."""
    left = -reduction + routine  # in this order, the dimensions of the reduction come first
    fraction = reduction / routine.where(routine > 0, 1)
    return {
        "variance": _with_attrs(left, described("error variance left", units)),
        "reduction": _with_attrs(reduction, described("reduction of error variance", units)),
        "fraction": _with_attrs(fraction, described("fraction of error variance removed")),
        "routine_variance": _with_attrs(routine, described("routine error variance", units)),
    }


def _with_attrs(variable: xr.Variable, attrs: Attributes) -> xr.Variable:
    return xr.Variable(variable.dims, variable.data, attrs)
