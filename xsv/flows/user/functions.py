"""A flow of functions of labelled states: a tangent and an adjoint, or a forecast alone."""

from collections.abc import Callable, Mapping
from contextlib import nullcontext
from dataclasses import dataclass
from typing import Any

import numpy as np
import xarray as xr

from xsv.errors import InputError, ModelError
from xsv.flows.user.start import Start, State, one_at_a_time, read_timing
from xsv.labelled.conventions.arguments import positive
from xsv.labelled.conventions.times import Time
from xsv.labelled.space.grid import coordinates, on_grid
from xsv.linalg.operators import Array
from xsv.models.user.differences import LEAST_INCREMENT, BlackBox
from xsv.models.user.dynamics import Block, Functions, block_length
from xsv.models.user.layout import Layout


def from_functions(
    state: State,
    tangent: Callable[[Any, float], Any],
    adjoint: Callable[[Any, float], Any],
    *,
    forecast: Callable[[Any, float], Any] | None = None,
    norms: Mapping[str, Any] | None = None,
    time_unit: Time | None = None,
    periodic: Mapping[str, float] | None = None,
) -> xr.Dataset:
    """A model given by its tangent-linear and adjoint functions.

    Parameters
    ----------
    state
        The basic state. Its variables may have different dimensions, and NaN marks masked points.
        Its CF bounds and cell measures are no fields, but give the sizes of its cells.
    tangent
        `tangent(perturbation, time)` evolves one perturbation from time zero. It takes and returns
        what `state` is. Masked points arrive as zero, and what is returned there is ignored.
    adjoint
        `adjoint(gradient, time)` goes back to time zero: the transpose of `tangent` under the plain
        sum over all unmasked points.
    forecast
        `forecast(state, time)`, the nonlinear model, if ensembles or the Taylor test are wanted.
        A solve then warns if `tangent` is grossly unlike its finite differences.
    norms
        Norms by name; the first is the default, and "euclidean" is always there. Each is a mapping
        from variables to the weights of their squares, as from `total_energy`; an invertible
        matrix W for the norm ‖Wx‖; or from `gram`.
    time_unit
        How long one unit of the model's time is. With it, "48h" is understood as well as a number.
    periodic
        The period of any periodic dimension. Global longitudes are recognised without it.

    Returns
    -------
    xarray.Dataset
        A flow. Results name their fields `<variable>_initial` and `<variable>_evolved`.

    Examples
    --------
    >>> def decay(x, time):
    ...     return x * np.exp(-time)
    >>> xsv.from_functions(state, decay, decay).sv.solve(1, 1)["singular_value"].values.round(2)
    array([0.37])
    """
    if not (callable(tangent) and callable(adjoint) and (forecast is None or callable(forecast))):
        raise InputError("tangent, adjoint and forecast must be functions of a state and a time")
    start = Start.read(state, periodic)
    takes_array = isinstance(state, xr.DataArray)
    dynamics = Functions(
        start.layout,
        start.vector,
        _LabelledRun(tangent, takes_array),
        _LabelledRun(adjoint, takes_array),
        None if forecast is None else _LabelledRun(forecast, takes_array),
    )
    return start.flow(dynamics, norms, time_unit)


def from_forecast(
    state: State,
    forecast: Callable[[Any, float], Any],
    *,
    increment: float | None = None,
    step: Time | None = None,
    norms: Mapping[str, Any] | None = None,
    time_unit: Time | None = None,
    periodic: Mapping[str, float] | None = None,
) -> xr.Dataset:
    """A model given by its nonlinear forecast alone, which is differenced.

    A state of up to 500 numbers gets its whole Jacobian, at one run for each, and so has an
    adjoint. A larger one has no adjoint, and is solved with `solve(basis=..., runs=...)`. Runs go
    side by side on dask's active scheduler, and are remembered so that none is made twice.

    Parameters
    ----------
    state
        The basic state, as for `from_functions`.
    forecast
        `forecast(state, time)` takes and returns what `state` is. Several calls may run at once, so
        one that runs a program needs a folder of its own.
    increment
        The largest change of a variable in a difference, relative to its root mean square. By
        default it is the least power of ten that noise allows. A warning says if differences ten
        times apart in size disagree by over 1 %.
    step
        The model's step, if times must be multiples of it, as for `from_matrix`.
    norms, time_unit, periodic
        As for `from_functions`.

    Returns
    -------
    xarray.Dataset
        A flow.

    Examples
    --------
    >>> squaring = xsv.from_forecast(state, lambda x, time: x**2)
    >>> squaring.sv.solve(1, 2)["singular_value"].values.round(2)
    array([4., 2.])
    """
    if not callable(forecast):
        raise InputError("forecast must be a function of a state and a time")
    start = Start.read(state, periodic)
    timing = read_timing(step, time_unit)
    if increment is not None:
        increment = positive(increment, "increment")
        if increment < LEAST_INCREMENT:
            raise InputError(
                f"increment={increment:g} is lost in rounding when it is added to the state; "
                f"raise it well above {LEAST_INCREMENT:g}, or leave it out"
            )
    run = _LabelledRun(forecast, isinstance(state, xr.DataArray), takes_turns=False)
    dynamics = BlackBox(run, start.layout.size, increment, timing.step)
    return start.flow(dynamics, norms, timing.time_unit)


@dataclass(frozen=True)
class _LabelledRun:
    """A user's function of one labelled state, as a function of a block of plain arrays.

    The function is given a Dataset, or a DataArray if it `takes_array`. If it `takes_turns`, only
    one thread calls it at a time.
    """

    function: Callable[[Any, float], Any]
    takes_array: bool
    takes_turns: bool = True

    def __call__(self, layout: Layout, block: Block, time: float) -> Block:
        coords = coordinates(layout.axes.values())
        lock = one_at_a_time if self.takes_turns else nullcontext()
        results: dict[str, list[Array]] = {name: [] for name in layout.variables}
        for row in range(block_length(block)):
            fields = {
                name: (variable.dims, block[name][row])
                for name, variable in layout.variables.items()
            }
            initial: State = xr.Dataset(fields, coords)
            if self.takes_array:
                (only_name,) = fields
                initial = initial[only_name]
            with lock:  # the result is copied before the next call can overwrite it
                final = self.function(initial, time)
                for name in layout.variables:
                    results[name].append(self._copy_of_field(final, name, layout))
        return {name: np.array(rows) for name, rows in results.items()}

    def _copy_of_field(self, final: Any, name: str, layout: Layout) -> Array:
        """One variable of what the function returned, in the order of the state's grid."""
        if isinstance(final, xr.DataArray) and len(layout.variables) == 1:
            final = {name: final}
        if not isinstance(final, Mapping) or not isinstance(final.get(name), xr.DataArray):
            function_name = getattr(self.function, "__name__", "the function")
            raise ModelError(
                f"{function_name} must return labelled arrays like the state's, {name!r} among them"
            )
        field = on_grid(final[name], layout.variables[name].axes, f"the returned {name!r}")
        return field.values.copy()
