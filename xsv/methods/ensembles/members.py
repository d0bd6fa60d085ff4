"""Nonlinear ensemble forecasts, computed lazily with dask.

Each dask task runs `forecast` on a few members. Fields travel through this file as lists of
arrays, with one array for each of the model's variables, in the model's order.
"""

import uuid
from collections.abc import Sequence

import numpy as np
import xarray as xr

from xsv._scheduling import as_task
from xsv.errors import InputError
from xsv.labelled.conventions.arguments import listed, whole_number
from xsv.labelled.conventions.attributes import finish
from xsv.labelled.conventions.dates import dated
from xsv.labelled.conventions.records import MODEL, RECORDS
from xsv.labelled.conventions.times import Clock, Time
from xsv.labelled.flow.belonging import holds_increment, warn_of_unused_increment
from xsv.labelled.flow.flow import Flow, bare_flow, read_flow
from xsv.labelled.flow.regridding import has_layout
from xsv.labelled.flow.states import Labelled, marked_as_whole
from xsv.labelled.optimals.kinds import FORCING_TIME
from xsv.labelled.space.grid import coordinates, model_axes, on_grid
from xsv.linalg.operators import Array
from xsv.methods.dynamics.forecast import forecast, read_lengths
from xsv.methods.dynamics.inputs import read_perturbations, refuse_forcing
from xsv.models.capabilities import FullModel
from xsv.models.protocol import Field


def ensemble(
    ds: xr.Dataset,
    perturbations: Labelled | None,
    lead_times: Time | Sequence[Time] | None = None,
    *,
    times: Time | Sequence[Time] | None = None,
    forcing: Labelled | None = None,
    chunk: int = 2,
) -> xr.Dataset:
    """Forecast from the flow plus each perturbation. Nothing runs until it is computed.

    Parameters
    ----------
    ds
        A flow, or any result that carries one.
    perturbations
        `psi` along `realization`, as from `perturbations`. Another truncation is converted. With a
        `forcing` it may be None.
    times
        When to keep the forecasts. On a flow that is itself a forecast, the labels count on from
        its own `lead_time`, as those of `forecast` do.
    forcing
        A constant tendency for each member, which samples model error: the `perturbations` of
        forcing vectors, or other fields as `forecast` takes them.
    chunk
        How many members one dask task runs, unless the perturbations are already chunked.
    lead_times
        Another name for `times`, which may be given by position.

    Returns
    -------
    xarray.Dataset
        `psi(realization, lead_time, ...)`, and the unperturbed `psi_control`, as dask arrays.
        Call `.compute()` once before using them several times.

    Examples
    --------
    >>> lazy = flow.sv.ensemble(svs.sv.perturbations(4, 0.1), times=["24h", "48h"])
    >>> lazy.compute()["psi"].dims
    ('realization', 'lead_time', 'level', 'lat', 'lon')
    """
    import dask.array

    flow = read_flow(ds)
    model = flow.model
    if perturbations is not ds:
        warn_of_unused_increment(ds, model)
    # The flow may be one member of an earlier ensemble, whose number must not label the new ones.
    labels = {name: label for name, label in flow.labels.items() if name != "realization"}
    flow = Flow(model, labels)
    lengths = read_lengths(Clock(model), times=times, lead_times=lead_times)

    if forcing is None:
        initial = _along_members(model, perturbations, "the perturbations")
        members = _lazy_forecasts(flow, lengths, _in_chunks(model, initial, chunk))
    else:
        members = _lazy_forced_forecasts(flow, lengths, perturbations, forcing, chunk)

    no_perturbation = [
        xr.DataArray(dask.array.zeros(field.shape, chunks=-1), dims=field.dims)
        for field in _state_fields(model)
    ]
    control = _lazy_forecasts(flow, lengths, no_perturbation)
    return _write_ensemble(flow, lengths, members, control)


def _state_fields(model: FullModel) -> list[Field]:
    """The fields of the variables that make up a state."""
    return [model.fields[name] for name in model.variables]


def _along_members(model: FullModel, source: Labelled | None, what: str) -> list[xr.DataArray]:
    """The fields that a user gives along `realization`, on the model's grid.

    Lazy fields stay lazy, unless they must be converted from another grid.
    """
    if isinstance(source, xr.DataArray):
        source = source.to_dataset(name=model.variables[0])
    if not isinstance(source, xr.Dataset) or "realization" not in source.dims:
        raise InputError(f"{what} need a dimension 'realization'")
    refuse_forcing(source)
    if "lead_time" in source.dims:
        raise InputError(f"select one lead_time of {what}")
    if not has_layout(model, source) or holds_increment(source, model):
        source = read_perturbations(model, source, what).dataset(model, model.variables)
    if missing := set(model.variables) - set(source):
        raise InputError(f"{what} lack {listed(missing)}")
    # One member shows what they all are. Lazy members are checked when they are run.
    if not any(source[name].chunks for name in model.variables):
        read_perturbations(
            model, source.isel(realization=slice(1)), f"each of {what}", quietly=True
        )

    # The result takes these labels from the flow.
    unwanted = [*model_axes(model), *RECORDS, "lead_time"]
    return [
        on_grid(source[name], model.fields[name].axes, what).drop_vars(unwanted, errors="ignore")
        for name in model.variables
    ]


def _in_chunks(model: FullModel, arrays: list[xr.DataArray], chunk: int) -> list[xr.DataArray]:
    """The arrays in dask chunks of whole states: `chunk` members each, unless they have chunks."""
    member_chunks = {}
    if not arrays[0].chunks:
        member_chunks["realization"] = whole_number(chunk, "chunk")
    return [
        array.chunk(member_chunks | dict.fromkeys(field.dims, -1))
        for array, field in zip(arrays, _state_fields(model), strict=True)
    ]


