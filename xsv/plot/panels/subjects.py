"""The subject of a panel: what it shows, before a level or a projection is chosen."""

from __future__ import annotations

from collections.abc import Collection, Sequence
from dataclasses import dataclass, replace
from itertools import compress
from typing import Any

import numpy as np
import xarray as xr

from xsv.errors import InputError
from xsv.labelled.conventions.arguments import listed
from xsv.labelled.conventions.times import Clock
from xsv.labelled.flow.flow import Flow, read_flow
from xsv.labelled.kinds import is_vector_set
from xsv.labelled.optimals.kinds import KINDS
from xsv.labelled.optimals.vector_set import VectorSet
from xsv.labelled.optimals.vectors import read_vectors
from xsv.linalg.operators import Array
from xsv.methods.targeting.sensitivity import per_area, sensitivity_map
from xsv.models.capabilities import FullModel
from xsv.plot.canvas.style import units
from xsv.plot.panels.labels import valid_words
from xsv.plot.panels.snapshots import Snapshot
from xsv.plot.panels.usual_names import renamed, renaming_of_model, with_renamed_dims


@dataclass(frozen=True, eq=False)
class Subject:
    """What one panel shows. Its arrays and regions have the usual names for their axes.

    Attributes
    ----------
    heading, notes
        The start of the title, such as "SV 1, initial", and the remarks that end it.
    snapshot
        The basic state to contour, and the states to shade.
    array
        A ready-made field to shade, in place of the snapshot's states.
    regions
        The weights of the verification regions to outline.
    measure
        What follows the field's name on the colour bar, such as "as a standard deviation".
    has_own_title
        Whether the heading says enough, so that the title does not name the shaded field.
    """

    heading: str
    notes: tuple[str, ...]
    snapshot: Snapshot | None = None
    array: xr.DataArray | None = None
    regions: tuple[xr.Variable, ...] = ()
    measure: str = ""
    has_own_title: bool = False


def flow_subject(flow: Flow, regions: tuple[xr.Variable, ...] = ()) -> Subject:
    """A backdrop: a basic state to contour, and nothing to shade."""
    notes = valid_words(flow.labels, Clock(flow.model), 0.0)
    return Subject("", notes, Snapshot(flow.model, flow.model.state), regions=regions)


def backdrop(result: xr.Dataset) -> Subject:
    """The basic state of any result, with the regions of its vectors if it has vectors."""
    return flow_subject(read_flow(result), regions_of_result(result))


def vector_subject(
    vectors: VectorSet, row: int, state: Array, lead: float, basic: Array | None
) -> Subject:
    """The vector in one row of a set, which after a lead time has become the given state."""
    clock = Clock(vectors.model)
    initial_norm = vectors.columns["amplitude"][row] if "amplitude" in vectors.columns else 1
    growth = f"σ = {_singular_value_words(vectors, row)} over {clock.words(vectors.times[row])}"
    return Subject(
        heading=evolved_heading(vectors, row, lead) if lead else _initial_heading(vectors, row),
        notes=(*valid_words(vectors.flow.labels, clock, lead), growth),
        snapshot=Snapshot(vectors.model, basic, state[None]),
        regions=regions_of(vectors, row),
        measure=f"for an initial norm of {initial_norm:g}",
    )


def initial_subject(vectors: VectorSet, row: int) -> Subject:
    """The vector in one row of a set at time zero, over its basic state."""
    return vector_subject(vectors, row, vectors.initial[row], 0.0, vectors.model.state)


def sensitivity_subject(svs: xr.Dataset, vectors: VectorSet, dims: Collection[str]) -> Subject:
    """The sensitivity per unit area along some dimensions, as a share of its maximum.

    The vectors are those of the Dataset `svs`, already read.
    """
    renaming = renaming_of_model(vectors.model)
    model_names = {usual_name: name for name, usual_name in renaming.items()}
    by_cell = sensitivity_map(svs, [model_names.get(dim, dim) for dim in dims])
    sensitivity = renamed(per_area(vectors, by_cell), renaming)
    share = sensitivity / sensitivity.max()

    subject = flow_subject(vectors.flow, regions_of(vectors))
    leading_value = _singular_value_words(vectors, int(vectors.values.argmax()))
    return replace(
        subject,
        heading=f"{Clock(vectors.model).words(vectors.verification_time)} forecast",
        notes=(*subject.notes, f"{count_words(vectors)}, σ₁ = {leading_value}"),
        array=share.assign_attrs(long_name="sensitivity over its maximum", units="1"),
    )


def vector_rows(vectors: VectorSet, sv: Any, default_count: int) -> list[int]:
    """The rows of a set that hold the vectors with some numbers; by default the first few rows."""
    numbers = vectors.sv.values.tolist()
    wanted = numbers[:default_count] if sv is None else np.ravel(sv).tolist()
    if not wanted or not set(wanted) <= set(numbers):
        raise InputError(f"cannot draw sv={wanted}: the set has {listed(numbers)}")
    return [numbers.index(number) for number in wanted]


def basic_states_after(model: FullModel, leads: Sequence[float]) -> list[Array | None]:
    """The basic state after each of some lead times, or None where the model cannot say."""
    if not any(leads) or model.traits.is_linear:
        return [model.state] * len(leads)
    if not model.traits.has_forecast:
        return [None if lead else model.state for lead in leads]
    times, time_index = np.unique(leads, return_inverse=True)
    forecast = model.forecast(model.state[None], times.tolist())  # (time, state, element)
    return list(forecast[time_index, 0])


def regions_of(vectors: VectorSet, row: int | None = None) -> tuple[xr.Variable, ...]:
    """The verification regions of a whole set, or those that count for the vector in one row."""
    criteria = list(vectors.criteria)
    if row is not None:
        criteria = list(compress(criteria, vectors.weights[row]))
    renaming = renaming_of_model(vectors.model)
    regions = [criterion.region for criterion in criteria if criterion.region is not None]
    return tuple(with_renamed_dims(region, renaming) for region in regions)


def regions_of_result(result: xr.Dataset) -> tuple[xr.Variable, ...]:
    """The verification regions of any result. Only a set of vectors has any."""
    if not is_vector_set(result):
        return ()
    return regions_of(read_vectors(result, any_kind=True))


def count_words(vectors: VectorSet) -> str:
    """How many vectors a set has, such as "10 SVs"."""
    return f"{len(vectors)} {KINDS[vectors.kind].short}s"


def evolved_heading(vectors: VectorSet, row: int, lead: float) -> str:
    """The heading of a vector after a lead time, such as "SV 1 after 48 h"."""
    return f"{_vector_name(vectors, row)} after {Clock(vectors.model).words(lead)}"


def _initial_heading(vectors: VectorSet, row: int) -> str:
    # A forcing or a pattern of noise acts throughout the forecast, and so is not called initial.
    if KINDS[vectors.kind].initial != "initial":
        return _vector_name(vectors, row)
    return f"{_vector_name(vectors, row)}, initial"


def _vector_name(vectors: VectorSet, row: int) -> str:
    return f"{KINDS[vectors.kind].short} {vectors.sv.values[row]}"


def _singular_value_words(vectors: VectorSet, row: int) -> str:
    return f"{vectors.values[row]:#.4g} {units({'units': vectors.units})}".rstrip()
