"""Reading the perturbations and forcings that users give, and answering in the same form."""

from typing import TypeVar

import xarray as xr

from xsv.errors import InputError
from xsv.labelled.conventions.times import Clock
from xsv.labelled.flow.belonging import (
    AS_EITHER,
    AS_PERTURBATIONS,
    INCREMENT_SUFFIX,
    holds_increment,
    read_as,
)
from xsv.labelled.flow.states import Labelled, States
from xsv.labelled.kinds import is_vector_set
from xsv.labelled.optimals.kinds import FORCING, FORCING_TIME
from xsv.labelled.optimals.vectors import kind_of_optimals
from xsv.models.capabilities import FullModel

Perturbation = TypeVar("Perturbation", xr.Dataset, xr.DataArray)


def read_perturbations(
    model: FullModel,
    perturbation: Labelled,
    what: str = "the perturbation",
    *,
    or_whole: bool = False,
    quietly: bool = False,
) -> States:
    """Perturbations given as a Dataset, a DataArray, a set of singular vectors or an analysis.

    Whole states are refused, unless `or_whole` says that the method means something for them too.
    """
    wanted = AS_EITHER if or_whole else AS_PERTURBATIONS
    suffix = variable_suffix(perturbation, model)
    return read_as(wanted, model, perturbation, what, suffix, quietly=quietly)


def variable_suffix(perturbation: Labelled, model: FullModel) -> str:
    """The ending of the names of the variables that hold the perturbations.

    A set of singular vectors stands for its initial vectors, such as `psi_initial`, and an
    analysis for its increment.
    """
    if holds_increment(perturbation, model):
        return INCREMENT_SUFFIX
    return "_initial" if is_vector_set(perturbation) else ""


def refuse_forcing(perturbation: Labelled) -> None:
    """Refuse a forcing that was passed where initial perturbations belong."""
    if FORCING_TIME in perturbation.coords:
        raise InputError("these perturbations are a forcing; pass them as forcing=")


def read_forcing(model: FullModel, forcing: Labelled) -> States:
    """A forcing as a tendency: the change of the state in each unit of the model's time.

    A Dataset holds a forcing in the units of a state, as the sum of the tendency over some period.
    For forcing vectors the period is their `optimisation_time`. Other fields state the period in
    their coordinate `forcing_time`.
    """
    period_name = "optimisation_time" if _are_forcing_vectors(forcing) else FORCING_TIME
    if period_name not in getattr(forcing, "coords", ()) or forcing[period_name].ndim:
        raise InputError(
            "a forcing must be forcing vectors, or fields with one coordinate 'forcing_time', over "
            "which the tendency sums to them"
        )
    summed = read_perturbations(model, forcing, "the forcing")
    period = Clock(model).read(forcing[period_name].reset_coords(drop=True), period_name)
    if period == 0:
        raise InputError(f"{period_name} must be above zero")
    return States(summed.block / period, summed.rows.drop_vars(FORCING_TIME, errors="ignore"))


def in_form_of(perturbation: Perturbation, result: xr.Dataset, model: FullModel) -> Perturbation:
    """A result as a DataArray if the user gave a DataArray, and otherwise as a Dataset."""
    if isinstance(perturbation, xr.DataArray):
        return result[model.variables[0]]
    return result


def _are_forcing_vectors(forcing: Labelled) -> bool:
    if not isinstance(forcing, xr.Dataset) or not is_vector_set(forcing):
        return False
    return kind_of_optimals(forcing) == FORCING