def _lazy_forced_forecasts(
    flow: Flow, lengths: list[float], perturbations: Labelled | None, forcing: Labelled, chunk: int
) -> list[xr.DataArray]:
    """The forecasts of members that each have a forcing, and perhaps an initial perturbation."""
    model = flow.model
    if FORCING_TIME not in getattr(forcing, "coords", ()):
        raise InputError(
            "forcing needs a coordinate 'forcing_time', as the perturbations of forcing "
            "vectors have"
        )
    forcings = _along_members(model, forcing.drop_vars(FORCING_TIME), "the forcing fields")
    if perturbations is None:
        initial = [0 * array for array in forcings]
    else:
        initial = _along_members(model, perturbations, "the perturbations")
    if not forcings[0]["realization"].variable.equals(initial[0]["realization"].variable):
        raise InputError("the forcing and the perturbations must have the same realizations")

    initial = _in_chunks(model, initial, chunk)
    forcings = [array.chunk(like.chunksizes) for array, like in zip(forcings, initial, strict=True)]
    return _lazy_forecasts(flow, lengths, initial, forcings, forcing[FORCING_TIME].variable)


def _lazy_forecasts(
    flow: Flow,
    lengths: list[float],
    perturbations: Sequence[xr.DataArray],
    forcings: Sequence[xr.DataArray] = (),
    forcing_time: xr.Variable | None = None,
) -> list[xr.DataArray]:
    """The forecasts from chunked perturbations, as dask arrays with one task for each chunk."""
    model = flow.model
    fields = _state_fields(model)
    input_dims = [field.dims for field in fields]
    if forcings:
        input_dims += [field.dims for field in fields]

    # dask names a task after its arguments, and takes two tasks of one name for the same. A flow's
    # Dataset does not show a user's code, so a random word keeps the tasks of two models apart.
    unique_word = "" if model.traits.is_trusted else uuid.uuid4().hex
    forecasts = xr.apply_ufunc(
        _forecast_block,
        *perturbations,
        *forcings,
        kwargs={
            "flow": bare_flow(flow),
            "lead_time": Clock(model).lead_time(lengths),
            "forcing_time": forcing_time,
            "unique_word": unique_word,
        },
        input_core_dims=input_dims,
        output_core_dims=[("lead_time", *field.dims) for field in fields],
        output_dtypes=[float] * len(fields),
        dask="parallelized",
        dask_gufunc_kwargs={"output_sizes": {"lead_time": len(lengths)}},
    )
    # apply_ufunc gives a tuple only if there are several outputs.
    return [forecasts] if len(fields) == 1 else list(forecasts)


def _forecast_block(
    *blocks: Array,
    flow: xr.Dataset,
    lead_time: xr.Variable,
    forcing_time: xr.Variable | None,
    unique_word: str,
) -> Array | tuple[Array, ...]:
    """One dask task: the forecasts of one chunk, each variable by (*members, lead time, *grid).

    The blocks are the perturbations of each variable by (*members, *grid), and then any forcing
    in the same way. `unique_word` serves only to name the task.
    """
    model = read_flow(flow).model
    variable_count = len(model.variables)
    perturbations = _as_dataset(model, blocks[:variable_count])
    forcing = None
    if forcing_time is not None:
        forcing = _as_dataset(model, blocks[variable_count:])
        forcing.coords[FORCING_TIME] = forcing_time
    with as_task():
        final = forecast(
            flow, times=xr.DataArray(lead_time), perturbation=perturbations, forcing=forcing
        )

    grid_ndim = len(model.fields[model.variables[-1]].dims)
    members_shape = blocks[-1].shape[: blocks[-1].ndim - grid_ndim]
    results = tuple(
        final[name].values.reshape(members_shape + final[name].shape[1:])
        for name in model.variables
    )
    return results[0] if variable_count == 1 else results


def _as_dataset(model: FullModel, blocks: Sequence[Array]) -> xr.Dataset:
    """One block for each variable as a Dataset, with all the members along one dimension."""
    ds = xr.Dataset()
    for name, block in zip(model.variables, blocks, strict=True):
        field = model.fields[name]
        ds[name] = ("member", *field.dims), block.reshape(-1, *field.shape)
    return ds


def _write_ensemble(
    flow: Flow, lengths: list[float], members: list[xr.DataArray], control: list[xr.DataArray]
) -> xr.Dataset:
    """The lazy forecasts with the labels and records that make each of them a flow."""
    model = flow.model
    clock = Clock(model)
    start = bare_flow(Flow(model.onward(), flow.labels))
    result = start.drop_vars([*model.variables, "lead_time"], errors="ignore")
    for name, perturbed, unperturbed in zip(model.variables, members, control, strict=True):
        attrs = model.fields[name].attrs
        # Where the perturbations and the flow both have a label, such as a date, the flow's holds.
        perturbed = perturbed.drop_vars(list(flow.labels), errors="ignore")
        result[name] = perturbed.drop_attrs(deep=False).assign_attrs(attrs)
        control_attrs = {**attrs, "long_name": f"unperturbed {attrs['long_name']}"}
        result[f"{name}_control"] = unperturbed.assign_attrs(control_attrs)

    coords = {
        "lead_time": clock.lead_time(np.add(lengths, clock.elapsed(start))),
        MODEL: start[MODEL].variable,
        **coordinates(model_axes(model).values()),
    }
    result = marked_as_whole(model, result.assign_coords(coords))
    return finish(dated(result, start, clock), "Ensemble forecast")
