"""The fields of a perturbation and of its basic state at one time."""

from __future__ import annotations

from dataclasses import dataclass, field

import numpy as np
import xarray as xr

from xsv.labelled.conventions.arguments import one_of
from xsv.labelled.flow.pressure_levels import on_levels
from xsv.labelled.flow.states import States
from xsv.linalg.operators import Array
from xsv.models.capabilities import FullModel
from xsv.plot.canvas.shading import Scale
from xsv.plot.panels.usual_names import with_usual_names

Pressures = tuple[float, ...] | None
"""Levels in hPa, or None for the model's own."""

SPEED = "wind_speed"


@dataclass(frozen=True, eq=False)
class Snapshot:
    """A `basic` state, if it is known, and perturbations of it or else whole `states`.

    Several states stand for their spread.
    """

    model: FullModel
    basic: Array | None
    states: Array | None = None
    is_whole: bool = False
    _known: dict[tuple[bool, Pressures], xr.Dataset] = field(default_factory=dict)

    @property
    def is_spread(self) -> bool:
        return self.states is not None and len(self.states) > 1

    @property
    def has_pressures(self) -> bool:
        """Whether fields can be had on pressure levels."""
        if self.model.levels.follow_surface:
            return self.basic is not None
        return self.model.levels.have_pressures

    @property
    def usual(self) -> str:
        """The field that is shown unasked."""
        names = self.model.fields
        if self.is_spread and "height" in names:
            return "height"
        if self.is_whole and not self.is_spread and {"u", "v"} <= names.keys():
            return SPEED
        return "temperature" if "temperature" in self.model.variables else self.model.variables[0]

    def scale(self, name: str) -> Scale | None:
        """The colours for a field, if its kind decides them."""
        return (
            "positive" if self.is_spread or name == SPEED else None if self.is_whole else "signed"
        )

    def shown(self, name: str, pressures: Pressures) -> xr.DataArray:
        """A field of the states."""
        fields = self.fields(pressures)
        values = fields[one_of(name, "field", [str(each) for each in fields])]
        if not self.is_spread:
            return values.isel(_state=0)
        return values.std("_state", ddof=1).assign_attrs(values.attrs)

    def fields(self, pressures: Pressures, *, of_basic: bool = False) -> xr.Dataset:
        """All fields of the states or of the basic state, along `_state`."""
        if (key := (of_basic, pressures)) not in self._known:
            self._known[key] = self._fields(of_basic, pressures)
        return self._known[key]

    def _fields(self, of_basic: bool, pressures: Pressures) -> xr.Dataset:
        model, is_whole = self.model, of_basic or self.is_whole
        flow = States.single(model.state if self.basic is None else self.basic)
        block = flow.block if of_basic or self.states is None else self.states
        states = States(block, xr.DataArray(np.arange(len(block)), dims="_state"))
        if pressures is None:
            fields = states.dataset(model, model.fields, whole=is_whole)
        else:
            fields = on_levels(
                model, np.array(pressures), *([states] if is_whole else [flow, states])
            )
        if "u" in fields and "v" in fields and fields["u"].dims == fields["v"].dims:
            speed = (fields["u"] ** 2 + fields["v"] ** 2) ** 0.5
            fields[SPEED] = speed.assign_attrs(fields["u"].attrs, long_name="wind speed")
        return with_usual_names(fields)
