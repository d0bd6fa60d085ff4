"""A flow of tangent-linear and adjoint functions."""

from collections.abc import Callable, Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np
import xarray as xr

from xsv.errors import InputError, ModelError
from xsv.flows.user.start import Start, State, one_at_a_time
from xsv.labelled.grid import coordinates, on_grid
from xsv.labelled.times import Time
from xsv.linalg.operators import Array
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
        The transpose of `tangent` under the plain sum over all unmasked points.
    forecast
        `forecast(state, time)`, the nonlinear model, if ensembles or the Taylor test are wanted.
    norms
        Norms by name; the first is the default, and "euclidean" is always there. Each is a mapping
        from variables to the weights of their squares, as from `total_energy`, or an invertible
        matrix W for the norm ‖Wx‖.
    time_unit
        How long one unit of the model's time is. With it, "48h" is understood as well as a number.
    periodic
        The period of any periodic dimension. Global longitudes are recognised without it.

    Returns
    -------
    xarray.Dataset
        A flow. Results name their fields `<variable>_initial` and `<variable>_evolved`.
    """
    if not all(map(callable, (tangent, adjoint, forecast or tangent))):
        raise InputError("tangent, adjoint and forecast must be functions of a state and a time")
    start = Start.read(state, periodic)
    steps = [
        _Labelled(f, start.layout, isinstance(state, xr.DataArray)) for f in (tangent, adjoint)
    ]
    nonlinear = forecast and _Labelled(forecast, start.layout, isinstance(state, xr.DataArray))
    return start.flow(Functions(start.vector, steps[0], steps[1], nonlinear), norms, time_unit)


@dataclass(frozen=True)
class _Labelled:
    """A user's function of one labelled state, as a function of a block of plain ones."""

    function: Callable[[Any, float], Any]
    layout: Layout
    is_array: bool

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
            with one_at_a_time:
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
