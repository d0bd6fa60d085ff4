"""The usual names of the axes, under which figures are drawn.

A user's data may call its axes anything. The figures rename the latitude to `lat`, the
longitude to `lon` and a pressure in hPa to `level`, so that the drawing code knows only those.
Arrays are renamed once they have left their result, because the model inside a result keeps its
own names.
"""

from collections.abc import Iterable, Mapping
from dataclasses import replace
from itertools import product
from typing import Any, TypeVar

import xarray as xr

from xsv.errors import InputError
from xsv.labelled.conventions.roles import coordinates_with_role, is_model_level
from xsv.labelled.space.grid import coordinates, model_axes
from xsv.linalg.operators import Array
from xsv.models.capabilities import FullModel
from xsv.models.protocol import Axis

Renaming = Mapping[str, str]
"""From the names that the data has to the usual ones. It omits names that stay as they are."""

_Labelled = TypeVar("_Labelled", xr.Dataset, xr.DataArray)


def renaming_of(variables: Mapping[Any, xr.Variable]) -> Renaming:
    """How to rename some coordinates, or the columns of a network."""
    in_hectopascals = {
        name: variable
        for name, variable in variables.items()
        if variable.attrs.get("units") == "hPa" and not is_model_level(variable.attrs)
    }
    candidates = {
        "lat": coordinates_with_role(variables, "latitude"),
        "lon": coordinates_with_role(variables, "longitude"),
        "level": coordinates_with_role(in_hectopascals, "vertical"),
    }
    return {
        names[0]: usual_name
        for usual_name, names in candidates.items()
        if len(names) == 1 and usual_name not in variables
    }


def renaming_of_model(model: FullModel) -> Renaming:
    """How to rename the axes of a model."""
    variables = coordinates(model_axes(model).values())
    return renaming_of(variables)


def renaming_of_data(data: xr.Dataset | xr.DataArray) -> Renaming:
    """How to rename the dimensions of some data, and the labels left by a selection along them."""
    axes = {dim: data[dim].variable for dim in data.dims}
    scalars = {name: label for name, label in data.coords.variables.items() if not label.ndim}
    renaming = {**renaming_of(scalars), **renaming_of(axes)}
    # If a dimension and a scalar label both claim a name, the dimension has it.
    claimants = {usual_name: name for name, usual_name in renaming.items()}
    taken = {*data.dims, *data.coords}
    return {name: usual_name for usual_name, name in claimants.items() if usual_name not in taken}


def with_usual_names(data: _Labelled) -> _Labelled:
    """The same gridded data under the usual names."""
    return renamed(data, renaming_of_data(data))


def renamed(data: _Labelled, renaming: Renaming) -> _Labelled:
    """Gridded data with its axes renamed. The renaming may name axes that the data lacks."""
    present = {*data.dims, *data.coords}
    new_names = {name: usual_name for name, usual_name in renaming.items() if name in present}
    # A field whose values hold off the grid says where in a coordinate such as `temperature_plev`.
    fields = [data.name] if isinstance(data, xr.DataArray) else list(data)
    for field, (name, usual_name) in product(fields, renaming.items()):
        if f"{field}_{name}" in data.coords:
            new_names[f"{field}_{name}"] = f"{field}_{usual_name}"
    return data.rename(new_names)


def renamed_axes(axes: Iterable[Axis], renaming: Renaming) -> dict[str, Axis]:
    """Some axes, renamed, and each under its new name."""
    renamed_ones = [
        replace(axis, name=renaming[axis.name]) if axis.name in renaming else axis for axis in axes
    ]
    return {axis.name: axis for axis in renamed_ones}


def usual_axes(model: FullModel) -> dict[str, Axis]:
    """The axes of a model under their usual names."""
    return renamed_axes(model_axes(model).values(), renaming_of_model(model))


def with_renamed_dims(weights: xr.Variable, renaming: Renaming) -> xr.Variable:
    """The weights of a region, with their dimensions renamed."""
    dims = [renaming.get(str(dim), dim) for dim in weights.dims]
    return xr.Variable(dims, weights.data)


def with_usual_columns(columns: Mapping[str, Array], renaming: Renaming) -> dict[str, Array]:
    """The columns of a network, with its positions under the usual names as well."""
    positions = {usual: columns[name] for name, usual in renaming.items() if name in columns}
    return {**positions, **columns}


def with_renamed_keys(options: Any, renaming: Renaming) -> Any:
    """A selection or an extent with its keys renamed. What is no mapping is returned as it is."""
    if not isinstance(options, Mapping):
        return options
    for name, new_name in renaming.items():
        if name in options and new_name in options:
            raise InputError(f"{name} and {new_name} are two names for one axis; give only one")
    return {renaming.get(name, name): value for name, value in options.items()}
