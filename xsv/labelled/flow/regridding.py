"""Moving states between the truncations and levels of one kind of model.

Fields say which model made them in their scalar coordinate `MODEL`. A model's *layout* is its grid,
its levels and whether it has humidity. Fields of another layout are read with the model that made
them (`other_truncation`), and then mapped to the model that is to use them (`transfer`).
"""

import numpy as np
import scipy
import xarray as xr

from xsv.labelled.conventions.records import MODEL
from xsv.labelled.flow.restoring import restore_model
from xsv.labelled.space import geometry
from xsv.labelled.space.grid import locate, model_axes
from xsv.linalg.operators import Array, Operator, matrix
from xsv.models.capabilities import MOIST, FullModel
from xsv.models.protocol import Axis


def other_truncation(model: FullModel, source: xr.Dataset | xr.DataArray) -> FullModel | None:
    """The model that made some fields, if the fields need converting to another model's layout.

    The fields may have another truncation or other levels, or be dry where `model` is moist. The
    result is None if the fields fit already, and also if they cannot be converted.
    """
    if MODEL not in getattr(source, "coords", ()) or has_layout(model, source):
        return None
    if not model.traits.is_dimensional and model.waves.harmonics is None:
        return None  # a user's model, which has only one layout
    if source.coords[MODEL].attrs.get("model") != model.name:
        return None
    # A DataArray lacks the model's constant arrays, such as the orography. Zeros can stand in for
    # those arrays, because only the layout matters here.
    source_model = restore_model(source.coords.to_dataset(), _zeros_for_constant)
    if transfer(source_model, model) is None:
        return None
    return source_model


def has_layout(model: FullModel, source: xr.Dataset | xr.DataArray) -> bool:
    """Whether some fields are on the model's grid, and not from its dry or moist counterpart."""
    if MODEL in source.coords:
        source_is_moist = MOIST in source.coords[MODEL].attrs
        if source_is_moist != (MOIST in model.settings):
            return False
    for axis in model_axes(model).values():
        if source.sizes.get(axis.name) != len(axis.values):
            return False
    # The sizes fix the horizontal grid, but the same number of levels may lie elsewhere.
    vertical = geometry.vertical(model)
    if vertical is None or vertical.name not in source.coords:
        return True
    return bool((locate(vertical, source[vertical.name].values) >= 0).all())


def transfer(source: FullModel, target: FullModel) -> Operator | None:
    """The map from the states of one model to those of another, or None if there is no such map."""
    if source.name != target.name:
        return None
    # A model on sigma levels has a map of its own, which also interpolates between levels.
    converter = target.levels.converter(source)
    if converter is not None:
        return converter
    # Any other model can change only its truncation.
    source_harmonics, target_harmonics = source.waves.harmonics, target.waves.harmonics
    if source_harmonics is None or target_harmonics is None:
        return None
    if _domain(source) != _domain(target):
        return None
    return _copying_shared_harmonics(source_harmonics, target_harmonics)


def _copying_shared_harmonics(source: Array, target: Array) -> Operator:
    """The map that copies each harmonic which both states have, and leaves the others at zero."""
    # Both arrays have a row for each element of a state, of integers that name the element's wave
    # at any truncation. Each row is packed into one number, so that the two lists can be matched.
    shape = np.maximum(source.max(axis=0), target.max(axis=0)) + 1
    source_numbers = np.ravel_multi_index(tuple(source.T), shape)
    target_numbers = np.ravel_multi_index(tuple(target.T), shape)
    _, rows, columns = np.intersect1d(target_numbers, source_numbers, return_indices=True)
    ones = np.ones(len(rows))
    return matrix(scipy.sparse.csr_array((ones, (rows, columns)), (len(target), len(source))))


def _domain(model: FullModel) -> tuple[object, ...]:
    """What two models must share for their harmonics to be the same waves: levels and periods."""
    vertical = geometry.vertical(model)
    levels = None if vertical is None else vertical.values.tolist()
    return levels, [axis.period for axis in geometry.horizontal(model)]


def _zeros_for_constant(_name: str, axes: tuple[Axis, ...]) -> Array:
    return np.zeros([len(axis.values) for axis in axes])
