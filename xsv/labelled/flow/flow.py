"""Flows: a model with its basic state, as every Dataset of xsv carries it.

In a flow the basic state has the model's own variable names (`psi`). In a result whose
variables are something else, it has the suffix `_basic`.
"""

from __future__ import annotations

from collections.abc import Hashable, Mapping, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
import xarray as xr

from xsv.errors import InputError
from xsv.labelled.conventions.arguments import listed
from xsv.labelled.conventions.attributes import described, finish
from xsv.labelled.conventions.dates import VALID
from xsv.labelled.conventions.migrations import format_version, upgraded_labels
from xsv.labelled.conventions.records import (
    BASIC_SQUARE,
    BASIC_STATE_SIZE,
    CODE,
    COPIES,
    MODEL,
    TIME_STEP,
    WHOLE,
    record,
)
from xsv.labelled.conventions.times import Clock
from xsv.labelled.flow.edits import warn_of_idle_fields
from xsv.labelled.flow.restoring import read_model
from xsv.labelled.flow.states import States, marked_as_whole, read_states
from xsv.labelled.space.grid import coordinates, without_copies
from xsv.labelled.user.attached import Attached
from xsv.linalg.operators import squared_lengths
from xsv.models.capabilities import FullModel

BASIC_SUFFIX = "_basic"
_NOT_OF_THE_FLOW = (
    "sv",
    "set",
    "zonal_wavenumber",
    "optimisation_time",
    "mode",
    "region",
    "norm",
    "network",
    "rank",
)


@dataclass(frozen=True, eq=False)
class Flow:
    """A model about one basic state, with the state's scalar labels such as its date."""

    model: FullModel
    labels: Mapping[Hashable, xr.Variable]

    @property
    def date(self) -> Any:
        """When the flow is valid, if it says."""
        label = self.labels.get(VALID, self.labels.get("time"))
        return None if label is None else label.values[()]

    def result(self, ds: xr.Dataset, title: str, **attrs: object) -> xr.Dataset:
        """Complete a result, so that it carries this flow."""
        model = self.model
        carried = carried_flows(model, States.single(model.state))
        labels = {name: each for name, each in self.labels.items() if name not in ds.variables}
        whole = xr.Dataset(
            {**ds.data_vars.variables, **carried.data_vars.variables},
            {**ds.coords.variables, **labels, **carried.coords.variables},
        )
        return finish(whole, title, **attrs)


def carried_flows(model: FullModel, states: States) -> xr.Dataset:
    """The variables by which a result carries its flows."""
    basic = {
        name + BASIC_SUFFIX: states.variable(model.fields[name], prefix="basic state ", whole=True)
        for name in model.variables
    }
    size = {} if states.rows.ndim else {BASIC_STATE_SIZE: float(np.linalg.norm(states.block))}
    ds = marked_as_whole(model, states.dataset(model, ()).assign(basic), BASIC_SUFFIX).assign(
        _constants(model)
    )
    if size.get(BASIC_STATE_SIZE):
        meaning = described("squared length of the basic state, by which edits are noticed")
        ds[BASIC_SQUARE] = (), size[BASIC_STATE_SIZE] ** 2, meaning
    return ds.assign_coords(_records(model, **size))


def write_flows(model: FullModel, states: States, title: str, **attrs: object) -> xr.Dataset:
    """A flow Dataset of whole states."""
    ds = states.dataset(model, model.variables, whole=True).assign(_constants(model))
    if model.levels.follow_surface or any(np.any(each.offset) for each in model.fields.values()):
        ds[WHOLE] = (), 1.0, described("1 in a whole state, and 0 in a difference of states")
    return finish(ds.assign_coords(_records(model)), title, **attrs)


def differing_constants(models: Sequence[FullModel], rows: xr.DataArray) -> dict[str, xr.Variable]:
    """The constants in which the models of some `rows` differ, along those dimensions."""
    return {
        name: xr.Variable(
            (*rows.dims, *(axis.name for axis in first.axes)),
            np.reshape([m.constants[name].values for m in models], rows.shape + first.values.shape),
            dict(first.attrs),
        )
        for name, first in models[0].constants.items()
        if any(model.constants[name] is not first for model in models)
    }


def is_flow(ds: xr.Dataset, model: FullModel) -> bool:
    """Whether a Dataset is a flow itself, rather than a result that carries one."""
    return not all(name + BASIC_SUFFIX in ds for name in model.variables)


