"""Rebuilding a model from a Dataset, and moving states between its truncations."""

from collections.abc import Callable

import numpy as np
import scipy
import xarray as xr

from xsv.errors import InputError
from xsv.labelled.conventions.migrations import format_version, upgraded_settings
from xsv.labelled.conventions.records import BASIC_STATE_SIZE, CODE, COPIES, MODEL, read_record
from xsv.labelled.flow.edits import with_shown_wind
from xsv.labelled.space import geometry
from xsv.labelled.space.grid import finite_values, locate, model_axes, on_grid, without_copies
from xsv.labelled.user import storage
from xsv.labelled.user.attached import Attached
from xsv.linalg.operators import Array, Operator, matrix
from xsv.models.capabilities import MOIST, FullModel
from xsv.models.eady.model import Eady
from xsv.models.primitive.model import Primitive
from xsv.models.protocol import Attributes, Axis, Loader
from xsv.models.sphere.model import Sphere
from xsv.models.user.dynamics import detached
from xsv.models.user.model import UserModel

_RESTORERS: dict[str, Callable[[Attributes, Loader], FullModel]] = {
    Eady.name: Eady.restore,
    Primitive.name: Primitive.restore,
    Sphere.name: Sphere.restore,
}


def read_model(ds: xr.Dataset) -> FullModel:
    """The model of a Dataset, without its basic state."""
    if not isinstance(ds, xr.Dataset) or MODEL not in ds.variables:
        raise InputError(
            "this needs a flow, or a result that carries one; make it with xsv.eady(), "
            "xsv.sphere(analysis) or xsv.primitive(analysis)"
        )

    def load(constant: str, axes: tuple[Axis, ...]) -> Array:
        if constant not in ds:
            raise InputError(f"the Dataset has lost the variable {constant!r} of its model")
        array = on_grid(ds[constant], axes, constant)
        if COPIES in ds and (ds[COPIES] != 1).any():
            array = (array / ds[COPIES].where(ds[COPIES] != 0, 1)).transpose(..., *array.dims)
        for dim in array.dims[: array.ndim - len(axes)]:
            array = without_copies(array, str(dim))
        if array.ndim > len(axes):
            raise InputError(f"{constant!r} varies along {array.dims[0]!r}; select one value")
        return finite_values(array, constant)

    model = _restore(ds, load)
    return with_shown_wind(model, ds) if isinstance(model, Eady) else model


def other_truncation(model: FullModel, source: xr.Dataset | xr.DataArray) -> FullModel | None:
    """The model that some fields belong to, if it is `model` in another layout that converts."""
    if MODEL not in getattr(source, "coords", ()) or has_layout(model, source):
        return None
    if not model.traits.is_dimensional and model.harmonics is None:
        return None
    if source.coords[MODEL].attrs.get("model") != model.name:
        return None
    # Only the layout matters here, and a DataArray has no constants to give.
    own = _restore(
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
    if source.name == target.name and (own := target.converter(source)) is not None:
        return own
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
