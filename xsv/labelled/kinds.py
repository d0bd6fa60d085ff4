"""What kind of thing a Dataset is, for those who must take any: figures, messages and `ds.sv`.

These are kinds of Dataset, such as a flow or a network. A set of vectors is just one of them. Which
kind of optimal perturbation such a set holds is told by `optimals/kinds.py`.
"""

from enum import Enum

import xarray as xr

from xsv.labelled.conventions.records import COVARIANCE, MODEL, PROBLEM, WHOLE
from xsv.labelled.conventions.sigma import FORMULA_VARIABLES
from xsv.labelled.flow.flow import BASIC_SUFFIX
from xsv.labelled.networks.columns import is_network
from xsv.labelled.networks.flights import is_plan


class Kind(Enum):
    """The kinds of Dataset. Each value is the kind in words, for a message."""

    FLOW = "a flow"
    ENSEMBLE = "an ensemble"
    PERTURBATIONS = "perturbations"
    VECTORS = "a set of vectors"
    COVARIANCE = "an error covariance"
    NETWORK = "an observation network"
    FLIGHT_PLAN = "a flight plan"
    REDUCTION = "the variance that networks remove"
    GROWTH = "growth at several optimisation times"
    SWEEP = "a sweep of networks over several optimisation times"
    SCORES = "the scores of an ensemble"
    DIAGNOSTIC = "a diagnostic"
    FOREIGN = "a Dataset that xsv did not make"


def is_vector_set(ds: object) -> bool:
    """Whether something is a Dataset of singular vectors, or of other optimal perturbations."""
    return isinstance(ds, xr.Dataset) and PROBLEM in ds.variables and "singular_value" in ds


def kind_of(ds: xr.Dataset) -> Kind:
    """The kind of a Dataset. It reads no field, and so is quick on a lazy one.

    A result often holds another: a flight plan is also a network, and Hessian vectors carry their
    covariance. So the tests go from the most special kind to the most general.
    """
    if is_plan(ds):
        return Kind.FLIGHT_PLAN
    if "optimisation_time" in ds.dims:
        return Kind.SWEEP if "fraction" in ds else Kind.GROWTH
    if "spread" in ds:
        return Kind.SCORES
    if "rank" in ds.dims:
        return Kind.REDUCTION
    if is_vector_set(ds):
        return Kind.VECTORS
    if is_network(ds):
        return Kind.NETWORK
    if COVARIANCE in ds.variables:
        return Kind.COVARIANCE
    if MODEL in ds.variables:
        return _kind_of_fields(ds)
    if str(ds.attrs.get("source", "")).startswith("xsv"):
        return Kind.DIAGNOSTIC
    return Kind.FOREIGN


def in_words(argument: object) -> str:
    """What a user has passed, for a message: the kind of a Dataset, or else the type."""
    if isinstance(argument, xr.Dataset):
        return kind_of(argument).value
    return f"an object of type {type(argument).__name__}"


def _kind_of_fields(ds: xr.Dataset) -> Kind:
    """The kind of a Dataset that carries a model, and has no other mark."""
    # A result carries its flow under names with a suffix. A flow has no such names.
    names = [str(name) for name in ds if name not in FORMULA_VARIABLES]
    carried = [name.removesuffix(BASIC_SUFFIX) for name in names if name.endswith(BASIC_SUFFIX)]
    if carried:
        has_own_states = all(name in ds for name in carried)
        return Kind.PERTURBATIONS if has_own_states else Kind.DIAGNOSTIC
    if WHOLE in ds and not ds[WHOLE].any():  # one flow has been subtracted from another
        return Kind.PERTURBATIONS
    return Kind.ENSEMBLE if "realization" in ds.dims else Kind.FLOW
