"""The T21 sphere as a forecast alone: the share of the true leading value that some runs reach."""

import numpy as np
import xarray as xr

import xsv
from xsv.labelled.flow.flow import read_flow
from xsv.labelled.flow.states import read_states


def shares():
    analysis = xsv.sample_analysis()
    sphere = xsv.sphere(analysis)
    model, true = read_flow(sphere).model, sphere.sv.solve("48h", 1)["singular_value"].item()
    flow = xsv.from_forecast(
        xr.DataArray(model.state, dims="harmonic"),
        lambda x, hours: x.copy(data=model.forecast(x.values[None], [3600 * hours])[0, 0]),
        norms={"energy": model.norm("energy").factor(np.eye(model.state.size)).T},
    )
    starts = {"Nothing": None}
    for truncation in (10, 15):
        svs = xsv.sphere(analysis, truncation).sv.solve("48h", 20)
        block = read_states(model, svs, "the vectors", "_initial").block
        starts[f"20 vectors at T{truncation}"] = xr.DataArray(block, dims=("member", "harmonic"))
    for name, basis in starts.items():
        spent = 0 if basis is None else len(basis)
        found = (flow.sv.solve(48, 1, basis=basis, runs=n - spent) for n in (20, 50, 200))
        parts = (f"{100 * each['singular_value'].item() / true:.0f} %" for each in found)
        print(f"| {name} | {' | '.join(parts)} |")
