"""A variable as one file or Dataset holds it, and the labels of its cases.

A variable of an analysis may be spread over many sources, and the share of one source is a part.
A case is one field on the grid of (level, lat, lon): that of one date and one member, say. Its
labels are the values of all the other coordinates.
"""

from __future__ import annotations

import warnings
from collections.abc import Hashable, Mapping
from dataclasses import dataclass
from itertools import product

import numpy as np
import pandas as pd
import xarray as xr

from xsv._limits import require_memory
from xsv.errors import InputError
from xsv.files.gridded.forecast_times import VALID, Times
from xsv.linalg.operators import Array

GRID = ("level", "lat", "lon")
PLACE = "_place"
"""The column, in a table of cases, that holds each case's indices in the field of its part."""

_NUMBERS_PER_CASE = 40
"""The memory that a row of a table of cases takes, roughly, in numbers of double precision."""


@dataclass(frozen=True, eq=False)
class Part:
    """A variable as one source has it.

    Attributes
    ----------
    field
        The values, which are not loaded. Only the coordinates of the grid are left on them.
    labels
        The other coordinates, with their dates decoded. Times go by their roles (`START`, `LEAD`
        and `VALID`), and the rest by their names.
    times
        What is known of the times, such as their names in the source.
    unlabelled
        The dimensions whose cases no label tells apart. Each has a label that counts from 0.
    """

    field: xr.DataArray
    labels: dict[str, xr.Variable]
    times: Times
    unlabelled: frozenset[str]

    @classmethod
    def read(cls, field: xr.DataArray) -> Part:
        """From a field with the dimensions of `GRID`. Only its labels are loaded."""
        if not field.size:
            raise InputError(f"{field.name!r} is empty: its sizes are {dict(field.sizes)}")
        stated = _labels_of(field)
        times = Times.read(stated)
        labels = {name: label for name, label in stated.items() if name not in times.names.values()}
        if VALID in labels:  # it holds no dates that could be decoded, and so has no role
            labels["time"] = labels.pop(VALID)
        labels |= times.labels

        # A dimension of length one goes, and its labels become scalars.
        single = [dim for dim, size in field.sizes.items() if size == 1 and dim not in GRID]
        field = field.squeeze(single, drop=True)
        for name, label in labels.items():
            labels[name] = label.squeeze([dim for dim in label.dims if dim in single])

        named = {*GRID, *labels, *times.names.values()}
        unlabelled = [
            str(dim) for dim in field.dims if dim not in named and not _tells_apart(labels, dim)
        ]
        for dim in unlabelled:
            labels[dim] = xr.Variable(dim, np.arange(field.sizes[dim]))
        field = field.drop_vars(set(field.coords) - set(GRID))
        return cls(field, labels, times, frozenset(unlabelled))

    def cases(self, chosen: Mapping[str, Array]) -> pd.DataFrame:
        """A table of the cases whose labels are among the chosen ones.

        There is a row for each case, a column for each label, and the column `PLACE`.
        """
        masks = [_is_among(self.labels[name], chosen[name]) for name in self.labels.keys() & chosen]
        # An archive has millions of cases, so each dimension is thinned before they are listed.
        indices = self._indices_to_keep(masks)
        sizes = {dim: len(kept) for dim, kept in indices.items()}
        require_memory(
            _NUMBERS_PER_CASE * np.prod(list(sizes.values()), dtype=float),
            task=f"reading {self.field.name!r}",
            remedy="select fewer times",
        )

        def as_column(label: xr.Variable) -> Array:
            return label.isel(indices, missing_dims="ignore").set_dims(sizes).values.ravel()

        columns = {name: as_column(label) for name, label in self.labels.items()}
        table = pd.DataFrame({**columns, PLACE: list(product(*indices.values()))})
        # Thinning leaves too much where a label has two dimensions, as a valid time may have.
        is_chosen = np.ones(len(table), bool)
        for mask in masks:
            is_chosen &= as_column(mask)
        return table[is_chosen]

    def _indices_to_keep(self, masks: list[xr.Variable]) -> dict[str, Array]:
        """For each dimension of the cases, the indices at which every mask is true somewhere."""
        indices = {}
        for dim, size in self.field.sizes.items():
            if dim in GRID:
                continue
            is_kept = np.ones(size, bool)
            for mask in masks:
                if dim in mask.dims:
                    is_kept &= mask.any(set(mask.dims) - {dim}).values
            indices[str(dim)] = np.flatnonzero(is_kept)
        return indices


def _labels_of(field: xr.DataArray) -> dict[str, xr.Variable]:
    """The coordinates of a field that tell its cases apart, decoded."""
    labels = {}
    for name, coordinate in field.coords.variables.items():
        belongs_to_grid = name in GRID or not set(coordinate.dims).isdisjoint(GRID)
        # Selecting from Dataset.to_dataarray leaves the field's own name behind as a label.
        is_own_name = name == "variable" and "variable" not in field.dims
        is_record_of_xsv = str(name).startswith("sv_")
        if not (belongs_to_grid or is_own_name or is_record_of_xsv):
            labels[str(name)] = _decoded(coordinate)
    return labels


def _decoded(label: xr.Variable) -> xr.Variable:
    """A label whose dates are decoded where they can be. Unreadable times stay numbers."""
    label = label.to_base_variable()
    if " since " not in str(label.attrs.get("units", "")):
        return label
    other_attrs = dict(label.attrs)
    encoding = {key: other_attrs.pop(key) for key in ("units", "calendar") if key in label.attrs}
    try:
        with warnings.catch_warnings():
            warnings.simplefilter("ignore", xr.SerializationWarning)
            encoded = xr.Dataset({"dates": (label.dims, label.values, encoding)})
            dates = xr.decode_cf(encoded)["dates"].values
    except (ValueError, OverflowError):
        return label
    return xr.Variable(label.dims, dates, other_attrs)


def _tells_apart(labels: Mapping[str, xr.Variable], dim: Hashable) -> bool:
    """Whether the labels along a dimension, taken together, are different at each of its places."""
    along = {name: label.values for name, label in labels.items() if label.dims == (dim,)}
    table = pd.DataFrame(along)
    return not table.empty and not table.duplicated().any()


def _is_among(label: xr.Variable, values: Array) -> xr.Variable:
    """A mask, in the shape of a label, that is true where the label has one of some values."""
    is_among = pd.Index(label.values.ravel()).isin(values)
    return xr.Variable(label.dims, is_among.reshape(label.shape))
