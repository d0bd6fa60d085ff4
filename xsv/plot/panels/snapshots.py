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
"""The levels in hPa to interpolate to, or None for the model's own levels."""

WIND_SPEED = "wind_speed"

_STATE = "_state"
"""The dimension along which the states of a snapshot lie. No model's axis has such a name."""


@dataclass(frozen=True, eq=False)
class Snapshot:
    """What is known of a model at one time.

    Attributes
    ----------
    basic
        The basic state, or None if the model cannot say what it is at that time.
    states
        The state vectors to shade, by (state, element), if there are any. Of several states, the
        spread is shown.
    is_whole
        Whether the states are whole flows, as opposed to perturbations of the basic state.
    """

    model: FullModel
    basic: Array | None
    states: Array | None = None
    is_whole: bool = False
    _cache: dict[tuple[str, Pressures], xr.Dataset] = field(default_factory=dict)

    @property
    def is_spread(self) -> bool:
        """Whether the snapshot shows the spread of several states."""
        return self.states is not None and len(self.states) > 1

    @property
    def has_pressures(self) -> bool:
        """Whether the fields can be had on pressure levels."""
        if self.model.levels.follow_surface:  # then the basic state says where the levels lie
            return self.basic is not None
        return self.model.levels.have_pressures

    @property
    def default_field(self) -> str:
        """The field that is shaded if the user names none."""
        fields = self.model.fields
        if self.is_spread and "height" in fields:
            return "height"
        if self.is_whole and not self.is_spread and "u" in fields and "v" in fields:
            return WIND_SPEED
        if "temperature" in self.model.variables:
            return "temperature"
        return self.model.variables[0]

    def scale(self, name: str) -> Scale | None:
        """The colour scale for a field, or None if only its values can tell."""
        if self.is_spread or name == WIND_SPEED:
            return "positive"
        return None if self.is_whole else "signed"

    def shaded(self, name: str, pressures: Pressures) -> xr.DataArray:
        """One field of the state, or its standard deviation over several states."""
        fields = self._fields_of_states(pressures)
        values = fields[one_of(name, "field", list(map(str, fields)))]
        if self.is_spread:
            return values.std(_STATE, ddof=1).assign_attrs(values.attrs)
        return values.isel({_STATE: 0})

    def state_fields(self, pressures: Pressures) -> xr.Dataset:
        """All the fields of a snapshot that has a single state."""
        return self._fields_of_states(pressures).isel({_STATE: 0})

    def basic_fields(self, pressures: Pressures) -> xr.Dataset:
        """All the fields of the basic state."""
        assert self.basic is not None
        key = "basic", pressures
        if key not in self._cache:
            self._cache[key] = self._fields(self.basic[None], pressures, is_whole=True)
        return self._cache[key].isel({_STATE: 0})

    def _fields_of_states(self, pressures: Pressures) -> xr.Dataset:
        assert self.states is not None
        key = "states", pressures
        if key not in self._cache:
            self._cache[key] = self._fields(self.states, pressures, is_whole=self.is_whole)
        return self._cache[key]

    def _fields(self, block: Array, pressures: Pressures, *, is_whole: bool) -> xr.Dataset:
        """The model's fields and the wind speed, of some states (state, element)."""
        model = self.model
        states = States(block, xr.DataArray(np.arange(len(block)), dims=_STATE))
        if pressures is None:
            fields = states.dataset(model, model.fields, whole=is_whole)
        elif is_whole:
            fields = on_levels(model, np.array(pressures), states)
        else:
            # If the basic state is unknown, the levels are fixed ones, and any state places them.
            flow = States.single(model.state if self.basic is None else self.basic)
            fields = on_levels(model, np.array(pressures), flow, states)

        # On a staggered grid the two components lie at different points, and have no speed.
        if "u" in fields and "v" in fields and fields["u"].dims == fields["v"].dims:
            speed = (fields["u"] ** 2 + fields["v"] ** 2) ** 0.5
            fields[WIND_SPEED] = speed.assign_attrs(fields["u"].attrs, long_name="wind speed")
        return with_usual_names(fields)
