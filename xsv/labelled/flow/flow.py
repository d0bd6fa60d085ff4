"""Flows: a model with its basic state, as every Dataset of xsv carries it.

In a flow the basic state has the model's own variable names, such as `psi`. A result, whose
variables are something else, carries its flow under those names with the suffix `_basic`.
"""

from __future__ import annotations

from collections.abc import Hashable, Mapping, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
import xarray as xr

from xsv.errors import InputError
from xsv.labelled.conventions.arguments import listed
from xsv.labelled.conventions.attributes import described, encoded, finish
from xsv.labelled.conventions.dates import VALID, stamped
from xsv.labelled.conventions.migrations import format_version, upgraded_labels
from xsv.labelled.conventions.records import (
    BASIC_SQUARE,
    BASIC_STATE_SIZE,
    CODE,
    COPIES,
    GROUND,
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

_LABELS_OF_RESULTS = (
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
"""Coordinates that a selection such as `.sel(sv=1)` leaves on every variable, the flow's too."""

_SIZE_TOLERANCE = 2e-5
"""The relative change of a squared length that storing a file in single precision may cause."""


@dataclass(frozen=True, eq=False)
class Flow:
    """A model about one basic state, with the state's scalar labels such as its date."""

    model: FullModel
    labels: Mapping[Hashable, xr.Variable]

    @property
    def date(self) -> Any:
        """When the flow is valid, or None if the flow does not say."""
        label = self.labels.get(VALID, self.labels.get("time"))
        if label is None:
            return None
        return label.values[()]

    def result(self, ds: xr.Dataset, title: str, **attrs: object) -> xr.Dataset:
        """Complete a result, so that it carries this flow and can stand on its own."""
        carried = carried_flows(self.model, States.single(self.model.state))
        labels = {name: label for name, label in self.labels.items() if name not in ds.variables}
        result = xr.Dataset(
            {**ds.data_vars.variables, **carried.data_vars.variables},
            {**ds.coords.variables, **labels, **carried.coords.variables},
        )
        return finish(result, title, **attrs)

    def evolved(self, ds: xr.Dataset, title: str, length: float | None = None) -> xr.Dataset:
        """Complete a result of perturbations that hold `length` later, or else at `lead_time`."""
        lead = Clock(self.model).elapsed(xr.Dataset(coords=self.labels))
        return encoded(stamped(self.result(ds, title), lead, length))


def carried_flows(model: FullModel, states: States) -> xr.Dataset:
    """The variables by which a result carries a model and its basic states."""
    basic_fields = {
        name + BASIC_SUFFIX: states.variable(model.fields[name], prefix="basic state ", whole=True)
        for name in model.variables
    }
    ds = states.dataset(model, ()).assign(basic_fields)
    ds = marked_as_whole(model, ds, BASIC_SUFFIX).assign(_constants(model))
    if states.rows.ndim:
        return ds.assign_coords(_record(model))

    # A single flow records its size. If a user later scales the whole result, and so the flow
    # within it, `_is_unchanged` notices.
    size = float(np.linalg.norm(states.block))
    if size:
        attrs = described("squared length of the basic state, by which edits are noticed")
        ds[BASIC_SQUARE] = (), size**2, attrs
    return ds.assign_coords(_record(model, **{BASIC_STATE_SIZE: size}))


def write_flows(model: FullModel, states: States, title: str, **attrs: object) -> xr.Dataset:
    """A flow Dataset of whole states."""
    ds = states.dataset(model, model.variables, whole=True).assign(_constants(model))
    # The mark is needed only where a whole state is treated otherwise than a perturbation.
    has_offsets = any(np.any(field.offset) for field in model.fields.values())
    if has_offsets or model.levels.follow_surface:
        ds[WHOLE] = (), 1.0, described("1 in a whole state, and 0 in a difference of states")
    if model.levels.follow_surface:
        height = float(np.sqrt(np.mean(np.square(model.fields["height"].offset))))
        ds[GROUND] = (), height, described("size of the orography, by which grounds are told", "m")
    return finish(ds.assign_coords(_record(model)), title, **attrs)


def bare_flow(flow: Flow) -> xr.Dataset:
    """A flow as a Dataset with nothing else in it."""
    states = States(flow.model.state[None], xr.DataArray(0, flow.labels))
    return write_flows(flow.model, states, "Flow")


def differing_constants(models: Sequence[FullModel], rows: xr.DataArray) -> dict[str, xr.Variable]:
    """The constants that are not shared by `models`, which run over the dimensions of `rows`."""
    variables = {}
    for name, first in models[0].constants.items():
        constants = [model.constants[name] for model in models]
        if all(constant is first for constant in constants):
            continue
        dims = (*rows.dims, *(axis.name for axis in first.axes))
        shape = rows.shape + first.values.shape
        values = np.reshape([constant.values for constant in constants], shape)
        variables[name] = xr.Variable(dims, values, dict(first.attrs))
    return variables


def _record(model: FullModel, **more_settings: float) -> dict[str, xr.Variable]:
    """The scalar coordinate from which the model is rebuilt, by its name."""
    settings = {"model": model.name, **model.settings, **more_settings}
    variable = record("the model and its settings", settings)
    if not model.traits.is_trusted:
        # No settings can rebuild a user's code, so the live model travels with the Dataset.
        variable.attrs[CODE] = Attached(model)
    return {MODEL: variable}


def _constants(model: FullModel) -> xr.Dataset:
    """The model's constant arrays, such as its orography, and its time step."""
    variables = {}
    axes = []
    for name, constant in model.constants.items():
        dims = [axis.name for axis in constant.axes]
        variables[name] = xr.Variable(dims, constant.values, dict(constant.attrs))
        axes += list(constant.axes)
    ds = xr.Dataset(variables, coordinates(axes))
    if variables and model.traits.is_dimensional:
        ds[COPIES] = (), 1.0, described("factor by which arithmetic has multiplied the constants")
    if model.traits.is_trusted and "time_step" in model.settings:
        ds[TIME_STEP] = (), float(model.settings["time_step"]), described("time step", "s")
    return ds


def is_flow(ds: xr.Dataset, model: FullModel) -> bool:
    """Whether a Dataset is a flow itself, rather than a result that carries one."""
    return not all(name + BASIC_SUFFIX in ds for name in model.variables)


def is_whole(ds: xr.Dataset, model: FullModel) -> bool:
    """Whether a Dataset holds whole states, and not perturbations or a difference of flows."""
    return is_flow(ds, model) and bool(np.any(ds.get(WHOLE, 1)))


def read_flow(ds: xr.Dataset) -> Flow:
    """The one flow that a Dataset is or carries. Several are refused."""
    model, states = read_flows(ds)
    if len(states.block) != 1:
        sizes = states.rows.sizes
        longest = max(sizes, key=lambda dim: sizes[dim])
        raise InputError(
            f"this needs one flow and the Dataset has {sizes[longest]} along {longest!r}; select "
            f"one with .isel({longest}=0), or on the command line with --select {longest}=LABEL"
        )
    if is_flow(ds, model):
        warn_of_idle_fields(model, ds, states.block[0])
    labels = without_result_labels(states.rows.squeeze()).coords.variables
    return Flow(model.starting_from(states.block[0]), dict(labels))


def read_flows(ds: xr.Dataset) -> tuple[FullModel, States]:
    """The model of a Dataset, and its basic states, which may run over dates or members."""
    model = read_model(ds)
    reader = _own_states if is_flow(ds, model) else _carried_states
    states = reader(ds, model)
    return model, States(
        states.block, upgraded_labels(states.rows, Clock(model), format_version(ds))
    )


def about_mean(model: FullModel, flows: States) -> FullModel:
    """The model about the mean of some flows, for work in which one state serves for them all."""
    if not len(flows.block):
        return model
    return model.starting_from(flows.block.mean(axis=0))


def about_forecast(model: FullModel, lead: float) -> FullModel:
    """The model about its own basic state at a later time."""
    if not lead:
        return model
    return model.starting_from(model.forecast(model.state[None], [lead])[0, 0])


def without_result_labels(rows: xr.DataArray) -> xr.DataArray:
    """The labels of flows, less those that they picked up from a result that carried them."""
    scalar_labels = [name for name in _LABELS_OF_RESULTS if name not in rows.dims]
    return rows.drop_vars(scalar_labels, errors="ignore")


def _own_states(flow: xr.Dataset, model: FullModel) -> States:
    # In `flow - perturbation` both sides had the orography, so none is left.
    if is_whole(flow, model) and not np.all(flow.get(COPIES, 1)):
        raise InputError(
            f"subtracting has cancelled this flow's {listed(model.constants)}; use "
            "flow.sv.forecast('0h', -perturbation) instead"
        )
    return read_states(model, flow, "the flow")


def _carried_states(result: xr.Dataset, model: FullModel) -> States:
    names = [name + BASIC_SUFFIX for name in model.variables]
    basic_fields = xr.Dataset({name: without_copies(result[name]) for name in names})
    states = read_states(model, basic_fields, "the flow", BASIC_SUFFIX)
    if not _is_unchanged(result, states):
        raise InputError(
            f"{names[0]!r} is not the flow that this result was computed on, perhaps because "
            "arithmetic on the whole Dataset changed it; call the method on the flow itself"
        )
    return states


def _is_unchanged(result: xr.Dataset, flows: States) -> bool:
    """Whether the flows that a result carries still have the size that the result recorded."""
    squares = xr.Variable(flows.rows.dims, squared_lengths(flows.block).reshape(flows.rows.shape))

    # Arithmetic leaves an attribute alone, so the attribute is the first witness.
    recorded_size = result.variables[MODEL].attrs.get(BASIC_STATE_SIZE)
    if recorded_size is None:
        return True
    if np.allclose(squares, recorded_size**2, rtol=_SIZE_TOLERANCE, atol=0):
        return True

    # `concat` keeps the attribute of the first result only, but it keeps a variable for each.
    # Scaling a result by c scales this variable by c and the true square by c², so it still shows.
    if BASIC_SQUARE not in result:
        return False
    miss = abs(squares - result.variables[BASIC_SQUARE])
    return bool((miss < _SIZE_TOLERANCE * squares).all())
