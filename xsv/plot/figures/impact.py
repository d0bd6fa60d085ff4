"""Networks, and the variance that they remove."""

from collections.abc import Sequence
from typing import Any

import numpy as np
import xarray as xr

from xsv.errors import InputError
from xsv.labelled.conventions.arguments import listed, one_of
from xsv.labelled.conventions.times import hours
from xsv.labelled.flow.flow import read_flow
from xsv.labelled.kinds import is_vector_set
from xsv.labelled.networks.sets import Networks, NetworkSet
from xsv.labelled.optimals.vectors import read_vectors
from xsv.plot.canvas.shading import Shading
from xsv.plot.canvas.style import (
    MARKERS,
    Drawing,
    Title,
    degrees,
    label,
    legend,
    plain,
    titled,
    whole_ticks,
)
from xsv.plot.panels.plane import Plane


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
    if "fraction" not in result or set(result["fraction"].dims) - {"network"} != {"rank"}:
        raise InputError("this needs a result of hrr or simulate, along 'rank' and 'network' only")
    values = result[one_of(quantity, "quantity", [str(name) for name in result])]
    drawing = Drawing(ax, 1, 1, (6.4, 3.8))
    (panel,) = drawing.axes
    lines = panel.plot(result["rank"], values.transpose("rank", ...), marker=".")
    if (error := result.get(f"{quantity}_standard_error")) is not None:
        band = values - 2 * error, values + 2 * error
        panel.fill_between(
            result["rank"], *band, color=lines[0].get_color(), alpha=0.2, linewidth=0
        )
    if "network" in values.dims:
        legend(panel, lines, result["network"].values)
    panel.axhline(0, color="0.5", linewidth=0.6)
    whole_ticks(panel.xaxis)
    panel.set(xlabel=label(result["rank"].attrs), ylabel=label(values.attrs))
    return titled(drawing, title)


def network(
    ds: xr.Dataset,
    /,
    networks: Networks,
    *,
    cmap: Any = None,
    levels: int | Sequence[float] | None = None,
    extent: Any = None,
    title: Title = None,
    ax: Any = None,
) -> Drawing:
    """Draw where networks observe, on a map or a section.

    Grey lines are the basic state, and a green line is the edge of the region of singular vectors.

    Parameters
    ----------
    ds
        A flow, or any result that carries one.
    networks
        One network, or a mapping from names to networks.
    cmap, levels
        The colours of the networks, and the contours of the basic state.
    extent
        As for `map` or `section`.
    title, ax
        A title, and the axes to draw in.

    Returns
    -------
    Drawing

    Examples
    --------
    >>> drawing = flow.sv.plot.network({"sondes": sondes})
    """
    model = read_flow(ds).model
    shown, shading = (
        NetworkSet.read(model, networks, date=read_flow(ds).date),
        Shading.read(cmap, levels),
    )
    plane, colours = Plane(model, shading=shading, extent=extent), shading.cmap
    drawing = Drawing(ax, 1, 1, (8, 3.8))
    (panel,) = drawing.axes
    plane.context(panel, shading.levels)
    if is_vector_set(ds):
        plane.outlines(panel, read_vectors(ds, any_kind=True).criteria)
    marks = []
    for index, each in enumerate(shown):
        x, y = np.unique(plane.place(each.columns), axis=1)
        size = np.clip(3000 / max(len(x), 1), 4, 25)
        marks.append(
            panel.scatter(
                x,
                y,
                size,
                marker=MARKERS[index % len(MARKERS)],
                color=None if colours is None else colours(index / max(shown.count - 1, 1)),
                zorder=3,
                clip_on=bool(degrees(panel) or plane.extent),
                **degrees(panel),
            )
        )
    if shown.names is not None:
        legend(panel, marks, shown.names.values)
    plane.frame(panel)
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
    if "optimisation_time" not in result.dims or "fraction" not in result:
        raise InputError("this needs the result of a sweep with networks")
    values = result[one_of(quantity, "quantity", ("fraction", "reduction", "variance"))]
    values = values.isel(rank=-1, missing_dims="ignore").sortby("optimisation_time")
    values = values.squeeze(
        [
            d
            for d, size in values.sizes.items()
            if size == 1 and d not in ("optimisation_time", "network")
        ]
    )
    if others := set(values.dims) - {"optimisation_time", "network"}:
        raise InputError(f"select one value along {listed(others)} first")
    table = values.transpose("optimisation_time", ...).values
    times, time_label = hours(values["optimisation_time"])
    colours = Shading.read(cmap, None).cmap
    drawing = Drawing(ax, 1, 1, (6.4, 3.8))
    (panel,) = drawing.axes
    panel.set_xlabel(label(time_label))
    if values.sizes.get("network", 1) > 10:
        image = panel.pcolormesh(
            times, np.arange(table.shape[1]), table.T, cmap=colours, rasterized=True
        )
        drawing.figure.colorbar(image, ax=panel, label=label(values.attrs))
        ticks = np.arange(0, table.shape[1], -(-table.shape[1] // 12))
        panel.set_yticks(ticks, [plain(name) for name in values["network"].values[ticks]])
        panel.set_ylabel("network")
        return titled(drawing, title)
    if colours is not None:
        panel.set_prop_cycle(color=colours(np.linspace(0, 1, values.sizes.get("network", 1))))
    lines = panel.plot(times, table, marker=".")
    if "network" in values.dims:
        legend(panel, lines, values["network"].values)
    panel.set_ylabel(label(values.attrs))
    return titled(drawing, title)
