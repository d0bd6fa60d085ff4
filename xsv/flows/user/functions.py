"""A flow of functions of labelled states: a tangent and an adjoint, or a forecast alone."""

from collections.abc import Callable, Mapping
from contextlib import nullcontext
from dataclasses import dataclass
from typing import Any

import numpy as np
import xarray as xr

from xsv.errors import InputError, ModelError
from xsv.flows.user.start import Start, State, one_at_a_time, read_step
from xsv.labelled.conventions.arguments import positive
from xsv.labelled.conventions.times import Time
from xsv.labelled.space.grid import coordinates, on_grid
from xsv.linalg.operators import Array
from xsv.models.user.differences import BlackBox
from xsv.models.user.dynamics import Functions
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
    tangent
        `tangent(perturbation, time)` evolves one perturbation from time zero. It takes and returns
        what `state` is. Masked points arrive as zero, and what is returned there is ignored.
    adjoint
        `adjoint(gradient, time)` goes back to time zero: the transpose of `tangent` under the plain
        sum over all unmasked points.
    forecast
        `forecast(state, time)`, the nonlinear model, if ensembles or the Taylor test are wanted.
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
    if not all(map(callable, (tangent, adjoint, forecast or tangent))):
        raise InputError("tangent, adjoint and forecast must be functions of a state and a time")
    start = Start.read(state, periodic)
    steps = [
        _Labelled(f, start.layout, isinstance(state, xr.DataArray)) for f in (tangent, adjoint)
    ]
    nonlinear = forecast and _Labelled(forecast, start.layout, isinstance(state, xr.DataArray))
    return start.flow(Functions(start.vector, steps[0], steps[1], nonlinear), norms, time_unit)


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

    A state of up to 500 numbers gets its whole Jacobian, at one run for each, and then serves every
    method. A larger one has no adjoint, and is solved with `solve(basis=..., runs=...)`. Runs go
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
    start, (length, time_unit) = Start.read(state, periodic), read_step(step, time_unit)
    run = _Labelled(forecast, start.layout, isinstance(state, xr.DataArray), takes_turns=False)
    size = None if increment is None else positive(increment, "increment")
    return start.flow(BlackBox(run, start.vector, size, length), norms, time_unit)


@dataclass(frozen=True)
class _Labelled:
    """A user's function of one labelled state, as a function of a block of plain ones."""

    function: Callable[[Any, float], Any]
    layout: Layout
    is_array: bool
    takes_turns: bool = True

    def __call__(self, block: Mapping[str, Array], time: float) -> dict[str, Array]:
        variables = self.layout.variables
        coords = coordinates(axis for each in variables.values() for axis in each.axes)
        results: dict[str, list[Array]] = {name: [] for name in variables}
        for values in zip(*block.values(), strict=True):
            given = xr.Dataset(
                {
                    n: ([a.name for a in v.axes], x)
                    for (n, v), x in zip(variables.items(), values, strict=True)
                },
                coords,
            )
            with one_at_a_time if self.takes_turns else nullcontext():
                final = self.function(next(iter(given.values())) if self.is_array else given, time)
                for name, each in results.items():
                    each.append(self._copy_of(final, name))
        return {name: np.array(each) for name, each in results.items()}

    def _copy_of(self, final: Any, name: str) -> Array:
        variables = self.layout.variables
        if isinstance(final, xr.DataArray) and len(variables) == 1:
            final = {name: final}
        if not isinstance(final, Mapping) or not isinstance(final.get(name), xr.DataArray):
            title = getattr(self.function, "__name__", "the function")
            raise ModelError(
                f"{title} must return labelled arrays like the state's, {name!r} among them"
            )
        return on_grid(final[name], variables[name].axes, f"the returned {name!r}").values.copy()
