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
from xsv.linalg.operators import Array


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
    model = read_flows(flow)[0]
    if MODEL not in ds.variables or ds[MODEL].values != flow[MODEL].values:
        raise InputError("the flow has other variables, norms or settings than this result's model")
    joined = ds.copy()
    joined.variables[MODEL].attrs[CODE] = Attached(model)
    ours, theirs = (model.starting_from(read_flows(each)[1].block[0]) for each in (joined, flow))
    if not same_flow(ours, theirs):
        raise InputError("the flow has another basic state than this result")
    if is_vector_set(ds):
        point = dict.fromkeys(set(ds["singular_value"].dims) - {"sv"}, 0)
        if "optimisation_time" in point:
            point["optimisation_time"] = int(ds["optimisation_time"].values.argmax())
        vectors = read_vectors(joined.isel(point), any_kind=True)
        again = _evolved_again(vectors)
        saved = vectors.evolved[:1]
        if (gap := np.linalg.norm(again - saved) / np.linalg.norm(saved)) > 1e-4:
            raise InputError(
                f"this is another model: it evolves the first vector {gap:.1e} differently"
            )
    return joined


def _evolved_again(vectors: VectorSet) -> Array:
    model, time, first = vectors.model, vectors.times[0], vectors.initial[:1]
    if vectors.kind == FORCING:
        return model.forcing.response(time)(first / time)
    if vectors.kind == NONLINEAR:
        return np.diff(
            model.forecast(model.state + np.vstack([0 * first, first]), [time])[0], axis=0
        )
    return model.propagator(time)(first)
