"""Rebuilding a model from the settings and constants in a Dataset."""

from functools import partial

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
    return restore_model(ds, partial(_read_constant, ds))


def restore_model(ds: xr.Dataset, load: Loader) -> FullModel:
    """The model that a Dataset records. `load` gives the model's constant arrays."""
    settings = read_record(ds, MODEL, possible_time_steps(ds))
    settings.pop(BASIC_STATE_SIZE, None)
    name = settings.pop("model")

    code = ds.variables[MODEL].attrs.get(CODE)
    if isinstance(code, Attached):  # a user's model that has not been through a file
        return code.model
    if name == UserModel.name:
        return storage.restore(ds, settings, load)
    if code is not None:  # a model from `from_model`, of which a file holds nothing to rebuild
        raise detached()

    settings = upgraded_settings(name, settings, format_version(ds))
    if name == Eady.name:
        return with_shown_wind(Eady.restore(settings, load), ds)
    if name == Sphere.name:
        return Sphere.restore(settings, load)
    if name == Primitive.name:
        return Primitive.restore(settings, load)
    raise InputError(f"the model {name!r} is unknown to this version of xsv")


def _read_constant(ds: xr.Dataset, name: str, axes: tuple[Axis, ...]) -> Array:
    """One of the model's constants, with what xarray's operations have done to it undone."""
    if name not in ds:
        raise InputError(f"the Dataset has lost the variable {name!r} of its model")
    array = on_grid(ds[name], axes, name)

    # Arithmetic on the whole Dataset has scaled the constant, and `COPIES` says by how much.
    if COPIES in ds and (ds[COPIES] != 1).any():
        factor = ds[COPIES].where(ds[COPIES] != 0, 1)
        array = (array / factor).transpose(..., *array.dims)

    # `concat` and `where` have repeated the constant along their dimensions.
    extra_dims = array.dims[: array.ndim - len(axes)]
    for dim in extra_dims:
        array = without_copies(array, str(dim))
    if array.ndim > len(axes):
        raise InputError(f"{name!r} varies along {array.dims[0]!r}; select one value")
    return finite_values(array, name)
