"""The usual names of the axes, under which maps and sections are drawn.

A user's data may call its axes anything. Maps and sections rename the latitude to `lat`, the
longitude to `lon` and a pressure in hPa to `level`, so that the drawing code knows only those.
Arrays are renamed once they have left their result, because the model inside a result keeps its
own names.
"""

from collections.abc import Hashable, Mapping
from dataclasses import replace
from typing import Any, TypeVar

import xarray as xr

from xsv.errors import InputError
from xsv.labelled.conventions.roles import coordinates_with_role, is_model_level
from xsv.labelled.space.grid import coordinates, model_axes
from xsv.models.capabilities import FullModel
from xsv.models.protocol import Axis

Renaming = Mapping[str, str]
"""From the names that the data has to the usual ones. It omits names that stay as they are."""

_Labelled = TypeVar("_Labelled", xr.Dataset, xr.DataArray)


def renaming_of(variables: Mapping[Hashable, xr.Variable]) -> Renaming:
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
    return renaming_of({**coordinates(model_axes(model).values())})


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
    return data.rename(renaming_of_data(data))


def usual_axes(model: FullModel) -> dict[str, Axis]:
    """The axes of a model under their usual names."""
    renaming = renaming_of_model(model)
    axes = {}
    for name, axis in model_axes(model).items():
        usual_name = renaming.get(name, name)
        axes[usual_name] = replace(axis, name=usual_name)
    return axes


def with_renamed_dims(variable: xr.Variable, renaming: Renaming) -> xr.Variable:
    """A variable, such as the weights of a region, with its dimensions renamed."""
    dims = [renaming.get(str(dim), dim) for dim in variable.dims]
    return xr.Variable(dims, variable.data)


def with_renamed_keys(options: Any, renaming: Renaming) -> Any:
    """A selection or an extent with its keys renamed. What is no mapping is returned as it is."""
    if not isinstance(options, Mapping):
        return options
    for name, new_name in renaming.items():
        if name in options and new_name in options:
            raise InputError(f"{name} and {new_name} are two names for one axis; give only one")
    return {renaming.get(name, name): value for name, value in options.items()}
