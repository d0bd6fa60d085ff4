"""Bringing flows and perturbations of another resolution onto a model's grid."""

import xarray as xr

from xsv.labelled.conventions.dates import stamped_like
from xsv.labelled.conventions.records import MODEL, WHOLE
from xsv.labelled.flow.flow import is_whole, read_flow, read_flows, write_flows
from xsv.labelled.flow.states import States, read_states
from xsv.methods.dynamics.inputs import Perturbation, in_form_of, read_perturbations
from xsv.models.capabilities import FullModel


def regrid(ds: xr.Dataset, state: Perturbation) -> Perturbation:
    """Bring states or perturbations of another truncation onto a flow's grid.

    Scales that the flow's model lacks are dropped, and those that the state lacks are zero. Other
    methods do the same by themselves, but warn of what they drop. The primitive equations also
    convert between sets of layers, and give a flow the surface pressure of their own orography.

    Parameters
    ----------
    ds
        A flow, or any result that carries one.
    state
        Fields from xsv, as for `propagate`.

    Returns
    -------
    xarray.Dataset or xarray.DataArray
        A flow if a flow was given, and otherwise a perturbation of `ds`.

    Examples
    --------
    >>> xsv.sphere(xsv.sample_analysis(), truncation=21).sv.regrid(error)["psi"].shape
    (3, 32, 64)
    """
    flow = read_flow(ds)
    model = flow.model
    if isinstance(state, xr.Dataset) and _holds_whole_states(state, model):
        return _as_flow(model, state, read_states(model, state, "the state", quietly=True))
    converted = read_perturbations(model, state, "the state", or_whole=True, quietly=True)
    result = flow.result(converted.dataset(model, model.variables), "Perturbations")
    result = stamped_like(result, state)
    return in_form_of(state, result, model)


def _holds_whole_states(state: xr.Dataset, model: FullModel) -> bool:
    """Whether a Dataset holds whole states, and not perturbations."""
    # A model on sigma levels has several variables, so even a perturbation without any of xsv's
    # records comes as a Dataset. For such a model only the mark of a whole state can tell.
    if model.levels.follow_surface and WHOLE not in state.variables:
        return False
    return is_whole(state, model)


def _as_flow(model: FullModel, state: xr.Dataset, converted: States) -> xr.Dataset:
    """Whole states as a flow of the model, given the states converted as perturbations are."""
    is_same_kind = MODEL in state.variables and state[MODEL].attrs.get("model") == model.name
    if is_same_kind:
        # A whole state may need more than a perturbation does, such as a surface pressure that
        # suits the new orography.
        source_model, originals = read_flows(state)
        adopted = model.levels.adopted(source_model, originals.block, converted.block)
        converted = States(adopted, originals.rows)
    return write_flows(model, converted, "Flow")
