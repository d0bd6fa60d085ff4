"""Rebuilding a model from the settings and constants in a Dataset."""

import xarray as xr

from xsv.errors import InputError
from xsv.labelled.conventions.migrations import (
    format_version,
    possible_time_steps,
    upgraded_settings,
)
from xsv.labelled.conventions.records import BASIC_STATE_SIZE, CODE, COPIES, MODEL, read_record
from xsv.labelled.flow.edits import with_shown_wind
from xsv.labelled.space.grid import finite_values, on_grid, without_copies
from xsv.labelled.user import storage
from xsv.labelled.user.attached import Attached
from xsv.linalg.operators import Array
from xsv.models.capabilities import FullModel
from xsv.models.eady.model import Eady
from xsv.models.primitive.model import Primitive
from xsv.models.protocol import Axis, Loader
from xsv.models.sphere.model import Sphere
from xsv.models.user.dynamics import detached
from xsv.models.user.model import UserModel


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

    return restore_model(ds, load)


def restore_model(ds: xr.Dataset, load: Loader) -> FullModel:
    """The model that a Dataset records. `load` gives the model's constant arrays."""
    settings = read_record(ds, MODEL, possible_time_steps(ds))
    settings.pop(BASIC_STATE_SIZE, None)
    name, code = settings.pop("model"), ds.variables[MODEL].attrs.get(CODE)
    if isinstance(code, Attached):
        return code.model
    if name == UserModel.name:
        return storage.restore(ds, settings, load)
    if code is not None:
        raise detached()
    settings = upgraded_settings(name, settings, format_version(ds))
    if name == Eady.name:
        return with_shown_wind(Eady.restore(settings, load), ds)
    if name == Sphere.name:
        return Sphere.restore(settings, load)
    if name == Primitive.name:
        return Primitive.restore(settings, load)
    raise InputError(f"the model {name!r} is unknown to this version of xsv")
