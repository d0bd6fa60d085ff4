"""The candidate sites among which targeting chooses.

A site is a horizontal position at one time. A profile is what a sounding observes there: the
columns of a network with a single site. Maps and designs try one profile at many sites.
"""

from typing import Any

import numpy as np
import xarray as xr

from xsv.errors import InputError
from xsv.labelled.networks.columns import Columns, read_columns, take_rows, write_network
from xsv.labelled.networks.domain import masked
from xsv.labelled.networks.observations import Observations
from xsv.labelled.networks.positions import in_usual_units, lacking_usual_columns, site_columns
from xsv.labelled.space import geometry
from xsv.linalg.operators import Array
from xsv.methods.assimilation.soundings import soundings
from xsv.models.capabilities import FullModel


def profile_of(model: FullModel, sounding: xr.Dataset | None) -> Columns:
    """The profile of a user's sounding; by default that of a radiosonde on the model's levels."""
    if sounding is None:
        sounding = _default_sounding(model)
    profile = read_columns(sounding, "the sounding")
    column_of_axis = site_columns(model)
    for name in (*column_of_axis.keys(), *column_of_axis.values()):
        if len(set(profile.get(name, ()))) > 1:
            raise InputError("the sounding must be a network with a single site")

    profile |= lacking_usual_columns(model.levels.observer(), profile)
    # Moving the profile replaces its usual columns. A position under another name would stay.
    for axis_name, column_name in column_of_axis.items():
        if axis_name != column_name:
            profile.pop(axis_name, None)
    return profile


def _default_sounding(model: FullModel) -> xr.Dataset:
    vertical = geometry.sounding_axis(model.levels.observer())
    if vertical is None or not model.traits.is_dimensional:
        raise InputError("this model has no default sounding; give one, made by xsv.network")
    anywhere: dict[str, Any] = dict.fromkeys(site_columns(model).values(), 0.0)
    return soundings(levels=in_usual_units(vertical, vertical.values), **anywhere)


def at_sites(profile: Columns, sites: Columns) -> Columns:
    """A profile at one site after another. The columns of the sites replace the profile's own."""
    site_count = len(next(iter(sites.values())))
    rows_per_site = len(profile["error"])
    columns = {name: np.tile(values, site_count) for name, values in profile.items()}
    for name, values in sites.items():
        columns[name] = np.repeat(values, rows_per_site)
    return columns


def grid_sites(model: FullModel) -> Columns:
    """The position of each horizontal grid point, as the columns of a network."""
    axes = geometry.horizontal(model)
    column_of_axis = site_columns(model)
    meshes = np.meshgrid(*(axis.values for axis in axes), indexing="ij")
    return {
        column_of_axis[axis.name]: mesh.ravel() for axis, mesh in zip(axes, meshes, strict=True)
    }


def every_column(model: FullModel, sounding: xr.Dataset | None) -> xr.Dataset:
    """A network with one sounding at each horizontal grid point, less what would be masked."""
    columns = at_sites(profile_of(model, sounding), grid_sites(model))
    return write_network(take_rows(columns, ~masked(model, columns)))


def column_soundings(
    model: FullModel, sounding: xr.Dataset | None, deadline: float
) -> Observations:
    """The observations of `every_column`, for a map of what each does to a forecast."""
    observations = Observations.read(model, [every_column(model, sounding)])
    if len(set(observations.columns["time"])) > 1:
        raise InputError("the sounding must have a single time")
    return observations.before(deadline)


def site_rows(observations: Observations) -> Array:
    """The numbers of the rows at each site, by (site, observation).

    Sites are in the order in which they first appear. One with fewer rows is padded with -1.
    """
    columns = observations.columns
    if columns["correlation_length"].any():
        raise InputError("sites are scored one by one, so they cannot have a correlation_length")
    if not len(observations):
        raise InputError("there are no observations to choose from")

    names = [axis.name for axis in geometry.horizontal(observations.model)]
    places = np.column_stack([np.nan_to_num(columns[name]) for name in [*names, "time"]])
    _, first_rows, place_of_row = np.unique(places, axis=0, return_index=True, return_inverse=True)
    # `unique` sorts the places by position. Number them by their first rows instead.
    site_of_place = np.argsort(np.argsort(first_rows))
    site_of_row = site_of_place[place_of_row.ravel()]

    row_counts = np.bincount(site_of_row)
    rows = np.full((len(row_counts), row_counts.max()), -1)
    is_filled = np.arange(row_counts.max()) < row_counts[:, None]
    rows[is_filled] = np.argsort(site_of_row, kind="stable")
    return rows
