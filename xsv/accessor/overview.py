"""What `ds.sv` prints: what the Dataset is, and the methods that apply to it."""

import html
import textwrap

import numpy as np
import xarray as xr

from xsv.accessor.catalogue import methods_for
from xsv.labelled.conventions.records import COVARIANCE, MODEL
from xsv.labelled.kinds import Kind, kind_of
from xsv.labelled.optimals.kinds import KINDS, SINGULAR
from xsv.labelled.optimals.vectors import kind_of_optimals

_WIDTH = 88

_HOW_TO_START = (
    "To begin, make a flow: xsv.sphere(ds) or xsv.primitive(ds) from an analysis, or "
    "xsv.from_timeseries(ds, lag) from a record."
)


def as_text(ds: xr.Dataset) -> str:
    """The overview for a terminal."""
    groups = methods_for(ds)
    indent = max(len(group) for group in groups) + 4
    lines = [f"<xsv> {description(ds)}"]
    for group, names in groups.items():
        lines += textwrap.wrap(
            ", ".join(names),
            _WIDTH,
            initial_indent=f"  {group}:".ljust(indent),
            subsequent_indent=" " * indent,
        )
    return "\n".join(lines)


def as_html(ds: xr.Dataset) -> str:
    """The overview for a notebook."""
    left = 'style="text-align: left"'  # notebooks align tables to the right
    rows = []
    for group, names in methods_for(ds).items():
        methods = ", ".join(f"<code>{name}</code>" for name in names)
        rows.append(f"<tr><th {left}>{group}</th><td {left}>{methods}</td></tr>")
    # A title or a model's name is the user's text, and must not be read as markup.
    heading = html.escape(description(ds))
    return f"<div><p><strong>xsv:</strong> {heading}</p><table>{''.join(rows)}</table></div>"


def description(ds: xr.Dataset) -> str:
    """A Dataset in a sentence, such as "10 singular vectors for 48 h, in the Eady model"."""
    kind = kind_of(ds)
    if kind is Kind.FOREIGN:
        return f"A Dataset that xsv did not make. {_HOW_TO_START}"
    words = _contents(ds, kind)
    if MODEL in ds.variables:
        words += f", in {_model(ds)}"
    return words[0].upper() + words[1:]


def _contents(ds: xr.Dataset, kind: Kind) -> str:
    if kind is Kind.VECTORS:
        return _vectors(ds)
    if kind is Kind.ENSEMBLE:
        return f"an ensemble of {_counted(ds.sizes['realization'], 'member')}"
    if kind in (Kind.NETWORK, Kind.FLIGHT_PLAN):
        return f"{kind.value} of {_counted(ds['error'].size, 'observation')}"
    if kind is Kind.FLOW:
        return f"a flow{_dates(ds)}"
    title = ds.attrs.get("title")
    if kind is Kind.DIAGNOSTIC and title:
        return f"{kind.value} ({title})"
    return kind.value


def _vectors(svs: xr.Dataset) -> str:
    optimals = kind_of_optimals(svs)
    noun = KINDS[optimals].title.lower().removesuffix("s")
    if optimals == SINGULAR and COVARIANCE in svs.variables:
        noun = f"Hessian {noun}"
    words = _counted(svs.sizes.get("sv", 1), noun)
    if "optimisation_time" not in svs.variables:
        return words
    times = np.unique(svs["optimisation_time"].values)
    if times.dtype.kind == "m":
        hours = times / np.timedelta64(1, "h")
        return f"{words} for {' and '.join(f'{hour:g}' for hour in hours)} h"
    return f"{words} for a time of {' and '.join(f'{time:g}' for time in times)}"


def _dates(flow: xr.Dataset) -> str:
    """When a flow is valid, as words to append; nothing if it does not say."""
    if "time" not in flow.coords or flow["time"].dtype.kind != "M":
        return ""
    dates = np.datetime_as_string(np.unique(flow["time"].values), "m")
    if len(dates) == 1:
        return f" valid at {dates[0]}"
    return f" at {_counted(len(dates), 'time')}"


def _model(ds: xr.Dataset) -> str:
    settings = ds.variables[MODEL].attrs
    name = settings.get("model")
    if name == "eady":
        return "the Eady model"
    if name == "sphere":
        levels = _counted(np.size(settings["levels"]), "level")
        return f"the quasi-geostrophic model at T{settings['truncation']} with {levels}"
    if name == "primitive":
        equations = "moist primitive equations" if "moist" in settings else "primitive equations"
        layers = _counted(np.size(settings["sigma_edges"]) - 1, "layer")
        return f"the {equations} at T{settings['truncation']} with {layers}"
    return "a model of your own"


def _counted(count: int, noun: str) -> str:
    return f"1 {noun}" if count == 1 else f"{count:,} {noun}s"
