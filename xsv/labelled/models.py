"""Rebuilding a model from a Dataset, and moving states between its truncations."""

from collections.abc import Callable

import numpy as np
import scipy
import xarray as xr

from xsv.errors import InputError
from xsv.labelled import geometry
from xsv.labelled.cf import BASIC_STATE_SIZE, CODE, MODEL, read_record
from xsv.labelled.edits import with_shown_wind
from xsv.labelled.grid import finite_values, on_grid, without_copies
from xsv.labelled.migrations import format_version, upgraded_settings
from xsv.labelled.user import storage
from xsv.labelled.user.attached import Attached
from xsv.linalg.operators import Array, Operator, matrix
from xsv.models.capabilities import FullModel
from xsv.models.eady.model import Eady
from xsv.models.protocol import Attributes, Axis, Loader
from xsv.models.sphere.model import Sphere
from xsv.models.user.dynamics import detached
from xsv.models.user.model import UserModel

_RESTORERS: dict[str, Callable[[Attributes, Loader], FullModel]] = {
    Eady.name: Eady.restore,
    Sphere.name: Sphere.restore,
}


def read_model(ds: xr.Dataset) -> FullModel:
    """The model of a Dataset, without its basic state."""
    if not isinstance(ds, xr.Dataset) or MODEL not in ds.variables:
        raise InputError(
            "this needs a flow, or a result that carries one; make it with xsv.eady() or "
            "xsv.sphere(analysis)"
        )

    def load(constant: str, axes: tuple[Axis, ...]) -> Array:
        if constant not in ds:
            raise InputError(f"the Dataset has lost the variable {constant!r} of its model")
        array = on_grid(ds[constant], axes, constant)
        for dim in array.dims[: array.ndim - len(axes)]:
            array = without_copies(array, str(dim))
        if array.ndim > len(axes):
            raise InputError(f"{constant!r} varies along {array.dims[0]!r}; select one value")
        return finite_values(array, constant)

    model = _restore(ds, load)
    return with_shown_wind(model, ds) if isinstance(model, Eady) else model


def other_truncation(model: FullModel, source: xr.Dataset | xr.DataArray) -> FullModel | None:
    """The model that some fields belong to, if it is another truncation of `model`."""
    if model.harmonics is None or MODEL not in getattr(source, "coords", ()):
        return None
    if all(source.sizes.get(axis.name) == len(axis.values) for axis in geometry.horizontal(model)):
        return None
    if source.coords[MODEL].attrs.get("model") != model.name:
        return None
    # Only the layout matters here, and a DataArray has no constants to give.
    own = _restore(
        source.coords.to_dataset(), lambda _, axes: np.zeros([len(a.values) for a in axes])
    )
    return own if transfer(own, model) else None


def transfer(source: FullModel, target: FullModel) -> Operator | None:
    """The map that keeps the harmonics which two truncations share; None for unrelated models."""
    ours, theirs = source.harmonics, target.harmonics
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


def _restore(ds: xr.Dataset, load: Loader) -> FullModel:
    settings = read_record(ds, MODEL)
    settings.pop(BASIC_STATE_SIZE, None)
    name, code = settings.pop("model"), ds.variables[MODEL].attrs.get(CODE)
    if isinstance(code, Attached):
        return code.model
    if name == UserModel.name:
        return storage.restore(ds, settings, load)
    if code is not None:
        raise detached()
    if name not in _RESTORERS:
        raise InputError(f"the model {name!r} is unknown to this version of xsv")
    return _RESTORERS[name](upgraded_settings(name, settings, format_version(ds)), load)
