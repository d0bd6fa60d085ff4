"""Moving states between the truncations and levels of one kind of model."""

import numpy as np
import scipy
import xarray as xr

from xsv.labelled.conventions.records import MODEL
from xsv.labelled.flow.restoring import restore_model
from xsv.labelled.space import geometry
from xsv.labelled.space.grid import locate, model_axes
from xsv.linalg.operators import Operator, matrix
from xsv.models.capabilities import MOIST, FullModel


def other_truncation(model: FullModel, source: xr.Dataset | xr.DataArray) -> FullModel | None:
    """The model that some fields belong to, if it is `model` in another layout that converts."""
    if MODEL not in getattr(source, "coords", ()) or has_layout(model, source):
        return None
    if not model.traits.is_dimensional and model.waves.harmonics is None:
        return None
    if source.coords[MODEL].attrs.get("model") != model.name:
        return None
    # Only the layout matters here, and a DataArray has no constants to give.
    own = restore_model(
        source.coords.to_dataset(), lambda _, axes: np.zeros([len(a.values) for a in axes])
    )
    return own if transfer(own, model) else None


def has_layout(model: FullModel, source: xr.Dataset | xr.DataArray) -> bool:
    """Whether some fields are on the model's grid, and not from its dry or moist counterpart."""
    record = source.coords.get(MODEL)
    is_alike = record is None or (MOIST in record.attrs) == (MOIST in model.settings)
    return is_alike and _is_on_grid(model, source)


def _is_on_grid(model: FullModel, source: xr.Dataset | xr.DataArray) -> bool:
    """Whether some fields have the model's truncation and, where they are labelled, its levels."""
    upright = geometry.vertical(model)
    return all(source.sizes.get(a.name) == len(a.values) for a in model_axes(model).values()) and (
        upright is None
        or upright.name not in source.coords
        or bool((locate(upright, source[upright.name].values) >= 0).all())
    )


def transfer(source: FullModel, target: FullModel) -> Operator | None:
    """The map to another grid, which keeps the harmonics that both have; None if there is none."""
    if source.name == target.name and (own := target.levels.converter(source)) is not None:
        return own
    ours, theirs = source.waves.harmonics, target.waves.harmonics
    if ours is None or theirs is None or _domain(source) != _domain(target):
        return None
    shape = np.maximum(ours.max(axis=0), theirs.max(axis=0)) + 1
    wanted, given = (np.ravel_multi_index(tuple(each.T), shape) for each in (theirs, ours))
    _, rows, columns = np.intersect1d(wanted, given, return_indices=True)
    return matrix(
        scipy.sparse.csr_array((np.ones(len(rows)), (rows, columns)), (len(theirs), len(ours)))
    )


def _domain(model: FullModel) -> tuple[object, ...]:
    upright = geometry.vertical(model)
    levels = None if upright is None else upright.values.tolist()
    return model.name, levels, [axis.period for axis in geometry.horizontal(model)]
