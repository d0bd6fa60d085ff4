"""Writing a `VectorSet` as the Dataset that a user receives.

Besides the vectors, the Dataset carries their flow, norms and regions. So `read_vectors` can
rebuild the whole set from it, even after it has been saved to a file.

A *criterion* is a time, a final norm and a region, by which growth is measured. A *column* is an
array with one value for each vector, such as the singular values.
"""

from collections.abc import Sequence

import xarray as xr

from xsv.labelled.conventions.attributes import described, numbered
from xsv.labelled.conventions.records import PROBLEM, record
from xsv.labelled.conventions.times import Clock
from xsv.labelled.flow.states import States
from xsv.labelled.optimals.covariance import Covariance, write_controls
from xsv.labelled.optimals.kinds import KINDS, SINGULAR
from xsv.labelled.optimals.vector_set import COLUMN_ATTRS, VectorSet
from xsv.labelled.space.grid import model_axes
from xsv.models.capabilities import FullModel

LOWER_BOUND = "lower bound on the singular value"
"""The long name of `singular_value` if the search kept to a basis."""

_COLUMNS_THAT_LABEL = ("zonal_wavenumber", "set")
"""The columns that become coordinates. The other columns become data variables."""

_Variables = dict[str, xr.Variable]


def write_vectors(vectors: VectorSet, **attrs: object) -> xr.Dataset:
    """A set as a Dataset, with some more global attributes."""
    variables = _column_variables(vectors)
    coords = {}
    for name in _COLUMNS_THAT_LABEL:
        if name in variables:
            coords[name] = variables.pop(name)
    variables |= _field_variables(vectors)

    coords["optimisation_time"] = _optimisation_time(vectors)
    coords["sv"] = vectors.sv
    final_norms = " ".join(criterion.norm for criterion in vectors.criteria)
    coords |= problem_record(vectors.initial_norm.name, final_norms, vectors.kind)

    # The usual set has one criterion of weight 1, and needs no dimension `criterion`.
    is_weighted = len(vectors.criteria) > 1 or (vectors.weights != 1).any()
    if is_weighted:
        coords |= _criterion_coordinates(vectors)
        variables["criterion_weight"] = xr.Variable(
            ("sv", "criterion"), vectors.weights, described("weight of the criterion")
        )
    regions = [criterion.region for criterion in vectors.criteria]
    if any(region is not None for region in regions):
        region_weights = stacked_regions(vectors.model, regions, "criterion")
        if not is_weighted:
            region_weights = region_weights.isel(criterion=0)
        variables["region_weight"] = region_weights

    ds = xr.Dataset(variables, coords)
    if isinstance(vectors.initial_norm, Covariance):
        # A covariance is never inverted, so inner products need the control vectors themselves.
        ds = ds.merge(write_controls("control", "sv", vectors.control))
        ds = ds.merge(vectors.initial_norm.carried())

    if "residual" in vectors.columns:
        title = KINDS[vectors.kind].title
    else:
        title = "Orthonormal vectors"
    return vectors.flow.result(ds, title, **attrs)


def problem_record(initial_norm: str, final_norm: str, kind: str) -> _Variables:
    """The scalar coordinate that records the norms and the kind of a set.

    `final_norm` has one name for each criterion, separated by spaces. A sweep over norms gives
    "swept" for a name, which refers the reader to the coordinate `norm`.
    """
    settings = {"initial_norm": initial_norm, "final_norm": final_norm}
    if kind != SINGULAR:
        settings["kind"] = kind
    return {PROBLEM: record("the norms of the singular vectors", settings)}


def stacked_regions(
    model: FullModel, regions: Sequence[xr.Variable | None], dim: str
) -> xr.Variable:
    """The weights of some regions along a new dimension. None stands for the whole domain."""
    everywhere = xr.Variable((), 1.0)
    weights = [everywhere if region is None else region for region in regions]

    # The regions are broadcast to the dimensions that any of them has, in the model's order.
    used_dims = {name for weight in weights for name in weight.dims}
    axes = model_axes(model)
    sizes = {name: len(axis.values) for name, axis in axes.items() if name in used_dims}
    values = [weight.set_dims(sizes).values for weight in weights]
    return xr.Variable((dim, *sizes), values, described("weight of the final norm"))


def _column_variables(vectors: VectorSet) -> _Variables:
    """The columns of a set, as variables along `sv`."""
    value_attrs = described(_meaning_of_values(vectors), vectors.units)
    variables = {
        name: xr.Variable("sv", column, COLUMN_ATTRS.get(name, value_attrs))
        for name, column in vectors.columns.items()
    }
    if "amplitude" in variables:
        variables["amplitude"].attrs["units"] = vectors.initial_norm.units
    return variables


def _meaning_of_values(vectors: VectorSet) -> str:
    """The long name of the variable `singular_value`."""
    if "residual" not in vectors.columns:  # the vectors are not optimal
        return "amplification factor"
    if "lower_bound" in vectors.columns:
        return LOWER_BOUND
    return KINDS[vectors.kind].value


def _field_variables(vectors: VectorSet) -> _Variables:
    """The vectors on the model's grid, under names such as `psi_initial` and `psi_evolved`."""
    model = vectors.model
    words = KINDS[vectors.kind]
    variables = {}
    for suffix, block, description in (
        ("_initial", vectors.initial, words.initial),
        ("_evolved", vectors.evolved, words.evolved),
    ):
        states = States.along(block, vectors.sv)
        for name in model.variables:
            variables[name + suffix] = states.variable(model.fields[name], prefix=f"{description} ")
    return variables


def _optimisation_time(vectors: VectorSet) -> xr.Variable:
    """The time of the evolved vectors: a scalar if they share one, and otherwise along `sv`."""
    clock = Clock(vectors.model)
    times = vectors.times
    if len(set(times)) > 1:
        return clock.variable(("sv",), times, "optimisation time")
    shared_time = times[0] if len(vectors) else vectors.criteria[0].time
    return clock.variable((), shared_time, "optimisation time")


def _criterion_coordinates(vectors: VectorSet) -> _Variables:
    """The number and the time of each criterion."""
    clock = Clock(vectors.model)
    times = [criterion.time for criterion in vectors.criteria]
    return {
        "criterion": numbered("criterion", len(times), "criterion number"),
        "criterion_time": clock.variable(("criterion",), times, "time of the criterion"),
    }
