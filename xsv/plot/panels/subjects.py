"""What the panels of a map or a section show, for each kind of result."""

from __future__ import annotations

from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass, replace
from itertools import compress, product
from typing import Any

import numpy as np
import xarray as xr

from xsv.errors import InputError
from xsv.labelled.conventions.arguments import listed, one_of
from xsv.labelled.conventions.dates import START
from xsv.labelled.conventions.records import ELAPSED, MODEL
from xsv.labelled.conventions.times import Clock
from xsv.labelled.flow.flow import is_flow, is_whole, read_flow, read_flows
from xsv.labelled.flow.restoring import read_model
from xsv.labelled.flow.states import Labelled, States, read_states
from xsv.labelled.kinds import is_vector_set
from xsv.labelled.optimals.kinds import KINDS
from xsv.labelled.optimals.vector_set import VectorSet
from xsv.labelled.optimals.vectors import read_vectors
from xsv.labelled.space import geometry
from xsv.labelled.space.grid import model_axes
from xsv.linalg.operators import Array
from xsv.methods.dynamics.inputs import read_perturbations
from xsv.methods.targeting.sensitivity import per_area, sensitivity_map
from xsv.models.capabilities import FullModel
from xsv.plot.canvas.labels import choices, label_words, valid_words
from xsv.plot.canvas.style import units
from xsv.plot.panels.snapshots import Snapshot
from xsv.plot.panels.usual_names import (
    Renaming,
    renaming_of_data,
    renaming_of_model,
    with_renamed_dims,
    with_usual_names,
)

WHEN = ("initial", "evolved")


@dataclass(frozen=True, eq=False)
class Subject:
    """One panel: a field of a `snapshot`, or else an `array` over the snapshot's basic state.

    `measure` follows the field's name on the colour bar.
    """

    heading: str
    notes: tuple[str, ...]
    snapshot: Snapshot | None = None
    array: xr.DataArray | None = None
    regions: tuple[xr.Variable, ...] = ()
    measure: str = ""
    has_own_title: bool = False


@dataclass(frozen=True)
class Request:
    """The options that choose the panels. `dims` are those that a panel may show or cut."""

    dims: tuple[str, ...]
    field: str | xr.DataArray | None
    when: str | None
    perturbation: Labelled | None
    selection: Mapping[str, Any]
    is_map: bool = True


def subjects(data: Labelled, request: Request) -> list[list[Subject]]:
    """The panels, by row."""
    if not isinstance(data, xr.Dataset | xr.DataArray):
        raise InputError(f"cannot draw a {type(data).__name__}; give a DataArray or a result")
    field, has_flow = request.field, carries_flow(data)
    is_vectors = is_vector_set(data) and request.perturbation is None
    is_derived = is_vectors and isinstance(field, str) and field == "sensitivity"
    array = None if is_derived else _array(data, field, has_flow)
    if request.when is not None and (not is_vectors or is_derived or array is not None):
        raise InputError("when= applies only to the fields of singular vectors")
    if request.perturbation is not None and (array is not None or not has_flow):
        raise InputError("perturbation= needs a flow, and one of its model's fields")
    if array is not None:
        return [
            [each]
            for each in _of_array(with_usual_names(array), data if has_flow else None, request)
        ]
    assert isinstance(data, xr.Dataset)
    if is_derived:
        return [[_sensitivity(one, request)] for one in _parts(data, request, ("sv",), data)]
    if is_vectors:
        sets = _parts(data, request, ("sv",), data, also=("sv",))
        return [row for one in sets for row in _of_vectors(one, request)]
    return [[each] for each in _of_states(data, request)]


def carries_flow(data: Labelled) -> bool:
    """Whether something is a flow, or a result with one in it."""
    if not isinstance(data, xr.Dataset) or MODEL not in data.variables:
        return False
    names = read_model(data).variables
    return all(name in data for name in names) or all(f"{name}_basic" in data for name in names)


def renaming_for(data: Any, field: Any) -> Renaming:
    """How the axes of what a figure was given are renamed, and so the options that name them."""
    if isinstance(field, xr.DataArray):
        return renaming_of_data(field)
    if carries_flow(data):
        return renaming_of_model(read_model(data))
    if isinstance(data, xr.Dataset | xr.DataArray):
        return renaming_of_data(data)
    return {}


def backdrop(ds: xr.Dataset) -> Subject:
    """Just the basic state of a result, and the region of its vectors."""
    flow = read_flow(ds)
    regions = _regions(read_vectors(ds, any_kind=True)) if is_vector_set(ds) else ()
    notes = valid_words(flow.labels, Clock(flow.model), 0.0)
    return Subject("", notes, Snapshot(flow.model, flow.model.state), regions=regions)


