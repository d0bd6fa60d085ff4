"""One network or many, checked against a model and turned into arrays once.

Users give several networks as a mapping from names, as a list, or as a stack. A stack is one
Dataset along `network` and `obs`, as from `xr.concat(networks, "network")`.
"""

from __future__ import annotations

from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass
from functools import cached_property
from itertools import pairwise
from typing import Any, NamedTuple, TypeGuard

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
    """Some networks, whose observations follow one another in `joined`.

    `names` is the coordinate `network` of a result. It is None if the user gave a lone network.
    """

    joined: Observations
    count: int
    names: xr.Variable | None = None

    @classmethod
    def read(
        cls,
        model: FullModel,
        networks: Networks,
        *,
        date: Any = None,
        deadline: float | None = None,
    ) -> NetworkSet:
        """Read networks in any form in which a user gives them. See `Observations.read`."""
        if _is_stack(networks):
            # A stack may hold thousands of networks, and is much quicker to read in one piece.
            flat = _flattened(networks)
            joined = Observations.read(
                model, [flat.rows], flat.names, date=date, deadline=deadline, sizes=flat.sizes
            )
            return cls(joined, len(flat.sizes), flat.names)
        datasets, names = named(networks)
        joined = Observations.read(model, datasets, names, date=date, deadline=deadline)
        return cls(joined, len(datasets), names)

    @cached_property
    def rows(self) -> list[slice]:
        """Where each network lies in `joined`."""
        edges = np.searchsorted(self.joined.columns["batch"], np.arange(self.count + 1))
        return [slice(start, stop) for start, stop in pairwise(edges.tolist())]

    def __iter__(self) -> Iterator[Observations]:
        for rows in self.rows:
            yield self.joined.take(rows)

    def labelled(self, result: xr.Dataset) -> xr.Dataset:
        """Put the names on a result along `network`, or drop that dimension for a lone network."""
        if self.names is None:
            return result.isel(network=0)
        return result.assign_coords(network=self.names)


def named(networks: Networks) -> tuple[list[xr.Dataset], xr.Variable | None]:
    """Networks as a list, and the coordinate `network`, which is None for a lone network."""
    if _is_stack(networks):
        flat = _flattened(networks)
        edges = [0, *np.cumsum(flat.sizes).tolist()]
        datasets = [flat.rows.isel(obs=slice(start, stop)) for start, stop in pairwise(edges)]
        return datasets, flat.names
    # What is no collection counts as a lone network, and is refused later if it is not one.
    if isinstance(networks, xr.Dataset) or not isinstance(networks, Mapping | Sequence):
        return [networks], None
    by_label: dict[Any, Any]
    if isinstance(networks, Mapping):
        by_label = dict(networks)
    else:
        by_label = dict(enumerate(networks, 1))
    return list(by_label.values()), _network_coordinate(list(by_label))


def _network_coordinate(labels: list[Any]) -> xr.Variable:
    """The coordinate that names some networks: by numbers if all labels are, and else by text."""
    if not labels:
        raise InputError("no networks were given")
    names = np.array(labels)
    if names.ndim == 1 and names.dtype.kind in "iuf":
        attrs = described("network")
    else:
        names = np.array([str(label) for label in labels])
        attrs = {"long_name": "network"}
    if len(set(names.tolist())) < len(names):
        raise InputError("two networks have the same name")
    return xr.Variable("network", names, attrs)


def _is_stack(networks: Networks) -> TypeGuard[xr.Dataset]:
    return isinstance(networks, xr.Dataset) and is_network(networks) and "network" in networks.dims


class _FlatStack(NamedTuple):
    """The rows of all networks of a stack along `obs`, and the size and name of each network."""

    rows: xr.Dataset
    sizes: Array
    names: xr.Variable


def _flattened(stack: xr.Dataset) -> _FlatStack:
    """A stack's networks one after another, without the rows that only pad the shorter ones."""
    shape = {"network": stack.sizes["network"], "obs": stack.sizes.get("obs", 1)}
    columns = {}  # each by (network, obs)
    for name, variable in stack.variables.items():
        if set(variable.dims) - set(shape):
            raise InputError(f"{name!r} must run along 'network' and 'obs', not {variable.dims}")
        if name not in shape:
            columns[name] = variable.set_dims(shape)

    # Padding has neither an error nor a variable. A row with only a variable stays, to be refused.
    lacks_error = pd.isna(columns["error"].values)
    their_variables = columns["variable"].values[lacks_error]
    is_observation = ~lacks_error
    is_observation[lacks_error] = ~pd.isna(their_variables) & (their_variables != "")

    rows = {
        name: ("obs", column.values[is_observation], column.attrs)
        for name, column in columns.items()
    }
    labels = stack.indexes.get("network", range(1, shape["network"] + 1))
    return _FlatStack(
        xr.Dataset(rows), is_observation.sum(axis=1), _network_coordinate(list(labels))
    )
