"""Spectra, profiles and spread."""

from collections.abc import Mapping
from typing import Any

import numpy as np
import xarray as xr

from xsv.errors import InputError
from xsv.labelled.conventions.attributes import described
from xsv.labelled.conventions.times import hours
from xsv.labelled.flow.states import Labelled
from xsv.labelled.optimals.vectors import read_vectors
from xsv.methods.vectors import structure
from xsv.plot.canvas.style import Drawing, Title, label, legend, titled, whole_ticks


def singular_values(
    svs: xr.Dataset | Mapping[str, xr.Dataset], /, *, title: Title = None, ax: Any = None
) -> Drawing:
    """Draw singular values against their number.

    Parameters
    ----------
    svs
        A set, or for `xsv.plot.singular_values` a mapping from names to sets.
    title, ax
        A title, and the axes to draw in.

    Returns
    -------
    Drawing

    Examples
    --------
    >>> drawing = xsv.plot.singular_values({"24 h": flow.sv.solve("24h", 4), "48 h": svs})
    """
    named = {"": svs} if isinstance(svs, xr.Dataset) else svs
    sets = [read_vectors(each, any_kind=True) for each in named.values()]
    drawing = Drawing(ax, 1, 1, (6, 3.6))
    (panel,) = drawing.axes
    lines = [panel.plot(each.sv.values, each.values, marker=".")[0] for each in sets]
    if not isinstance(svs, xr.Dataset):
        legend(panel, lines, named)
    panel.set(
        xlabel="singular vector number",
        ylabel=label(described("singular value", sets[0].units)),
        ylim=(0, 1.05 * max(each.values.max(initial=0) for each in sets) or 1),
    )
    whole_ticks(panel.xaxis)
    return titled(drawing, title)


def growth(curve: xr.Dataset, /, *, title: Title = None, ax: Any = None) -> Drawing:
    """Draw the leading singular value against the optimisation time.

    Parameters
    ----------
    curve
        From `growth` or `sweep`, with one value selected along any other dimension.
    title, ax
        A title, and the axes to draw in.

    Returns
    -------
    Drawing

    Examples
    --------
    >>> drawing = eady.sv.growth(["12h", "24h", "48h"]).sv.plot.growth()
    """
    values = curve.get("singular_value", xr.DataArray(0)).isel(sv=0, missing_dims="ignore")
    if values.dims != ("optimisation_time",):
        raise InputError("this needs singular values along 'optimisation_time' and nothing else")
    values = values.sortby("optimisation_time")
    times, time_label = hours(values["optimisation_time"])
    drawing = Drawing(ax, 1, 1, (6, 3.6))
    drawing.axes[0].plot(times, values, marker=".")
    drawing.axes[0].set(xlabel=label(time_label), ylabel=label(values.attrs), ylim=(0, None))
    return titled(drawing, title)


def spectrum(
    svs: xr.Dataset, /, perturbation: Labelled | None = None, *, title: Title = None, ax: Any = None
) -> Drawing:
    """Draw the mean energy spectrum of a set, initial and evolved.

    Parameters
    ----------
    svs
        A set of singular vectors. The initial curves are magnified by a round factor.
    perturbation
        What to draw in place of the vectors, such as a forecast error; `svs` may then be a flow.
    title, ax
        A title, and the axes to draw in.

    Returns
    -------
    Drawing

    Examples
    --------
    >>> drawing = svs.sv.plot.spectrum()
    """
    return _energies(structure.spectrum(svs, perturbation), title, ax)


def profile(
    svs: xr.Dataset, /, perturbation: Labelled | None = None, *, title: Title = None, ax: Any = None
) -> Drawing:
    """Draw the mean energy in each layer.

    Parameters
    ----------
    svs, perturbation, title, ax
        As for `spectrum`.

    Returns
    -------
    Drawing

    Examples
    --------
    >>> drawing = svs.sv.plot.profile()
    """
    return _energies(structure.profile(svs, perturbation), title, ax)


def spread(scores: xr.Dataset, /, *, title: Title = None, ax: Any = None) -> Drawing:
    """Draw an ensemble's spread against lead time, with its errors if they are known.

    Parameters
    ----------
    scores
        From `verify`.
    title, ax
        A title, and the axes to draw in.

    Returns
    -------
    Drawing

    Examples
    --------
    >>> drawing = members.sv.verify(field="height").sv.plot.spread()
    """
    if "spread" not in scores or scores["spread"].dims != ("lead_time",):
        raise InputError("this needs the result of verify, along 'lead_time'")
    drawing = Drawing(ax, 1, 1, (6, 3.6))
    (panel,) = drawing.axes
    times, time_label = hours(scores["lead_time"])
    keys = {"spread": panel.plot(times, scores["spread"], marker=".", zorder=3)[0]}
    attrs = dict(scores["spread"].attrs)
    if "rmse" in scores:
        attrs["long_name"] = attrs.get("long_name", "").removeprefix("spread of ")
        members = scores["member_rmse"].transpose("lead_time", ...)
        keys["error of the mean"] = panel.plot(times, scores["rmse"], marker=".", zorder=3)[0]
        keys["error of each member"] = panel.plot(times, members, color="0.8", linewidth=0.6)[0]
    legend(panel, list(keys.values()), keys)
    panel.set(xlabel=label(time_label), ylabel=label(attrs), ylim=(0, None))
    return titled(drawing, title)


def _energies(energies: xr.Dataset, title: Title, ax: Any) -> Drawing:
    total = energies["total" if "total" in energies else "total_initial"]
    mean, axis = energies.mean(total.dims[:-1]), total[total.dims[-1]]
    upright, stages = axis.name != "wavenumber", [("", 1.0, "k")]
    if "total" not in energies:
        factor = float(
            f"{float(mean['total_evolved'].max() / mean['total_initial'].max()) / 2:.1g}"
        )
        stages = [("initial", max(factor, 1), "tab:blue"), ("evolved", 1, "tab:red")]
    drawing = Drawing(ax, 1, 1, (4.6, 4.2) if upright else (6, 3.6))
    (panel,) = drawing.axes
    keys = {}
    for when, scale, colour in stages:
        for kind, style in {
            "total": "-",
            "kinetic": "--",
            "potential": ":",
            "latent": "-.",
        }.items():
            if (values := mean.get(f"{kind}_{when}".rstrip("_"))) is not None:
                xy = np.array([axis, scale * values])[:: -1 if upright else 1]
                name = f"{when} {kind}".lstrip() + (f" × {scale:g}" if scale != 1 else "")
                keys[name] = panel.plot(*xy, style, color=colour)[0]
    legend(panel, list(keys.values()), keys)
    along, across = (panel.yaxis, panel.xaxis) if upright else (panel.xaxis, panel.yaxis)
    along.set_label_text(label(axis.attrs))
    along.set_inverted(axis.attrs.get("positive") == "down")
    across.set_label_text(label(described("energy", total.attrs["units"])))
    if not upright:
        whole_ticks(along)
    return titled(drawing, title)
