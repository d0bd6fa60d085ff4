"""How well the machine is used: its cores, its compiler, and its arithmetic and caches."""

import os
import subprocess
import sys
import tempfile

import numba
import numpy as np
from threadpoolctl import threadpool_limits
from timing import report, timed

import xsv
from xsv.labelled.flow.flow import read_flow
from xsv.models.harmonics.compiled import layout, transform
from xsv.models.harmonics.compiled.lanes import load, store
from xsv.models.harmonics.grid import aligned
from xsv.models.primitive.compiled import products, stages
from xsv.models.primitive.compiled.layout import Band

LANES = layout.LANES


def cores():
    analysis = xsv.sample_analysis(full=True)
    cases = {"sphere": (xsv.sphere(analysis, 42), 10), "primitive": (xsv.primitive(analysis), 1)}
    for name, (flow, n) in cases.items():

        def on(count, flow=flow, n=n):
            with threadpool_limits(count):
                return timed(lambda: flow.sv.solve("48h", n, tol=1e-4, safeguard=False))[0]

        one, two = np.min([[on(1), on(2)] for _ in range(3)], axis=0)
        report(f"{name}: on one core and on two, s", f"{one:.2f}, {two:.2f}; {one / two:.2f}")


def first_solve():
    for model in "sphere(a, 10)", "primitive(a, 10, 4)":
        program = f"import xsv; a = xsv.sample_analysis(full=True); xsv.{model}.sv.solve('6h', 1)"
        with tempfile.TemporaryDirectory() as cache:

            def run(program=program, cache=cache):
                env = os.environ | {"NUMBA_CACHE_DIR": cache}
                subprocess.run([sys.executable, "-c", program], env=env, check=True)

            report(f"{model}: the first solve less the second, s", timed(run)[0] - timed(run)[0])


@numba.njit
def _multiply_add(numbers, count):
    a, b = load(numbers, 0), load(numbers, LANES)
    c, d, e = load(numbers, 2 * LANES), load(numbers, 3 * LANES), load(numbers, 4 * LANES)
    f, g = load(numbers, 5 * LANES), load(numbers, 6 * LANES)
    for _ in range(count):
        c, d, e, f, g = a * c + b, a * d + b, a * e + b, a * f + b, a * g + b
    store(numbers, 0, c + d + e + f + g)


@numba.njit
def _stream(numbers, count):
    half = len(numbers) // 2
    for _ in range(count):
        for at in range(0, half, LANES):
            store(numbers, at, load(numbers, at) + load(numbers, half + at))


@numba.njit
def _repeat(which, count, plan, p, band, room):
    c, span = p.coefficients, (0, len(p.coefficients.wavenumber))
    for _ in range(count):
        if which == 0:
            transform.to_grid(plan, layout.VALUES, room.work[3], room.grids[0, 0, 0])
        elif which == 1:
            transform.from_grid(plan, layout.VALUES, room.grids[0, 0, 0], room.work[3])
        elif which == 2:
            stages.solve(p.waves, c, 1.0, room.states[0], room.runs, span)
        elif which == 3:
            products.tangent(c, band, 5, room.grids[0], room.grids[1])
        elif which == 4:
            products.adjoint(c, band, 5, room.grids[0], room.grids[1])
        else:
            stages.combine(c.thickness[:4], room.states, room.states[7], span)


def kernels():
    """The primitive equations at T42 with 19 layers, on one core. Zeros cost as much as numbers."""

    def rate(amount, work, *given):
        return amount / timed(lambda: work(*given), 5)[0] / 1e9

    arithmetic = rate(10 * LANES * 1e7, _multiply_add, aligned(7 * LANES), 10**7)
    report("peak arithmetic, Gflop/s", arithmetic)

    model = read_flow(xsv.primitive(xsv.sample_analysis(full=True))).model
    p, room = model.space.equations.problem, model.scheme.stepper()._room
    plan = layout.Plan(p.tables[0], *p.plan[1:])
    band = Band(p.area[0], p.secant[0], 2 * LANES * len(plan.twiddles))
    rows, entries = room.states.shape[1:]
    layers, lats, lons = rows // 3, len(band.area), len(plan.twiddles)
    sums = lats * (2 * entries + 5 * lons * np.log2(lons))
    grid, bands = 8 * 2 * lats * lons, len(p.tables)
    # Operations or bytes for a call, the bytes that it touches, and calls in a stage of a pair.
    cases = {
        "to the grid": (sums, 0, bands * (21 * layers + 16)),
        "from the grid": (sums, 0, bands * (11 * layers + 6)),
        "gravity waves": (8 * layers**2 * entries, 0, 2),
        "tangent products": (38 * grid, 28 * grid, bands * layers),
        "adjoint products": (41 * grid, 28 * grid, bands * layers),
        "sums of stages": (5 * 8 * rows * entries, 5 * 8 * rows * entries, 7),
    }
    run, x = model.propagator(48 * 3600), np.ones((1, model.state.size))
    with threadpool_limits(1):
        stage = timed(lambda: run.T(run(x)), 3)[0] / (
            3 * len(model.running.step_ends(48 * 3600)[1:])
        )
    for which, (name, (amount, touched, calls)) in enumerate(cases.items()):
        ours = rate(200 * amount, _repeat, which, 200, plan, p, band, room)
        peak = rate(300 * touched, _stream, aligned(touched // 8), 200) if touched else arithmetic
        report(
            name,
            f"{calls * amount / ours / 1e9 / stage:.0%} of a pair; {ours:.1f} of {peak:.1f} "
            f"{'GB/s' if touched else 'Gflop/s'}, {ours / peak:.0%}",
        )
