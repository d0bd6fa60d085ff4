"""What every way of giving a model shares: its state, its norms and its lock."""

import threading
from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any

import xarray as xr

from xsv.errors import InputError
from xsv.labelled.arguments import positive
from xsv.labelled.flow import Flow, bare_flow
from xsv.labelled.times import Time, seconds
from xsv.labelled.user.layout import read_layout
from xsv.labelled.user.norms import read_norms
from xsv.labelled.user.storage import user_model
from xsv.linalg.operators import Array
from xsv.models.user.dynamics import Dynamics
from xsv.models.user.layout import Layout

State = xr.Dataset | xr.DataArray

one_at_a_time = threading.RLock()
"""Wrapped Fortran and C often reuse their buffers, so threads take turns and results are copied."""


@dataclass(frozen=True)
class Start:
    """A user's state as a Dataset, a layout and a vector."""

    ds: xr.Dataset
    layout: Layout
    vector: Array

    @classmethod
    def read(cls, state: State, periodic: Mapping[str, float] | None) -> "Start":
        if isinstance(state, xr.DataArray):
            state = state.to_dataset(
                name="x" if state.name is None and "x" not in state.dims else state.name or "state"
            )
        if not isinstance(state, xr.Dataset):
            raise InputError(
                f"the state must be a Dataset or a DataArray, not a {type(state).__name__}"
            )
        ds = state.compute()
        layout = read_layout(
            ds, {dim: positive(each, "a period") for dim, each in (periodic or {}).items()}
        )
        return cls(
            ds,
            layout,
            layout.states({str(n): v.values[None] for n, v in ds.items()}, "the state")[0],
        )

    def flow(
        self, dynamics: Dynamics, norms: Mapping[str, Any] | None, time_unit: Time | None
    ) -> xr.Dataset:
        unit = None if time_unit is None else positive(seconds(time_unit, "time_unit"), "time_unit")
        model = user_model(self.layout, dynamics, read_norms(self.layout, norms), self.vector, unit)
        return bare_flow(
            Flow(model, {name: c for name, c in self.ds.coords.variables.items() if not c.ndim})
        )
