"""Forcing vectors, stochastic optimals and nonlinear optimals: their values and their cost."""

import time

import numpy as np

import xsv

NORTH = {"region": {"lat": slice(30, 90)}, "tol": 1e-3}


def sphere():
    _all_three(xsv.sphere(xsv.sample_analysis()))


def primitive():
    _all_three(xsv.primitive(xsv.sample_analysis(full=True), 21, 10))


def _all_three(flow):
    first = flow.sv.solve("48h", 1, **NORTH)
    for find in (xsv.solve, xsv.forcing_vectors, xsv.stochastic_optimals):
        start = time.perf_counter()
        found = find(flow, "48h", 3, safeguard=False, **NORTH)
        pairs, seconds = found.attrs["integrations"], time.perf_counter() - start
        values = found["singular_value"].values.round(2)
        print(f"{find.__name__}: {values}, {pairs} pairs, {seconds:.1f} s", flush=True)
    for size in (0.03, 0.1, 0.3, 1):
        found = flow.sv.nonlinear_optimal("48h", size, **NORTH)
        best = found.isel(sv=[0])
        shown = best.sv.fields()
        print(
            f"amplitude {size}: {found['singular_value'].values.round(2)}, "
            f"overlap {abs(best.sv.overlap(first)).item():.3f}, "
            f"peak {np.hypot(shown['u_initial'], shown['v_initial']).max().item():.1f} m/s, "
            f"{found.attrs['integrations']} pairs",
            flush=True,
        )