def is_whole(ds: xr.Dataset, model: FullModel) -> bool:
    """Whether a Dataset holds whole states, and not perturbations or a difference of flows."""
    return is_flow(ds, model) and bool(np.any(ds.get(WHOLE, 1)))


def bare_flow(flow: Flow) -> xr.Dataset:
    """A flow as a Dataset with nothing else in it."""
    return write_flows(
        flow.model, States(flow.model.state[None], xr.DataArray(0, flow.labels)), "Flow"
    )


def read_flows(ds: xr.Dataset) -> tuple[FullModel, States]:
    """The model of a Dataset, and its basic states with any extra dimensions."""
    model = read_model(ds)
    if is_flow(ds, model):
        if is_whole(ds, model) and not np.all(ds.get(COPIES, 1)):
            raise InputError(
                f"subtracting has cancelled this flow's {listed(model.constants)}; use "
                "flow.sv.forecast('0h', -perturbation) instead"
            )
        return model, _upgraded(ds, model, read_states(model, ds, "the flow"))
    carried = [name + BASIC_SUFFIX for name in model.variables]
    basic = xr.Dataset({name: without_copies(ds[name]) for name in carried})
    states = read_states(model, basic, "the flow", BASIC_SUFFIX)
    if not _is_unchanged(ds, states):
        raise InputError(
            f"{carried[0]!r} is not the flow that this result was computed on, perhaps because "
            "arithmetic on the whole Dataset changed it; call the method on the flow itself"
        )
    return model, _upgraded(ds, model, states)


def _is_unchanged(ds: xr.Dataset, flows: States) -> bool:
    """Whether the flows have the size that a result recorded.

    The attribute outlasts arithmetic, but `concat` keeps only the first. The variable follows
    `concat`, and as a square it does not follow a scaling.
    """
    squares = flows.rows.copy(data=squared_lengths(flows.block).reshape(flows.rows.shape)).variable
    size = ds.variables[MODEL].attrs.get(BASIC_STATE_SIZE)
    if size is None or np.allclose(squares, size**2, 2e-5, 0):
        return True
    return BASIC_SQUARE in ds and bool(
        (abs(squares - ds.variables[BASIC_SQUARE]) < 2e-5 * squares).all()
    )


def _upgraded(ds: xr.Dataset, model: FullModel, flows: States) -> States:
    return States(flows.block, upgraded_labels(flows.rows, Clock(model), format_version(ds)))


def read_flow(ds: xr.Dataset) -> Flow:
    """The one flow of a Dataset."""
    model, states = read_flows(ds)
    if len(states.block) != 1:
        dim, size = max(states.rows.sizes.items(), key=lambda item: item[1])
        raise InputError(
            f"this needs one flow and the Dataset has {size} along {dim!r}; select one with "
            f".isel({dim}=0), or on the command line with --select {dim}=LABEL"
        )
    if is_flow(ds, model):
        warn_of_idle_fields(model, ds, states.block[0])
    labels = without_result_labels(states.rows.squeeze()).coords.variables
    return Flow(model.starting_from(states.block[0]), dict(labels))


def without_result_labels(rows: xr.DataArray) -> xr.DataArray:
    """The labels of flows, less those that they picked up from a result that carried them."""
    return rows.drop_vars(
        [name for name in _NOT_OF_THE_FLOW if name not in rows.dims], errors="ignore"
    )


def _records(model: FullModel, **more: float) -> dict[str, xr.Variable]:
    variable = record("the model and its settings", {"model": model.name, **model.settings, **more})
    if not model.traits.is_trusted:
        variable.attrs[CODE] = Attached(model)
    records = {MODEL: variable}
    if model.traits.is_trusted and "time_step" in model.settings:
        step = float(model.settings["time_step"])
        records[TIME_STEP] = xr.Variable((), step, described("time step of the model", "s"))
    return records


def _constants(model: FullModel) -> xr.Dataset:
    constants = model.constants.items()
    ds = xr.Dataset(
        {
            name: ([a.name for a in each.axes], each.values, dict(each.attrs))
            for name, each in constants
        },
        coordinates(axis for _, each in constants for axis in each.axes),
    )
    if constants and model.traits.is_dimensional:
        ds[COPIES] = (), 1.0, described("factor by which arithmetic has multiplied the constants")
    return ds
