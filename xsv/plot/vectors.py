"""The initial and evolved structures of singular vectors."""

from __future__ import annotations

from collections.abc import Sequence
from typing import TYPE_CHECKING, Any

import numpy as np
import xarray as xr

from xsv.errors import InputError
from xsv.labelled.arguments import one_of
from xsv.labelled.cf import listed
from xsv.labelled.grid import locate
from xsv.labelled.states import States
from xsv.labelled.times import in_words
from xsv.labelled.vectors import VectorSet, read_vectors
from xsv.plot.panels import Plane, label, subplots

if TYPE_CHECKING:
    from matplotlib.figure import Figure


def structures(
    svs: xr.Dataset,
    /,
    sv: int | Sequence[int] | None = None,
    *,
    field: str | None = None,
    ax: Any = None,
    **selection: float,
) -> Figure:
    """Draw initial and evolved vectors side by side, as maps or as sections.

    Grey lines are the basic state at time zero, and a green line is the region's edge.

    Parameters
    ----------
    svs
        A set of singular vectors.
    sv
        The numbers of the vectors to draw. The default is the first three.
    field
        Any of the model's fields. The default is the streamfunction.
    ax
        Axes to draw in: two for each vector.
    **selection
        The level of a map, such as `level=500`. The default is the middle one.

    Returns
    -------
    matplotlib.figure.Figure
    """
    vectors = read_vectors(svs)
    model, plane = vectors.model, Plane(vectors.model)
    name = one_of(field or model.variables[0], "field", model.fields)
    chosen, at = _rows(vectors, sv), _levels(plane, selection)
    figure, grid = subplots(ax, len(chosen), 2, (5.8, 2.5))

    def shown(state: Any, variable: str) -> xr.DataArray:
        states = States(state[None], xr.DataArray(0))
        array = xr.DataArray(states.variable(model.fields[variable]))
        return array.isel(at, missing_dims="ignore")

    where = plane.where({dim: plane.axes[dim].values[index] for dim, index in at.items()})
    initial = vectors.initial
    plane.centre_on(xr.concat([shown(vectors.evolved[row], name) for row in chosen], "sv"))
    for row, (left, right) in zip(chosen, grid, strict=True):
        for panel, block in ((left, initial), (right, vectors.evolved)):
            filled = plane.signed(panel, shown(block[row], name))
            bar = figure.colorbar(filled, ax=panel, label=label(model.fields[name].attrs), pad=0.02)
            bar.formatter.set_powerlimits((-3, 4))  # type: ignore[attr-defined]
            for criterion, weight in zip(vectors.criteria, vectors.weights[row], strict=True):
                if weight and criterion.region is not None:
                    region = xr.DataArray(criterion.region).isel(at, missing_dims="ignore")
                    plane.outline(panel, region)
        plane.context(left, shown(model.state, model.variables[0]))
        number = f"SV {vectors.sv.values[row]}"
        left.set_title(f"{number}, initial{where}", loc="left")
        right.set_title(
            f"{number} after {in_words(vectors.times[row])}{where}, σ = {vectors.values[row]:#.4g}",
            loc="left",
        )
    return figure


def _rows(vectors: VectorSet, sv: int | Sequence[int] | None) -> list[int]:
    numbers = vectors.sv.values.tolist()
    wanted = numbers[:3] if sv is None else np.ravel(sv).tolist()
    if not wanted or not set(wanted) <= set(numbers):
        raise InputError(f"cannot draw sv={wanted}: the set has {listed(numbers)}")
    return [numbers.index(number) for number in wanted]


def _levels(plane: Plane, selection: dict[str, float]) -> dict[str, int]:
    """The index to show along each axis that is not in the plane."""
    at = {axis.name: len(axis.values) // 2 for axis in plane.others}
    for name, value in selection.items():
        axis = plane.axes[one_of(name, "a selection", at)]
        at[name] = int(locate(axis, np.ravel(value))[0])
        if at[name] < 0:
            raise InputError(f"there is no {name} {value!r}, only {listed(axis.values.tolist())}")
    return at
