"""What every way of giving a model shares: its state, its norms and its lock."""

import threading
from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np
import xarray as xr

from xsv.errors import InputError
from xsv.labelled.conventions.arguments import is_number, positive
from xsv.labelled.conventions.times import Time, seconds
from xsv.labelled.flow.flow import Flow, bare_flow
from xsv.labelled.user.layout import read_layout
from xsv.labelled.user.norms import read_norms
from xsv.labelled.user.storage import user_model
from xsv.linalg.operators import Array
from xsv.models.protocol import PART
from xsv.models.user.dynamics import Dynamics
from xsv.models.user.layout import Layout, Variable

State = xr.Dataset | xr.DataArray

one_at_a_time = threading.RLock()
"""Wrapped Fortran and C often reuse their buffers, so threads take turns and results are copied."""


def read_step(step: Time | None, time_unit: Time | None) -> tuple[float | None, Time | None]:
    """A fixed step in the model's unit of time, and that unit, which by default is the step."""
    if step is not None and not is_number(step):
        time_unit = step if time_unit is None else time_unit
        step = seconds(step, "step") / positive(seconds(time_unit, "time_unit"), "time_unit")
    return None if step is None else positive(step, "step"), time_unit


@dataclass(frozen=True)
class Start:
    """A user's state as a Dataset, a layout and a vector."""

    ds: xr.Dataset
    layout: Layout
    vector: Array

    @classmethod
    def read(
        cls, state: State, periodic: Mapping[str, float] | None, *, is_complex: bool = False
    ) -> "Start":
        if isinstance(state, xr.DataArray):
            state = state.to_dataset(
                name="x" if state.name is None and "x" not in state.dims else state.name or "state"
            )
        if not isinstance(state, xr.Dataset):
            raise InputError(
                f"the state must be a Dataset or a DataArray, not a {type(state).__name__}"
            )
        ds = state.compute()
        periods = {dim: positive(each, "a period") for dim, each in (periodic or {}).items()}
        layout = read_layout(ds.map(np.real, keep_attrs=True) if is_complex else ds, periods)
        arrays = {str(name): each.values[None] for name, each in ds.items()}
        if is_complex:
            if PART.name in ds.variables or PART.name in ds.dims:
                raise InputError(f"xsv uses the name {PART.name!r} itself; rename it in the state")
            arrays = {n: np.stack([x.real, x.imag], axis=-1) for n, x in arrays.items()}
            layout = Layout({
                name: Variable((*v.axes, PART), v.attrs, np.stack([v.missing] * 2, axis=-1))
                for name, v in layout.variables.items()
            })  # fmt: skip
        return cls(ds, layout, layout.states(arrays, "the state")[0])

    def flow(
        self, dynamics: Dynamics, norms: Mapping[str, Any] | None, time_unit: Time | None
    ) -> xr.Dataset:
        unit = None if time_unit is None else positive(seconds(time_unit, "time_unit"), "time_unit")
        model = user_model(self.layout, dynamics, read_norms(self.layout, norms), self.vector, unit)
        return bare_flow(
            Flow(model, {name: c for name, c in self.ds.coords.variables.items() if not c.ndim})
        )