def vector_rows(vectors: VectorSet, sv: Any, most: int) -> list[int]:
    """Where some numbered vectors are in a set; by default the first, up to `most`."""
    numbers = vectors.sv.values.tolist()
    wanted = numbers[:most] if sv is None else np.ravel(sv).tolist()
    if not wanted or not set(wanted) <= set(numbers):
        raise InputError(f"cannot draw sv={wanted}: the set has {listed(numbers)}")
    return [numbers.index(number) for number in wanted]


def initial_words(vectors: VectorSet) -> str:
    """What a title adds for the first of a vector's two fields."""
    return ", initial" if KINDS[vectors.kind].initial == "initial" else ""


def vector_subject(
    vectors: VectorSet, row: int, state: Array, lead: float, basic: Array | None
) -> Subject:
    """One vector at one time."""
    clock = Clock(vectors.model)
    stage = f" after {clock.words(lead)}" if lead else initial_words(vectors)
    size = vectors.columns.get("amplitude", np.ones(len(vectors)))[row]
    growth = f"σ = {_value(vectors, row)} over {clock.words(vectors.times[row])}"
    return Subject(
        f"{KINDS[vectors.kind].short} {vectors.sv.values[row]}{stage}",
        (*valid_words(vectors.flow.labels, clock, lead), growth),
        Snapshot(vectors.model, basic, state[None]),
        regions=_regions(vectors, row),
        measure=f"for an initial norm of {size:g}",
    )


def basics_after(model: FullModel, leads: Sequence[float]) -> list[Array | None]:
    """The basic state at later times; None where the model cannot say."""
    if not any(leads) or model.traits.is_linear:
        return [model.state] * len(leads)
    if not model.traits.has_forecast:
        return [None if lead else model.state for lead in leads]
    times, which = np.unique(leads, return_inverse=True)
    return list(model.forecast(model.state[None], times.tolist())[which, 0])


def _value(vectors: VectorSet, row: int) -> str:
    return f"{vectors.values[row]:#.4g} {units({'units': vectors.units})}".rstrip()


def _regions(vectors: VectorSet, row: int | None = None) -> tuple[xr.Variable, ...]:
    used = vectors.criteria if row is None else compress(vectors.criteria, vectors.weights[row])
    renaming = renaming_of_model(vectors.model)
    return tuple(
        with_renamed_dims(each.region, renaming) for each in used if each.region is not None
    )


def _array(data: Labelled, field: Any, has_flow: bool) -> xr.DataArray | None:
    """The array that is asked for as it stands, if it is not a field of the model."""
    if isinstance(data, xr.DataArray):
        if field is not None:
            raise InputError("field= chooses from a Dataset; a DataArray is drawn as it is")
        return data
    if isinstance(field, xr.DataArray):
        return field
    gridded = [str(name) for name, each in data.items() if each.ndim > 1]
    if has_flow:
        model = read_model(data)
        has_states = is_vector_set(data) or all(name in data for name in model.variables)
        is_own = field not in gridded or field in model.fields
        if is_own and (has_states or field is not None):
            return data["sensitivity"] if field == "sensitivity" and not has_states else None
        gridded = [name for name in gridded if not name.endswith("_basic")] or gridded
    if not gridded:
        raise InputError("this Dataset has no field to draw; try .sv.plot(), or give its flow")
    # A result's first field is its main one, and anything else must be chosen from.
    usual = gridded[0] if len(gridded) == 1 or "xsv" in data.attrs.get("source", "")[:3] else None
    usual = "standard_deviation" if "standard_deviation" in gridded else usual
    return data[one_of(field or usual, "field", gridded)]


def _parts(
    data: Any, request: Request, kept: tuple[str, ...], ds: Any = None, also: tuple[str, ...] = ()
) -> Iterator[Any]:
    """One selection for each panel along the dimensions that are not `kept` or shown."""
    shown = {*kept, *request.dims}
    dims = [str(dim) for dim in data.dims if dim not in shown]
    if ds is not None:  # a result has dimensions, such as those of its covariance, that stay
        model = read_model(ds)
        first = model.variables[0]
        main = next(data[n] for n in (f"{first}_initial", first, f"{first}_basic") if n in data)
        dims = [dim for dim in dims if dim in main.dims and dim not in model_axes(model)]
        shown |= set(model_axes(model))
    known = {*dims, *also, *shown} - set(kept) | set(also)
    for name, wanted in request.selection.items():
        if name not in known:
            if name not in data.coords or data[name].ndim:
                raise InputError(
                    f"there is no dimension {name!r} to select along, only {listed(sorted(dims))}"
                )
            choices(data[name].expand_dims(name), wanted)
    picks = [choices(data[dim], request.selection.get(dim)) for dim in dims]
    for chosen in product(*picks):
        part = data.isel(dict(zip(dims, chosen, strict=True)))
        yield part.assign_attrs(chosen_along=dims)


