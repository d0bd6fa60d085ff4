"""Which panels a map or a section has, for each kind of result that it may be given."""

from __future__ import annotations

from collections.abc import Collection, Iterator, Mapping
from dataclasses import dataclass, replace
from itertools import product
from typing import Any, NamedTuple

import numpy as np
import xarray as xr

from xsv.errors import InputError
from xsv.labelled.conventions.arguments import listed, one_of
from xsv.labelled.conventions.dates import (
    START,
    age,
    is_stamped,
    lead_of_flow,
    without_single_dates,
)
from xsv.labelled.conventions.records import ELAPSED, MODEL
from xsv.labelled.conventions.times import Clock
from xsv.labelled.flow.belonging import AS_EITHER, leads_after, read_as
from xsv.labelled.flow.flow import BASIC_SUFFIX, is_flow, is_whole, read_flow, read_flows
from xsv.labelled.flow.restoring import read_model
from xsv.labelled.flow.states import Labelled, States
from xsv.labelled.kinds import Kind, is_vector_set, kind_of
from xsv.labelled.optimals.vectors import read_vectors
from xsv.labelled.space import geometry
from xsv.labelled.space.grid import model_axes
from xsv.methods.dynamics.inputs import read_perturbations
from xsv.models.capabilities import FullModel
from xsv.plot.panels.labels import chosen_indices, label_words, valid_words
from xsv.plot.panels.snapshots import Snapshot
from xsv.plot.panels.subjects import (
    Subject,
    backdrop,
    basic_states_after,
    initial_subject,
    regions_of_result,
    sensitivity_subject,
    vector_rows,
    vector_subject,
)
from xsv.plot.panels.usual_names import (
    Renaming,
    renaming_of_data,
    renaming_of_model,
    usual_axes,
    with_usual_names,
)

_STAGES = ("initial", "evolved")


@dataclass(frozen=True)
class Request:
    """The user's options that choose the panels of a map or a section.

    `spatial_dims` are the dimensions that a panel shows or cuts through. Along any other
    dimension, each label that is selected gets a panel of its own.
    """

    spatial_dims: tuple[str, ...]
    field: str | xr.DataArray | None
    when: str | None
    perturbation: Labelled | None
    selection: Mapping[str, Any]
    is_map: bool = True


class _Part(NamedTuple):
    """The data of one panel, and the dimensions along which it was picked out."""

    data: Any
    picked_along: list[str]


def renaming_for(data: Any, field: Any) -> Renaming:
    """How the axes of what a figure was given are renamed, and so the options that name them."""
    if isinstance(field, xr.DataArray):
        return renaming_of_data(field)
    if _carries_flow(data):
        return renaming_of_model(read_model(data))
    if isinstance(data, xr.Dataset | xr.DataArray):
        return renaming_of_data(data)
    return {}


def rows_of_subjects(data: Labelled, request: Request) -> list[list[Subject]]:
    """The subjects of the panels, row by row. Only a vector has two in a row."""
    if not isinstance(data, xr.Dataset | xr.DataArray):
        raise InputError(f"cannot draw a {type(data).__name__}; give a DataArray or a result")
    has_flow = _carries_flow(data)
    shows_vectors = is_vector_set(data) and request.perturbation is None
    shows_sensitivity = (
        shows_vectors and isinstance(request.field, str) and request.field == "sensitivity"
    )
    array = None if shows_sensitivity else _ready_made_array(data, request.field, has_flow)

    if request.when is not None and (not shows_vectors or shows_sensitivity or array is not None):
        raise InputError("when= applies only to the fields of singular vectors")
    if request.perturbation is not None and (array is not None or not has_flow):
        raise InputError("perturbation= needs a flow, and one of its model's fields")

    if array is not None:
        background = _background_of_array(data) if has_flow else Subject("", ())
        return [[subject] for subject in _array_subjects(array, background, request)]
    assert isinstance(data, xr.Dataset)
    if shows_sensitivity:
        return [[subject] for subject in _sensitivity_subjects(data, request)]
    if shows_vectors:
        return list(_vector_subjects(data, request))
    return [[subject] for subject in _state_subjects(data, request)]


def _carries_flow(data: Any) -> bool:
    """Whether something is a flow, or a result with a flow in it."""
    if not isinstance(data, xr.Dataset) or MODEL not in data.variables:
        return False
    model = read_model(data)
    return _has_states(data, model) or not is_flow(data, model)


def _has_states(ds: xr.Dataset, model: FullModel) -> bool:
    """Whether a Dataset holds the model's variables, as flows and perturbations do."""
    return all(name in ds for name in model.variables)


# Ready-made arrays


