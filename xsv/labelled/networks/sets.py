"""One network or many, checked against a model and turned into arrays once."""

from __future__ import annotations

from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from itertools import pairwise
from typing import Any, TypeGuard

import numpy as np
import pandas as pd
import xarray as xr

from xsv.errors import InputError
from xsv.labelled.conventions.attributes import described
from xsv.labelled.networks.columns import is_network
from xsv.labelled.networks.observations import Observations
from xsv.linalg.operators import Array
from xsv.models.capabilities import FullModel

Networks = xr.Dataset | Mapping[Any, xr.Dataset] | Sequence[xr.Dataset]


@dataclass(frozen=True, eq=False)
class NetworkSet:
    """The `joined` observations of `count` networks; `names` is None for a lone one."""

    joined: Observations
    count: int
    names: xr.Variable | None = None

    @classmethod
    def read(cls, model: FullModel, networks: Networks, *, date: Any = None) -> NetworkSet:
        """Networks as a user gives them."""
        if _is_stack(networks):
            flat, sizes, labels = _flattened(networks)
            joined = Observations.read(model, [flat], labels, date=date, sizes=sizes)
            return cls(joined, len(sizes), labels)
        listed, names = named(networks)
        return cls(Observations.read(model, listed, names, date=date), len(listed), names)

    @cached_property
    def rows(self) -> list[slice]:
        """Where each network lies in `joined`."""
        ends = np.searchsorted(self.joined.columns["batch"], np.arange(self.count + 1)).tolist()
        return list(map(slice, ends[:-1], ends[1:]))

    def before(self, deadline: float) -> NetworkSet:
        """As `Observations.before`."""
        return replace(self, joined=self.joined.before(deadline))

    def __iter__(self) -> Iterator[Observations]:
        return map(self.joined.take, self.rows)

    def labelled(self, result: xr.Dataset) -> xr.Dataset:
        """A result along `network` with the names, or for a lone network without that dimension."""
        if self.names is None:
            return result.isel(network=0)
        return result.assign_coords(network=self.names)


def named(networks: Networks) -> tuple[list[xr.Dataset], xr.Variable | None]:
    """One network or many as a list, with the `network` coordinate if there are many."""
    if _is_stack(networks):
        flat, sizes, names = _flattened(networks)
        ends = np.cumsum(sizes).tolist()
        return [flat.isel(obs=slice(*rows)) for rows in pairwise([0, *ends])], names
    if isinstance(networks, xr.Dataset) or not isinstance(networks, Mapping | Sequence):
        return [networks], None
    given: dict[Any, Any] = dict(
        networks if isinstance(networks, Mapping) else enumerate(networks, 1)
    )
    return list(given.values()), _coordinate(list(given))


def _coordinate(given: list[Any]) -> xr.Variable:
    if not given:
        raise InputError("no networks were given")
    names = np.array(given)
    if names.ndim != 1 or names.dtype.kind not in "iuf":
        names = np.array([str(name) for name in given])
    if len(set(names.tolist())) < len(names):
        raise InputError("two networks have the same name")
    attrs = {"long_name": "network"} if names.dtype.kind == "U" else described("network")
    return xr.Variable("network", names, attrs)


def _is_stack(networks: Networks) -> TypeGuard[xr.Dataset]:
    return isinstance(networks, xr.Dataset) and is_network(networks) and "network" in networks.dims


def _flattened(stack: xr.Dataset) -> tuple[xr.Dataset, Array, xr.Variable]:
    """All rows along `obs`, how many each network has, and the names.

    A row with neither a variable nor an error only pads a shorter network.
    """
    shape = {"network": stack.sizes["network"], "obs": stack.sizes.get("obs", 1)}
    labels = stack.indexes.get("network", range(1, shape["network"] + 1))
    full = {}
    for name, variable in stack.variables.items():
        if set(variable.dims) - set(shape):
            raise InputError(f"{name!r} must run along 'network' and 'obs', not {variable.dims}")
        if name not in shape:
            full[name] = variable.set_dims(shape)
    is_row = ~pd.isna(full["error"].values)
    nameless = full["variable"].values[~is_row]
    is_row[~is_row] = ~pd.isna(nameless) & (nameless != "")
    flat = {name: ("obs", each.values[is_row], each.attrs) for name, each in full.items()}
    return xr.Dataset(flat), is_row.sum(axis=1), _coordinate(list(labels))
