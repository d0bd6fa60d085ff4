"""Figures that are curves: singular values, growth, spectra, profiles and spread."""

from collections.abc import Mapping
from typing import Any, NamedTuple

import xarray as xr

from xsv.errors import InputError
from xsv.labelled.conventions.attributes import described
from xsv.labelled.conventions.times import hours
from xsv.labelled.flow.states import Labelled
from xsv.labelled.kinds import Kind
from xsv.methods.vectors import structure
from xsv.plot.canvas.drawing import Drawing, Title, titled
from xsv.plot.canvas.style import label, legend, whole_ticks
from xsv.plot.panels.results import require_kind, vectors_to_draw

_INCHES = (6, 3.6)
_PROFILE_INCHES = (4.6, 4.2)
_ENERGY_STYLES = {"total": "-", "kinetic": "--", "potential": ":", "latent": "-."}


class _CurveFamily(NamedTuple):
    """The curves of the energies at one stage: "initial", "evolved", or "" for a perturbation."""

    stage: str
    colour: str
    magnification: float = 1.0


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
    by_name = {"": svs} if isinstance(svs, xr.Dataset) else svs
    sets = [vectors_to_draw(result) for result in by_name.values()]
    drawing = Drawing(ax, 1, 1, _INCHES)
    (axes,) = drawing.axes
    lines = [axes.plot(vectors.sv.values, vectors.values, marker=".")[0] for vectors in sets]
    if not isinstance(svs, xr.Dataset):
        legend(axes, lines, by_name)
    largest = max(vectors.values.max(initial=0) for vectors in sets)
    axes.set(
        xlabel="singular vector number",
        ylabel=label(described("singular value", sets[0].units)),
        ylim=(0, 1.05 * largest if largest else 1),
    )
    whole_ticks(axes.xaxis)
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
    needs = "this needs singular values along 'optimisation_time' and nothing else"
    require_kind(curve, (Kind.GROWTH, Kind.SWEEP), needs)
    if "singular_value" not in curve:
        raise InputError(needs)
    leading = curve["singular_value"].isel(sv=0, missing_dims="ignore")
    if leading.dims != ("optimisation_time",):
        raise InputError(needs)
    leading = leading.sortby("optimisation_time")
    times, time_attrs = hours(leading["optimisation_time"])

    drawing = Drawing(ax, 1, 1, _INCHES)
    (axes,) = drawing.axes
    axes.plot(times, leading, marker=".")
    axes.set(xlabel=label(time_attrs), ylabel=label(leading.attrs), ylim=(0, None))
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
    return _draw_energies(structure.spectrum(svs, perturbation), title, ax)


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
    return _draw_energies(structure.profile(svs, perturbation), title, ax)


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
    needs = "this needs the result of verify, along 'lead_time'"
    require_kind(scores, (Kind.SCORES,), needs)
    if scores["spread"].dims != ("lead_time",):
        raise InputError(needs)
    times, time_attrs = hours(scores["lead_time"])

    drawing = Drawing(ax, 1, 1, _INCHES)
    (axes,) = drawing.axes
    lines = {"spread": axes.plot(times, scores["spread"], marker=".", zorder=3)[0]}
    attrs = dict(scores["spread"].attrs)
    if "rmse" in scores:
        # The axis serves the errors too, so it is named after the field alone.
        attrs["long_name"] = attrs.get("long_name", "").removeprefix("spread of ")
        members = scores["member_rmse"].transpose("lead_time", ...)
        lines["error of the mean"] = axes.plot(times, scores["rmse"], marker=".", zorder=3)[0]
        lines["error of each member"] = axes.plot(times, members, color="0.8", linewidth=0.6)[0]
    legend(axes, list(lines.values()), lines)
    axes.set(xlabel=label(time_attrs), ylabel=label(attrs), ylim=(0, None))
    return titled(drawing, title)


def _draw_energies(energies: xr.Dataset, title: Title, ax: Any) -> Drawing:
    """Draw a result of `spectrum` or `profile`, averaged over its vectors or perturbations."""
    total = energies["total" if "total" in energies else "total_initial"]
    *averaged_dims, dim = total.dims
    means, coordinate = energies.mean(averaged_dims), total[dim]
    is_profile = dim != "wavenumber"  # a profile stands upright, with the energy along x

    drawing = Drawing(ax, 1, 1, _PROFILE_INCHES if is_profile else _INCHES)
    (axes,) = drawing.axes
    lines = {}
    for stage, colour, magnification in _curve_families(means):
        for kind, style in _ENERGY_STYLES.items():
            variable = f"{kind}_{stage}" if stage else kind
            if variable not in means:
                continue
            name = f"{stage} {kind}".lstrip()
            if magnification != 1:
                name += f" × {magnification:g}"
            energy = magnification * means[variable].values
            x, y = (energy, coordinate.values) if is_profile else (coordinate.values, energy)
            (lines[name],) = axes.plot(x, y, style, color=colour)
    legend(axes, list(lines.values()), lines)

    if is_profile:
        coordinate_axis, energy_axis = axes.yaxis, axes.xaxis
    else:
        coordinate_axis, energy_axis = axes.xaxis, axes.yaxis
        whole_ticks(coordinate_axis)
    coordinate_axis.set_label_text(label(coordinate.attrs))
    coordinate_axis.set_inverted(coordinate.attrs.get("positive") == "down")
    energy_axis.set_label_text(label(described("energy", total.attrs["units"])))
    return titled(drawing, title)


def _curve_families(means: xr.Dataset) -> list[_CurveFamily]:
    """One family of curves for a perturbation, and two for vectors."""
    if "total" in means:
        return [_CurveFamily("", "k")]
    # Magnify the initial curves by a round factor, to about half the height of the evolved ones.
    ratio = float(means["total_evolved"].max() / means["total_initial"].max())
    magnification = max(float(f"{ratio / 2:.1g}"), 1)
    return [_CurveFamily("initial", "tab:blue", magnification), _CurveFamily("evolved", "tab:red")]
