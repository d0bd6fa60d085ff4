"""The forecast error variance that networks remove, as the variables of a result and in words.

The routine variance is the variance of the forecast's error without any of the extra networks.
Most methods know only the part of it that lies in some singular vectors. So whatever reports a
gain also names the variance that the gain is a share of, which is called `whole` here.
"""

from collections.abc import Mapping
from typing import Literal

import numpy as np
import xarray as xr

from xsv.labelled.conventions.attributes import described
from xsv.labelled.networks.sets import NetworkSet
from xsv.linalg.operators import Array

VECTOR_COUNT = "singular_vectors"
"""The column in which a design or a flight plan records how many vectors it was scored on."""


def variance_in_vectors(count: int | Literal["rank"] | None) -> str:
    """The words for the variance in so many vectors, of which a phase pair is one.

    The count is "rank" for a result along that coordinate, and None if it is not known.
    """
    if count is None:
        vectors = "the singular vectors used"
    elif count == "rank":
        vectors = "the singular vectors up to the rank"
    elif count == 1:
        vectors = "1 singular vector"
    else:
        vectors = f"{count} singular vectors"
    return f"the forecast error variance in {vectors}"


def variance_scored_on(columns: Mapping[str, Array]) -> str:
    """The words for the variance of which the `fraction` of a design or a plan is a share."""
    # Older files have no count, and networks that were joined may have several.
    counts = np.unique(columns.get(VECTOR_COUNT, []))
    is_known = len(counts) == 1 and np.isfinite(counts[0])
    return variance_in_vectors(int(counts[0]) if is_known else None)


def long_names(whole: str) -> dict[str, str]:
    """The long names of the variables of a result, given the words for its routine variance."""
    return {
        "variance": f"what is left of {whole}",
        "reduction": f"reduction of {whole}",
        "fraction": f"fraction removed of {whole}",
        "routine_variance": f"routine value of {whole}",
    }


def report(
    routine: xr.DataArray, reduction: Array, networks: NetworkSet, units: str, whole: str
) -> xr.Dataset:
    """The result for some networks, given the routine variance and what each removes of it.

    `reduction` has a row for each network, which is flattened over the dimensions of `routine`.
    """
    by_network = xr.Variable(("network", *routine.dims), reduction.reshape(-1, *routine.shape))
    variables = variance_products(routine.variable, by_network, units, whole)
    return networks.labelled(xr.Dataset(variables, routine.coords))


def variance_products(
    routine: xr.Variable, reduction: xr.Variable, units: str, whole: str
) -> dict[str, xr.Variable]:
    """The variables of a result, from the routine variance and its reduction."""
    left = -reduction + routine  # in this order, the dimensions of the reduction come first
    fraction = reduction / routine.where(routine > 0, 1)
    names = long_names(whole)
    return {
        "variance": _described(left, names["variance"], units),
        "reduction": _described(reduction, names["reduction"], units),
        "fraction": _described(fraction, names["fraction"], "1"),
        "routine_variance": _described(routine, names["routine_variance"], units),
    }


def score_columns(
    reduction: Array, routine: float, units: str, vector_count: int
) -> dict[str, xr.Variable]:
    """The columns of a design or a plan, from what is removed up to the site of each row."""
    names = long_names(f"{variance_in_vectors(vector_count)}, up to this site")
    counts = np.full(len(reduction), vector_count, "int32")
    count_attrs = described("number of singular vectors whose variance is counted")
    return {
        "reduction": xr.Variable("obs", reduction, described(names["reduction"], units)),
        "fraction": xr.Variable("obs", reduction / routine, described(names["fraction"])),
        VECTOR_COUNT: xr.Variable("obs", counts, count_attrs),
    }


def _described(variable: xr.Variable, long_name: str, units: str) -> xr.Variable:
    return xr.Variable(variable.dims, variable.data, described(long_name, units))
