"""The flow of an analysis on a few pressure levels: what the quasi-geostrophic model needs."""

from collections.abc import Hashable, Sequence
from typing import Any

import numpy as np
import xarray as xr

from xsv.files.gridded.fields import Measure, read_on_pressures
from xsv.files.gridded.forecast_times import VALID
from xsv.files.gridded.joining import require_one_atmosphere
from xsv.files.gridded.names import Overrides
from xsv.files.gridded.selecting import Selection
from xsv.files.gridded.sources import Analysis, Sources, opened

WIND = Measure("m s-1", 200.0)
_MEASURES = {
    "u": WIND,
    "v": WIND,
    "psi": Measure("m2 s-1", 2e9),
    "vorticity": Measure("s-1", 0.05),
}
_FORMS = (("u", "v"), ("psi",), ("vorticity",))
"""The quantities that the flow can be taken from, in order of preference."""


def read_winds(
    analysis: Analysis,
    levels: Sequence[float],
    overrides: Overrides,
    selection: Selection,
    *,
    fill: bool,
) -> xr.Dataset:
    """`u` and `v`, or `psi`, or `vorticity`, in SI units by (..., level, lat, lon) and in memory.

    The attributes say which levels were interpolated, and how many values were filled.
    """
    with opened(analysis, overrides, selection) as sources:
        readings = {
            quantity: read_on_pressures(sources, quantity, _MEASURES[quantity], levels, fill=fill)
            for quantity in _choose_form(sources)
        }
    fields = {quantity: reading.field for quantity, reading in readings.items()}
    if "u" in fields:
        require_one_atmosphere(fields["u"], fields["v"])
        fields["v"] = fields["v"].transpose(*fields["u"].dims)

    attrs: dict[str, Any] = {}
    interpolated = {level for reading in readings.values() for level in reading.interpolated_levels}
    if interpolated:
        attrs["interpolated_levels"] = np.array(sorted(interpolated))
    filled = sum(reading.filled for reading in readings.values())
    if filled:
        attrs["values_filled_below_ground"] = filled
    ds = xr.Dataset(fields, attrs=attrs)
    return ds.drop_vars(idle_labels(ds, selection))


def idle_labels(fields: xr.Dataset | xr.DataArray, selection: Selection) -> set[Hashable]:
    """The labels that a flow does not keep: all but its dimensions, its date and those selected."""
    return set(fields.coords) - {*fields.dims, "time", VALID, *selection}


def _choose_form(sources: Sources) -> tuple[str, ...]:
    """The first of `_FORMS` that the analysis has. A form that the user names goes before all."""
    present = {quantity for quantity in _MEASURES if sources.holdings(quantity, "aloft")}
    named_forms = [form for form in _FORMS if sources.overrides.keys() & set(form)]
    forms = named_forms or _FORMS
    complete_forms = [form for form in forms if present.issuperset(form)]
    if not complete_forms:
        absent = [quantity for quantity in forms[0] if quantity not in present]
        sources.refuse_absent(absent[0])
    return complete_forms[0]