def _chosen(part: Labelled) -> list[str]:
    """Words for the labels that tell a panel from the others, dates and levels aside."""
    names = dict.fromkeys([*part.attrs["chosen_along"], "sv", "realization"])
    scalars = [part[name] for name in names if name in part.coords and not part[name].ndim]
    return [label_words(each) for each in scalars if each.name not in ("time", "lead_time")]


def _of_vectors(svs: xr.Dataset, request: Request) -> Iterator[list[Subject]]:
    vectors = read_vectors(svs, any_kind=True)
    stages = WHEN if request.when in (None, "both") else [one_of(request.when, "when", WHEN)]
    rows = vector_rows(vectors, request.selection.get("sv"), 1)
    later = basics_after(vectors.model, (vectors.times[rows] * ("evolved" in stages)).tolist())
    for row, basic in zip(rows, later, strict=True):
        states = {
            "initial": (vectors.initial[row], 0.0, vectors.model.state),
            "evolved": (vectors.evolved[row], vectors.times[row], basic),
        }
        yield [vector_subject(vectors, row, *states[stage]) for stage in stages]


def _sensitivity(svs: xr.Dataset, request: Request) -> Subject:
    vectors = read_vectors(svs, any_kind=True)
    renaming = renaming_of_model(vectors.model)
    dims = [dim for dim in model_axes(vectors.model) if renaming.get(dim, dim) in request.dims]
    if request.is_map:
        dims = [axis.name for axis in geometry.horizontal(vectors.model)]
    shown = per_area(vectors, sensitivity_map(svs, dims))
    attrs = {"long_name": "sensitivity over its maximum", "units": "1"}
    subject, time = backdrop(svs), Clock(vectors.model).words(vectors.verification_time)
    notes = (
        *subject.notes,
        f"{len(vectors)} {KINDS[vectors.kind].short}s, σ₁ = "
        f"{_value(vectors, int(vectors.values.argmax()))}",
    )
    array = with_usual_names(shown / shown.max()).assign_attrs(attrs)
    return replace(subject, heading=f"{time} forecast", notes=notes, array=array)


def _of_array(array: xr.DataArray, ds: Any, request: Request) -> Iterator[Subject]:
    under = backdrop(ds) if ds is not None and not read_flows(ds)[1].rows.ndim else Subject("", ())
    for part in _parts(array, request, ()):
        subject, lead = under, 0.0
        is_evolved = str(part.name).endswith("_evolved") and "optimisation_time" in part.coords
        if is_evolved and part["optimisation_time"].dtype.kind == "m":
            lead = float(part["optimisation_time"] / np.timedelta64(1, "s"))
        if lead and under.snapshot is not None:
            model = under.snapshot.model
            subject = replace(under, snapshot=Snapshot(model, basics_after(model, [lead])[0]))
        notes = valid_words(part.coords.variables, None, lead) or subject.notes
        yield replace(subject, heading=", ".join(_chosen(part)), notes=notes, array=part)


def _of_states(ds: xr.Dataset, request: Request) -> Iterator[Subject]:
    """A flow, perturbations, or the spread of either along `realization`."""
    model, given = read_model(ds), request.perturbation
    clock = Clock(model)
    if given is not None:
        if isinstance(given, xr.DataArray):
            given = given.to_dataset(name=model.variables[0])
        states = read_perturbations(read_flow(ds).model, given)
        given = states.dataset(model, model.variables).assign_attrs(given.attrs)
        source = read_flow(ds).result(given, given.attrs.get("title", "Perturbation"))
        source.attrs[ELAPSED] = given.attrs.get(ELAPSED, 0.0)
    else:
        source = ds
    regions = _regions(read_vectors(ds, any_kind=True)) if is_vector_set(ds) else ()
    kept = () if "realization" in request.selection else ("realization",)
    for part in _parts(source, request, kept, source):
        lead, basic = 0.0, None
        if all(name in part for name in model.variables):
            states = read_states(model, part, "the fields")
        else:
            states = States.single(read_flow(part).model.state)
        whole = is_whole(part, model) or not all(name in part for name in model.variables)
        if whole:
            basic = states.block.mean(axis=0)
        elif not is_flow(part, model):
            is_own = "lead_time" in source.dims or START not in part.coords
            lead = float(clock.elapsed(part) if is_own else 0.0) + part.attrs.get(ELAPSED, 0.0)
            basic = basics_after(read_flow(part).model, [lead])[0]
        count = len(states.block)
        kind = source.attrs.get("title", "Flow") if whole or basic is not None else "Difference"
        heading = [f"Spread of {count} members" if count > 1 else kind, *_chosen(part)]
        age = lead or float(clock.elapsed(part))
        notes = valid_words(part.coords.variables, clock, lead)
        yield Subject(
            ", ".join(heading),
            (*notes, f"after {clock.words(age)}") if age else notes,
            Snapshot(model, basic, states.block, whole),
            regions=regions,
            measure="as a standard deviation" * (count > 1),
        )
