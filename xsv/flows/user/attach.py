"""Giving a reopened result the code that no file holds."""

import numpy as np
import xarray as xr

from xsv.errors import InputError
from xsv.labelled.conventions.records import CODE, MODEL
from xsv.labelled.flow.comparing import same_flow
from xsv.labelled.flow.flow import read_flows
from xsv.labelled.kinds import is_vector_set
from xsv.labelled.optimals.kinds import FORCING, NONLINEAR
from xsv.labelled.optimals.vector_set import VectorSet
from xsv.labelled.optimals.vectors import read_vectors
from xsv.labelled.user.attached import Attached
from xsv.labelled.user.earlier import as_read_earlier
from xsv.linalg.operators import Array
from xsv.models.capabilities import FullModel
from xsv.models.user.model import UserModel

_TOLERANCE = 1e-4
"""By how much of its length the first vector may evolve differently, as rounding makes it do."""


def attach(ds: xr.Dataset, flow: xr.Dataset) -> xr.Dataset:
    """Give a reopened result its model again.

    Parameters
    ----------
    ds
        A result of a model whose code no file can hold.
    flow
        The flow, made again as it was. For singular vectors, one run checks that it is the same.

    Returns
    -------
    xarray.Dataset
        The result, ready for any method.

    Examples
    --------
    >>> mine = xsv.from_functions(state, lambda x, t: x * t, lambda y, t: y * t)
    >>> mine.sv.solve(3, 1).sv.save("mine.nc")
    >>> xr.load_dataset("mine.nc").sv.attach(mine).sv.explained_variance().values.round(2)
    array([0.5])
    """
    model = _about_first_state(flow)
    has_same_settings = MODEL in ds.variables and ds[MODEL].values == flow[MODEL].values
    earlier_model = _as_read_earlier(ds, model)
    if earlier_model is not None:
        model = earlier_model
    elif not has_same_settings:
        raise InputError("the flow has other variables, norms or settings than this result's model")

    attached = ds.copy()
    attached.variables[MODEL].attrs[CODE] = Attached(model)
    if not same_flow(_about_first_state(attached), model):
        raise InputError("the flow has another basic state than this result")
    if is_vector_set(ds):
        _check_first_vector(attached)
    return attached


def _about_first_state(ds: xr.Dataset) -> FullModel:
    """The model of a Dataset, about the first of its basic states."""
    model, states = read_flows(ds)
    return model.starting_from(states.block[0])


def _as_read_earlier(ds: xr.Dataset, model: FullModel) -> FullModel | None:
    """The model in the form that a result has, if an earlier release read the state differently."""
    if not isinstance(model, UserModel) or MODEL not in ds.variables:
        return None
    record = ds.variables[MODEL].attrs
    if record.get("model") != UserModel.name:
        return None
    if record.get("definition") == model.settings["definition"]:
        return None
    stored = _about_first_state(ds)
    assert isinstance(stored, UserModel)
    return as_read_earlier(stored, model)


def _check_first_vector(ds: xr.Dataset) -> None:
    """Refuse a model that does not evolve the first of some vectors as the result says."""
    # A sweep has several sets of vectors. Its longest time puts the most of the model to the test.
    one_set = dict.fromkeys(set(ds["singular_value"].dims) - {"sv"}, 0)
    if "optimisation_time" in one_set:
        one_set["optimisation_time"] = int(ds["optimisation_time"].values.argmax())
    vectors = read_vectors(ds.isel(one_set), any_kind=True)
    saved = vectors.evolved[:1]
    gap = np.linalg.norm(_first_evolved_again(vectors) - saved) / np.linalg.norm(saved)
    if gap > _TOLERANCE:
        raise InputError(
            f"this is another model: it evolves the first vector {gap:.1e} differently"
        )


def _first_evolved_again(vectors: VectorSet) -> Array:
    model = vectors.model
    time = vectors.times[0]
    first = vectors.initial[:1]
    if vectors.kind == FORCING:  # the initial vector is the forcing times its duration
        return model.forcing.response(time)(first / time)
    if vectors.kind == NONLINEAR:
        starts = np.vstack([model.state, model.state + first])
        control, perturbed = model.forecast(starts, [time])[0]
        return (perturbed - control)[None]
    return model.propagator(time)(first)
