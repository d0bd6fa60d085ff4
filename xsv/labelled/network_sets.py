"""One network or many, checked against a model and turned into arrays once."""

from __future__ import annotations

from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any

import numpy as np
import xarray as xr

from xsv.errors import InputError
from xsv.labelled.cf import described
from xsv.labelled.observations import Observations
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
    if isinstance(networks, xr.Dataset) or not isinstance(networks, Mapping | Sequence):
        return [networks], None
    if not len(networks):
        raise InputError("no networks were given")
    given: dict[Any, Any] = dict(
        networks if isinstance(networks, Mapping) else enumerate(networks, 1)
    )
    names = np.array(list(given))
    if names.ndim != 1 or names.dtype.kind not in "iuf":
        names = np.array([str(name) for name in given])
    if len(set(names.tolist())) < len(names):
        raise InputError("two networks have the same name")
    attrs = {"long_name": "network"} if names.dtype.kind == "U" else described("network")
    return list(given.values()), xr.Variable("network", names, attrs)
