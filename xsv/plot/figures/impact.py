"""The forecast error variance that networks remove."""

import math
from typing import Any

import numpy as np
import xarray as xr

from xsv.errors import InputError
from xsv.labelled.conventions.arguments import listed, one_of
from xsv.labelled.conventions.times import hours
from xsv.labelled.kinds import Kind
from xsv.labelled.networks.reductions import long_names, variance_in_vectors
from xsv.linalg.operators import Array
from xsv.plot.canvas.drawing import Drawing, Title, titled
from xsv.plot.canvas.shading import Shading
from xsv.plot.canvas.style import escaped, label, legend, upright_label, whole_ticks, zero_line
from xsv.plot.panels.results import require_kind

_INCHES = (6.4, 3.8)
_MOST_LINES = 10
_MOST_ROWS_NAMED = 12


def reduction(
    result: xr.Dataset, /, quantity: str = "fraction", *, title: Title = None, ax: Any = None
) -> Drawing:
    """Draw the variance that each network removes, against the rank.

    Parameters
    ----------
    result
        From `hrr`, or from `simulate`, which adds a band of two standard errors.
    quantity
        "fraction", "reduction" or "variance".
    title, ax
        A title, and the axes to draw in.

    Returns
    -------
    Drawing

    Examples
    --------
    >>> drawing = hessian.sv.hrr(sondes, "exact").sv.plot.reduction()
    """
    needs = "this needs a result of hrr or simulate, along 'rank' and 'network' only"
    require_kind(result, (Kind.REDUCTION,), needs)
    if "fraction" not in result or set(result["fraction"].dims) - {"network"} != {"rank"}:
        raise InputError(needs)
    values = result[one_of(quantity, "quantity", list(map(str, result)))]
    ranks = result["rank"]
    standard_error = result.get(f"{quantity}_standard_error")
    values = _named(values, variance_in_vectors("rank"), is_realised=standard_error is not None)

    drawing = Drawing(ax, 1, 1, _INCHES)
    (axes,) = drawing.axes
    lines = axes.plot(ranks, values.transpose("rank", ...), marker=".")
    if standard_error is not None:
        lower, upper = values - 2 * standard_error, values + 2 * standard_error
        axes.fill_between(ranks, lower, upper, color=lines[0].get_color(), alpha=0.2, linewidth=0)
    if "network" in values.dims:
        legend(axes, lines, result["network"].values)
    zero_line(axes)
    whole_ticks(axes.xaxis)
    axes.set(xlabel=f"rank: {label(ranks.attrs)}", ylabel=upright_label(values.attrs))
    return titled(drawing, title)


def sweep(
    result: xr.Dataset,
    /,
    quantity: str = "fraction",
    *,
    cmap: Any = None,
    title: Title = None,
    ax: Any = None,
) -> Drawing:
    """Draw the variance removed against the optimisation time, for each network.

    Up to ten networks are lines, and more are the rows of an image.

    Parameters
    ----------
    result
        From `sweep`, with one value selected along any other swept dimension. The last rank is
        shown, unless one is selected.
    quantity
        "fraction", "reduction" or "variance".
    cmap, title, ax
        The colours, a title, and the axes to draw in.

    Returns
    -------
    Drawing

    Examples
    --------
    >>> options = {"method": "exact", "initial_norm": analysis_error, "region": europe}
    >>> drawing = flow.sv.sweep(["24h", "48h"], {"sondes": sondes}, 3, **options).sv.plot.sweep()
    """
    require_kind(result, (Kind.SWEEP,), "this needs the result of a sweep with networks")
    values = _by_time_and_network(result, quantity)
    times, time_attrs = hours(values["optimisation_time"])
    colour_map = Shading.read(cmap).cmap

    drawing = Drawing(ax, 1, 1, _INCHES)
    (axes,) = drawing.axes
    axes.set_xlabel(label(time_attrs))
    if values.sizes.get("network", 1) > _MOST_LINES:
        _draw_image(axes, times, values, colour_map)
    else:
        _draw_lines(axes, times, values, colour_map)
    return titled(drawing, title)


def _by_time_and_network(result: xr.Dataset, quantity: str) -> xr.DataArray:
    """A quantity of a sweep at its last rank, by rising time and, if there are many, by network."""
    values = result[one_of(quantity, "quantity", ("fraction", "reduction", "variance"))]
    values = values.isel(rank=-1, missing_dims="ignore").sortby("optimisation_time")
    other_dims = [dim for dim in values.dims if dim not in ("optimisation_time", "network")]
    if unselected := [dim for dim in other_dims if values.sizes[dim] != 1]:
        raise InputError(f"select one value along {listed(unselected)} first")
    rank = int(values["rank"]) if "rank" in values.coords else None
    values = _named(values, variance_in_vectors(rank))
    return values.squeeze(other_dims).transpose("optimisation_time", ...)


def _named(values: xr.DataArray, whole: str, *, is_realised: bool = False) -> xr.DataArray:
    """A gain with a long name that says what it is a share of, which older files do not."""
    name = long_names(whole).get(str(values.name))
    if name is None:
        return values
    return values.assign_attrs(long_name=f"realised {name}" if is_realised else name)


def _draw_image(ax: Any, times: Array, values: xr.DataArray, colour_map: Any) -> None:
    """Draw values (time, network) as an image with a row for each network."""
    rows = np.arange(values.sizes["network"])
    image = ax.pcolormesh(times, rows, values.values.T, cmap=colour_map, rasterized=True)
    ax.get_figure(root=True).colorbar(image, ax=ax, label=upright_label(values.attrs))
    named_rows = rows[:: math.ceil(len(rows) / _MOST_ROWS_NAMED)]
    ax.set_yticks(named_rows, [escaped(name) for name in values["network"].values[named_rows]])
    ax.set_ylabel("network")


def _draw_lines(ax: Any, times: Array, values: xr.DataArray, colour_map: Any) -> None:
    """Draw values (time, network) as a line for each network."""
    if colour_map is not None:
        ax.set_prop_cycle(color=colour_map(np.linspace(0, 1, values.sizes.get("network", 1))))
    lines = ax.plot(times, values.values, marker=".")
    if "network" in values.dims:
        legend(ax, lines, values["network"].values)
    ax.set_ylabel(upright_label(values.attrs))