def _ready_made_array(data: Labelled, field: Any, has_flow: bool) -> xr.DataArray | None:
    """The array to draw as it stands, or None if the field is to be computed by the model."""
    if isinstance(data, xr.DataArray):
        if field is not None:
            raise InputError("field= chooses from a Dataset; a DataArray is drawn as it is")
        return data
    if isinstance(field, xr.DataArray):
        return field

    gridded = [str(name) for name, variable in data.items() if variable.ndim > 1]
    if has_flow:
        model = read_model(data)
        has_states = is_vector_set(data) or _has_states(data, model)
        is_stored = field in gridded and field not in model.fields
        if field == "sensitivity" and "sensitivity" in data and not has_states:
            return data["sensitivity"]
        if not is_stored and (has_states or field is not None):
            return None
        # The flow that a result carries is drawn only if the result has no field of its own.
        gridded = [name for name in gridded if not name.endswith(BASIC_SUFFIX)] or gridded
    if not gridded:
        raise InputError("this Dataset has no field to draw; try .sv.plot(), or give its flow")
    return data[one_of(field or _main_field(data, gridded), "field", gridded)]


def _main_field(ds: xr.Dataset, gridded: list[str]) -> str | None:
    """Which of its gridded variables a Dataset shows by default; None if the user must choose."""
    if "standard_deviation" in gridded:
        return "standard_deviation"
    # The results of xsv have their main field first. Other Datasets are in no such order.
    if len(gridded) == 1 or kind_of(ds) is not Kind.FOREIGN:
        return gridded[0]
    return None


def _background_of_array(result: Any) -> Subject:
    """What an array is drawn over: the flow of its result, unless that has several flows."""
    _, flows = read_flows(result)
    return Subject("", ()) if flows.rows.ndim else backdrop(result)


def _array_subjects(
    array: xr.DataArray, background: Subject, request: Request
) -> Iterator[Subject]:
    array = with_usual_names(array)
    dims = [str(dim) for dim in array.dims if dim not in request.spatial_dims]
    for part in _parts(array, dims, request.selection, request.spatial_dims):
        lead = _lead_of_array(part.data)
        snapshot = background.snapshot
        if lead and snapshot is not None:
            (basic,) = basic_states_after(snapshot.model, [lead])
            snapshot = Snapshot(snapshot.model, basic)
        yield replace(
            background,
            heading=", ".join(_distinguishing_words(part)),
            notes=valid_words(part.data.coords.variables, None, lead) or background.notes,
            snapshot=snapshot,
            array=part.data,
        )


def _lead_of_array(array: xr.DataArray) -> float:
    """How many seconds after its date an array is valid: zero, but for an evolved vector."""
    time = array.coords.get("optimisation_time")
    if str(array.name).endswith("_evolved") and time is not None and time.dtype.kind == "m":
        return float(time / np.timedelta64(1, "s"))
    return 0.0


# Sets of vectors


def _vector_subjects(svs: xr.Dataset, request: Request) -> Iterator[list[Subject]]:
    """For each vector that is asked for, its initial and its evolved structure."""
    selection = dict(request.selection)
    numbers = selection.pop("sv", None)
    for part in _parts_of_result(svs, replace(request, selection=selection), unsplit=["sv"]):
        vectors = read_vectors(part.data, any_kind=True)
        stages: Collection[str] = _STAGES
        if request.when not in (None, "both"):
            stages = [one_of(request.when, "when", _STAGES)]
        rows = vector_rows(vectors, numbers, default_count=1)

        panels: list[list[Subject]] = [[] for _ in rows]
        if "initial" in stages:
            for subjects, row in zip(panels, rows, strict=True):
                subjects.append(initial_subject(vectors, row))
        if "evolved" in stages:
            basics = basic_states_after(vectors.model, vectors.times[rows].tolist())
            for subjects, row, basic in zip(panels, rows, basics, strict=True):
                state, lead = vectors.evolved[row], vectors.times[row]
                subjects.append(vector_subject(vectors, row, state, lead, basic))
        yield from panels


def _sensitivity_subjects(svs: xr.Dataset, request: Request) -> Iterator[Subject]:
    for part in _parts_of_result(svs, request, unsplit=["sv"]):
        vectors = read_vectors(part.data, any_kind=True)
        if request.is_map:
            dims = [axis.name for axis in geometry.horizontal(vectors.model)]
        else:
            dims = [dim for dim in usual_axes(vectors.model) if dim in request.spatial_dims]
        yield sensitivity_subject(part.data, vectors, dims)


# Flows and perturbations


def _state_subjects(ds: xr.Dataset, request: Request) -> Iterator[Subject]:
    """A flow or perturbations, or the spread of either along `realization`."""
    model = read_model(ds)
    states = ds
    if request.perturbation is not None:
        states = _as_result(request.perturbation, ds, model)
    regions = regions_of_result(ds)
    unsplit = [] if "realization" in request.selection else ["realization"]
    for part in _parts_of_result(states, request, unsplit):
        subject = _state_subject(part, model, has_lead_times="lead_time" in states.dims)
        yield replace(subject, regions=regions)


