"""What all ways of giving a model share: reading the state and the step, and making the flow."""

import threading
from collections.abc import Hashable, Mapping
from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np
import xarray as xr

from xsv.errors import InputError
from xsv.labelled.conventions.arguments import is_number, positive
from xsv.labelled.conventions.times import Time, seconds
from xsv.labelled.flow.flow import Flow, bare_flow
from xsv.labelled.user.cells import Cells, fields_and_cells, scalar_labels
from xsv.labelled.user.layout import read_layout, with_complex_parts
from xsv.labelled.user.norms import read_norms
from xsv.labelled.user.shares import warn_of_irregular_areas
from xsv.labelled.user.storage import user_model
from xsv.linalg.operators import Array
from xsv.models.protocol import PART
from xsv.models.user.dynamics import Dynamics
from xsv.models.user.layout import Layout

State = xr.Dataset | xr.DataArray

one_at_a_time = threading.RLock()
"""The lock round a call of a user's function.

Wrapped Fortran and C often reuse their buffers, so threads take turns and copy what is returned.
"""


class Timing(NamedTuple):
    """A model's fixed step, in its own unit of time, and that unit. Either may be None."""

    step: float | None
    time_unit: Time | None


def read_timing(step: Time | None, time_unit: Time | None) -> Timing:
    """A step that is a length of time, such as "6h", is also the default unit."""
    if step is None:
        return Timing(None, time_unit)
    if not is_number(step):
        if time_unit is None:
            time_unit = step
        step = seconds(step, "step") / _unit_in_seconds(time_unit)
    return Timing(positive(step, "step"), time_unit)


@dataclass(frozen=True)
class Start:
    """A user's basic state, once it has been read.

    Attributes
    ----------
    layout, vector
        The state as xsv's methods see it.
    cells
        The state's own bounds and cell measures.
    labels
        The scalar coordinates, such as the date.
    dtypes
        The type of each of the Dataset's variables.
    """

    layout: Layout
    vector: Array
    cells: Cells
    labels: Mapping[Hashable, xr.Variable]
    dtypes: Mapping[str, np.dtype[Any]]

    @classmethod
    def read(
        cls, state: State, periodic: Mapping[str, float] | None, *, is_complex: bool = False
    ) -> "Start":
        ds = _as_dataset(state).compute()
        fields, cells = fields_and_cells(ds)
        periods = {dim: positive(period, "a period") for dim, period in (periodic or {}).items()}
        block = {str(name): field.values[None] for name, field in fields.items()}
        if is_complex:
            real_layout = read_layout(fields.map(np.real, keep_attrs=True), cells, periods)
            if PART.name in fields.variables or PART.name in fields.dims:
                raise InputError(f"xsv uses the name {PART.name!r} itself; rename it in the state")
            layout = with_complex_parts(real_layout)
            block = {name: np.stack([z.real, z.imag], axis=-1) for name, z in block.items()}
        else:
            layout = read_layout(fields, cells, periods)
        warn_of_irregular_areas(layout.axes, cells)

        vector = layout.states(block, "the state")[0]
        dtypes = {str(name): variable.dtype for name, variable in ds.items()}
        return cls(layout, vector, cells, scalar_labels(fields), dtypes)

    def float_dtypes(self) -> dict[str, np.dtype[Any]]:
        """For each numeric variable, the smallest type of float that holds it, from single up."""
        return {
            name: np.result_type(dtype, np.float32)
            for name, dtype in self.dtypes.items()
            if dtype.kind in "iuf"
        }

    def flow(
        self, dynamics: Dynamics, norms: Mapping[str, Any] | None, time_unit: Time | None
    ) -> xr.Dataset:
        """The flow in which this state evolves by some dynamics."""
        unit = None if time_unit is None else _unit_in_seconds(time_unit)
        model = user_model(self.layout, dynamics, read_norms(self.layout, norms), self.vector, unit)
        return bare_flow(Flow(model, self.labels))


def _as_dataset(state: State) -> xr.Dataset:
    if isinstance(state, xr.Dataset):
        return state
    if not isinstance(state, xr.DataArray):
        raise InputError(
            f"the state must be a Dataset or a DataArray, not a {type(state).__name__}"
        )
    if state.name is None and "x" not in state.dims:
        return state.to_dataset(name="x")
    return state.to_dataset(name=state.name or "state")


def _unit_in_seconds(time_unit: Time) -> float:
    return positive(seconds(time_unit, "time_unit"), "time_unit")
