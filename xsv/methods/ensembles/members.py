"""Nonlinear ensemble forecasts, computed lazily with dask."""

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
from xsv.labelled.flow.flow import Flow, bare_flow, read_flow
from xsv.labelled.flow.regridding import has_layout
from xsv.labelled.flow.states import Labelled, marked_as_whole
from xsv.labelled.optimals.kinds import FORCING_TIME
from xsv.labelled.space.grid import coordinates, model_axes, on_grid
from xsv.linalg.operators import Array
from xsv.methods.dynamics.forecast import forecast
from xsv.methods.dynamics.inputs import read_perturbations
from xsv.models.capabilities import FullModel


def ensemble(
    ds: xr.Dataset,
    perturbations: Labelled | None,
    lead_times: Time | Sequence[Time],
    *,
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
    lead_times
        When to keep the forecasts. On a flow that is itself a forecast, the labels count on from
        its own `lead_time`, as those of `forecast` do.
    forcing
        A constant tendency for each member, which samples model error: the `perturbations` of
        forcing vectors, or other fields as `forecast` takes them.
    chunk
        How many members one dask task runs, unless the perturbations are already chunked.

    Returns
    -------
    xarray.Dataset
        `psi(realization, lead_time, ...)`, and the unperturbed `psi_control`, as dask arrays.
        Call `.compute()` once before using them several times.

    Examples
    --------
    >>> lazy = flow.sv.ensemble(svs.sv.perturbations(4, 0.1), ["24h", "48h"])
    >>> lazy.compute()["psi"].dims
    ('realization', 'lead_time', 'level', 'lat', 'lon')
    """
    import dask.array

    flow = read_flow(ds)
    flow = Flow(flow.model, {k: v for k, v in flow.labels.items() if k != "realization"})
    model, axes = flow.model, model_axes(flow.model)
    clock = Clock(model)
    lengths = clock.read_many(lead_times, "lead_times")
    fields = [model.fields[name] for name in model.variables]
    pushes, period = [], None
    if forcing is not None:
        if FORCING_TIME not in getattr(forcing, "coords", ()):
            raise InputError(
                "forcing needs a coordinate 'forcing_time', as the perturbations of forcing "
                "vectors have"
            )
        period = forcing[FORCING_TIME].variable
        pushes = _arrays(model, forcing.drop_vars(FORCING_TIME), "the forcing fields")
    if perturbations is None and pushes:
        arrays = [0 * each for each in pushes]
    else:
        arrays = _arrays(model, perturbations, "the perturbations")
    if pushes and not pushes[0]["realization"].variable.equals(arrays[0]["realization"].variable):
        raise InputError("the forcing and the perturbations must have the same realizations")
    size = {} if arrays[0].chunks else {"realization": whole_number(chunk, "chunk")}

    # dask names a task after its arguments, and a Dataset does not show the user's code in it.
    code = "" if model.traits.is_trusted else uuid.uuid4().hex

    def run(added: list[xr.DataArray]) -> list[xr.DataArray]:
        results = xr.apply_ufunc(
            _forecast_block,
            *added,
            kwargs={
                "flow": bare_flow(flow),
                "lead_time": clock.lead_time(lengths),
                "code": code,
                "period": period,
            },
            input_core_dims=[field.dims for field in fields] * (len(added) // len(fields)),
            output_core_dims=[("lead_time", *field.dims) for field in fields],
            output_dtypes=[float] * len(fields),
            dask="parallelized",
            dask_gufunc_kwargs={"output_sizes": {"lead_time": len(lengths)}},
        )
        return [results] if len(fields) == 1 else list(results)

    chunked = [
        a.chunk(size | dict.fromkeys(f.dims, -1)) for a, f in zip(arrays, fields, strict=True)
    ]
    members = run(
        chunked + [push.chunk(like.chunksizes) for push, like in zip(pushes, chunked, strict=False)]
    )
    control = run([xr.DataArray(dask.array.zeros(f.shape, chunks=-1), dims=f.dims) for f in fields])
    start = bare_flow(Flow(model.onward(), flow.labels))
    result = start.drop_vars([*model.variables, "lead_time"], errors="ignore")
    for name, field, each, unperturbed in zip(
        model.variables, fields, members, control, strict=True
    ):
        result[name] = (
            each.drop_vars(list(flow.labels), errors="ignore")
            .drop_attrs(deep=False)
            .assign_attrs(field.attrs)
        )
        title = f"unperturbed {field.attrs['long_name']}"
        result[f"{name}_control"] = unperturbed.assign_attrs({**field.attrs, "long_name": title})
    lead_time = clock.lead_time(np.add(lengths, clock.elapsed(start)))
    coords = {"lead_time": lead_time, MODEL: start[MODEL].variable, **coordinates(axes.values())}
    result = marked_as_whole(model, result.assign_coords(coords))
    return finish(dated(result, start, clock), "Ensemble forecast")


def _arrays(model: FullModel, given: Labelled | None, what: str) -> list[xr.DataArray]:
    """Each of the model's variables along `realization`, still lazy if it was."""
    if isinstance(given, xr.DataArray):
        given = given.to_dataset(name=model.variables[0])
    if not isinstance(given, xr.Dataset) or "realization" not in given.dims:
        raise InputError(f"{what} need a dimension 'realization'")
    if FORCING_TIME in given.coords:
        raise InputError("these perturbations are a forcing; pass them as forcing=")
    if "lead_time" in given.dims:
        raise InputError(f"select one lead_time of {what}")
    if not has_layout(model, given):
        given = read_perturbations(model, given).dataset(model, model.variables)
    if missing := set(model.variables) - set(given):
        raise InputError(f"{what} lack {listed(missing)}")
    idle = [*model_axes(model), *RECORDS, "lead_time"]
    return [
        on_grid(given[name], model.fields[name].axes, what).drop_vars(idle, errors="ignore")
        for name in model.variables
    ]


def _forecast_block(
    *blocks: Array, flow: xr.Dataset, lead_time: xr.Variable, code: str, period: xr.Variable | None
) -> Array | tuple[Array, ...]:
    """Forecasts of each variable, from blocks of its perturbations and then of any forcing."""
    model = read_flow(flow).model
    added, pushed = xr.Dataset(), xr.Dataset(coords={FORCING_TIME: period})
    for index, block in enumerate(blocks):
        name = model.variables[index % len(model.variables)]
        field, target = model.fields[name], added if index < len(model.variables) else pushed
        leading = block.shape[: block.ndim - len(field.dims)]
        target[name] = ("member", *field.dims), block.reshape(-1, *field.shape)
    with as_task():
        final = forecast(flow, xr.DataArray(lead_time), added, forcing=pushed or None)
    results = tuple(
        np.reshape(final[name].values, (*leading, *final[name].shape[1:]))
        for name in model.variables
    )
    return results[0] if len(results) == 1 else results