def _as_result(perturbation: Labelled, ds: xr.Dataset, model: FullModel) -> xr.Dataset:
    """A user's `perturbation=` as a result that carries the flow of a Dataset."""
    if isinstance(perturbation, xr.DataArray):
        perturbation = perturbation.to_dataset(name=model.variables[0])
    flow, attrs = read_flow(ds), perturbation.attrs
    states = read_perturbations(flow.model, perturbation)
    title = attrs.get("title", "Perturbation")
    if "lead_time" in states.rows.dims:
        return flow.result(states.dataset(model, model.variables), title)
    lead = leads_after(ds, model, perturbation, states).max(initial=0)
    undated = States(states.block, without_single_dates(states.rows))
    return flow.evolved(undated.dataset(model, model.variables), title, lead)


def _state_subject(part: _Part, model: FullModel, *, has_lead_times: bool) -> Subject:
    """The states of one panel, over the basic state of their time."""
    ds, clock = part.data, Clock(model)
    if _has_states(ds, model):
        states = read_as(AS_EITHER, model, ds, "the field").block
        are_whole = is_whole(ds, model)
    else:  # a result with no states of its own shows the flow that it carries
        states = read_flow(ds).model.state[None]
        are_whole = True

    lead = 0.0  # how long after the flow that they carry the states are valid
    if are_whole:
        basic = states.mean(axis=0)
    elif is_flow(ds, model):  # one flow less another, which has no basic state
        basic = None
    else:
        # Beside a start date, a single lead time is that of the flow, and not of the perturbation.
        if has_lead_times or START not in ds.coords:
            lead = float(clock.elapsed(ds))
        lead += ds.attrs.get(ELAPSED, 0.0)
        if is_stamped(ds) and not has_lead_times:
            lead = float(age(ds, ds[model.variables[0]], clock).max()) - lead_of_flow(ds, clock)
        (basic,) = basic_states_after(read_flow(ds).model, [lead])

    if len(states) > 1:
        name = f"Spread of {len(states)} members"
    elif basic is None:
        name = "Difference"
    else:
        name = ds.attrs.get("title", "Flow")
    notes = valid_words(ds.coords.variables, clock, lead)
    if shown_lead := lead or float(clock.elapsed(ds)):
        notes = (*notes, f"after {clock.words(shown_lead)}")
    return Subject(
        heading=", ".join([name, *_distinguishing_words(part)]),
        notes=notes,
        snapshot=Snapshot(model, basic, states, are_whole),
        measure="as a standard deviation" if len(states) > 1 else "",
    )


# Splitting data into panels


def _parts_of_result(result: xr.Dataset, request: Request, unsplit: list[str]) -> Iterator[_Part]:
    """The part of a result for each panel. Each keeps the whole of the `unsplit` dimensions."""
    model = read_model(result)
    spatial_dims = {*request.spatial_dims, *model_axes(model)}
    # Only the dimensions of the fields give panels, and not others such as those of a covariance.
    first = model.variables[0]
    field_names = (f"{first}_initial", first, first + BASIC_SUFFIX)
    field = next(result[name] for name in field_names if name in result)
    dims = [
        str(dim)
        for dim in result.dims
        if dim in field.dims and dim not in spatial_dims and dim not in unsplit
    ]
    return _parts(result, dims, request.selection, spatial_dims)


def _parts(
    data: Labelled, dims: list[str], selection: Mapping[str, Any], spatial_dims: Collection[str]
) -> Iterator[_Part]:
    """One part of the data for each combination of the labels selected along some dimensions."""
    for name, wanted in selection.items():
        if name in dims or name in spatial_dims:
            continue
        if name not in data.coords or data[name].ndim:
            raise InputError(
                f"there is no dimension {name!r} to select along, only {listed(sorted(dims))}"
            )
        # The data has a single label of this name. Check that it is the one asked for.
        chosen_indices(data[name].expand_dims(name), wanted)
    indices = [chosen_indices(data[dim], selection.get(dim)) for dim in dims]
    for combination in product(*indices):
        yield _Part(data.isel(dict(zip(dims, combination, strict=True))), dims)


def _distinguishing_words(part: _Part) -> list[str]:
    """The labels that tell a panel from the others, in words. Times are left to the notes."""
    words = []
    for name in dict.fromkeys([*part.picked_along, "sv", "realization"]):
        is_single_label = name in part.data.coords and not part.data[name].ndim
        if is_single_label and name not in ("time", "lead_time"):
            words.append(label_words(part.data[name]))
    return words
