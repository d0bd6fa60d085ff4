"""A checked sweep: its points, its batches of networks, and the keys of their results.

A *point* is one combination of time, region, norm and flow, and has one set of singular vectors. A
*batch* is a group of observation networks that are scored together on a point's vectors. To *score*
a network is to find how much forecast error variance it removes. A *key* is a *fingerprint*: a hash
of all that a result depends on. It names the result in dask's graph and among the checkpoints.
"""

from __future__ import annotations

from dataclasses import dataclass, replace
from functools import cache, cached_property
from itertools import product
from typing import Any

import numpy as np
import xarray as xr

from xsv.labelled.conventions.times import Clock
from xsv.labelled.flow.flow import write_flows
from xsv.labelled.flow.states import States
from xsv.labelled.networks.columns import Columns
from xsv.labelled.optimals.criteria import Criterion, InitialNorm, read_initial_norm
from xsv.labelled.optimals.kinds import SINGULAR
from xsv.models.capabilities import FullModel
from xsv.sweep.fingerprint import fingerprint


@dataclass(frozen=True, eq=False)
class Point:
    """One set of singular vectors to find.

    Attributes
    ----------
    index
        The point's place in the plan's grid.
    flow_row
        Which of the plan's flows the point uses.
    criterion
        The time, the final norm and the region.
    key
        A fingerprint of everything that the vectors depend on.
    label
        The point's coordinates in words, for messages.
    """

    index: tuple[int, ...]
    flow_row: int
    criterion: Criterion
    key: str
    label: str


@dataclass(frozen=True, eq=False)
class Batch:
    """Some networks that one task scores: their joined observations, count and fingerprint."""

    columns: Columns
    count: int
    key: str


@dataclass(frozen=True, eq=False)
class Plan:
    """Everything about a sweep but its results.

    Attributes
    ----------
    model, flows
        The equations, and a basic state for each flow.
    grid
        An array of zeros with the swept dimensions and their coordinates, in the order time,
        region, norm, flow. A region or a norm that is not swept has no dimension.
    times, regions, norms
        The values to combine. Each list has at least one item.
    options
        The arguments for the solver, which are the same at every point.
    batches, network_names
        The networks to score, if any. A lone network has no name.
    method
        How networks are scored. With None, the default method is used, and each point checks on
        its first batch that this method does not overstate.
    optional_outputs
        Which of "vectors" and "sensitivity" to keep.
    code_name
        What stands in the keys for the code of a user's model, which no Dataset holds. It is empty
        for xsv's own models. Otherwise it is a name that lasts as long as this process, or None if
        the code is to be known by what it does.
    """

    model: FullModel
    flows: States
    grid: xr.DataArray
    times: list[float]
    regions: list[xr.Variable | None]
    norms: list[str]
    options: dict[str, Any]
    batches: list[Batch]
    network_names: xr.Variable | None
    method: str | None
    optional_outputs: tuple[str, ...]
    code_name: str | None

    @property
    def kind(self) -> str:
        """The kind of optimal perturbation that the sweep finds."""
        return str(self.options.get("kind", SINGULAR))

    def for_checkpoints(self) -> Plan:
        """The same plan with keys that a later process can compute again."""
        if self.model.traits.is_trusted:
            return self
        return replace(self, code_name=None)

    def flow(self, row: int) -> xr.Dataset:
        """One of the flows, as a Dataset."""
        return write_flows(self.model, States.single(self.flows.block[row]), "Flow")

    @cached_property
    def initial_norm(self) -> InitialNorm:
        """The initial norm at the first point. By default it is the final norm."""
        first_model = self.model.starting_from(self.flows.block[0])
        return read_initial_norm(first_model, self.options.get("initial_norm", self.norms[0]))

    @cached_property
    def points(self) -> list[Point]:
        """Every combination of the settings, in the order of the grid."""
        flow_rows = range(len(self.flows.block))
        flow_keys = [fingerprint(self.flow(row)) for row in flow_rows]
        shared_key = fingerprint(self.options, self.optional_outputs)
        behaviour_of_code = cache(self._behaviour_of_code)  # each call runs the model

        points = []
        settings = product(self.times, self.regions, self.norms, flow_rows)
        indices = np.ndindex(self.grid.shape)
        for index, (time, region, norm, row) in zip(indices, settings, strict=True):
            criterion = Criterion(time, norm, region)
            code = behaviour_of_code(row, time) if self.code_name is None else self.code_name
            key = fingerprint(shared_key, code, flow_keys[row], vars(criterion))
            points.append(Point(index, row, criterion, key, self._label(index, time)))
        return points

    @cached_property
    def key(self) -> str:
        """A fingerprint of the whole sweep."""
        parts = [point.key for point in self.points] + [batch.key for batch in self.batches]
        return fingerprint(parts, self.grid, self.network_names)

    def _label(self, index: tuple[int, ...], time: float) -> str:
        """A point in words, such as "optimisation_time=24 h, region=Europe"."""
        labels = [f"optimisation_time={Clock(self.model).words(time)}"]
        for dim, position in zip(self.grid.dims[1:], index[1:], strict=True):
            labels.append(f"{dim}={self.grid[dim].values[position]}")
        return ", ".join(labels)

    def _behaviour_of_code(self, flow_row: int, time: float) -> list[str]:
        """What the propagator, the norms and the fields make of one fixed random perturbation."""
        model = self.model.starting_from(self.flows.block[flow_row])
        rng = np.random.default_rng(0)
        probe = rng.standard_normal((1, model.state.size))
        try:
            images = [model.propagator(time)(probe)]
        except Exception:  # the point's own task will fail too, and report the error
            return []
        images += [model.norm(name).factor(probe) for name in model.norm_names]
        images += [field.operator(probe) for field in model.fields.values()]
        # One number stands for each image. It has only eight figures, so that rounding can differ.
        return [f"{np.vdot(image, rng.standard_normal(image.shape)):.7e}" for image in images]
