"""The primitive equations beside `dinosaur`, and the cost of operational sizes."""

import subprocess
import sys
from functools import partial
from pathlib import Path

import numpy as np
from timing import peak_gb, report, timed

import xsv
from xsv.labelled.flow.flow import read_flow

NORTH = {"lat": slice(30, 90)}


def _pair(flow, precision="double"):
    model = read_flow(flow).model
    run = (model.propagator if precision == "double" else model.running.single_propagator)(
        48 * 3600
    )
    x = np.random.default_rng(0).standard_normal((1, model.state.size))
    return lambda: run.T(run(x))


def speed():
    """Both take the default step. Runs alternate, since a machine's speed drifts."""
    import jax
    import peer

    flow = xsv.primitive(xsv.sample_analysis(full=True))
    report("time step, min", flow["sv_model"].attrs["time_step"] / 60)
    for precision in "double", "single":
        jax.config.update("jax_enable_x64", precision == "double")
        ours, theirs = _pair(flow, precision), peer.pair(flow, 48)
        for _ in range(2):
            before, between, after = timed(ours, 2)[0], timed(theirs)[0], timed(ours, 2)[0]
            ratio = 2 * between / (before + after)
            report(
                f"{precision}: a pair in xsv, in dinosaur and in xsv, s",
                f"{before:.2f}, {between:.1f}, {after:.2f}; ratio {ratio:.1f}",
            )


def moist():
    analysis = xsv.sample_analysis(full=True)
    for precision in "double", "single":
        pairs = [_pair(xsv.primitive(analysis, moist=each), precision) for each in (False, True)]
        dry, wet = np.min([[timed(each)[0] for each in pairs] for _ in range(4)], axis=0)
        report(f"{precision}: a dry and a moist pair, s", f"{dry:.2f}, {wet:.2f}; {wet / dry:.2f}")


def growth():
    """Each case has a process of its own, for the sake of its peak memory."""
    for size in (21, 19), (42, 10), (42, 19), (42, 31), (42, 62), (63, 19), (106, 19):
        for precision in "double", "single":
            program = f"import primitive; primitive.one_case{(*size, precision)}"
            subprocess.run([sys.executable, "-c", program], check=True)


def one_case(truncation, levels, precision):
    flow = xsv.primitive(xsv.sample_analysis(full=True), truncation, levels)
    seconds, _ = timed(_pair(flow, precision), 2 if truncation < 63 else 1)
    step = flow["sv_model"].attrs["time_step"] / 60
    report(
        f"T{truncation}, {levels} layers, {step:g} min, {precision}",
        f"{seconds:.3g} s, {peak_gb():.2f} GB",
    )


def values():
    import peer

    flow = xsv.primitive(xsv.sample_analysis(full=True), 21, 10, physics=False)
    for name, each in (("xsv", flow), ("dinosaur", peer.as_flow(flow))):
        svs = each.sv.solve("48h", 4, region=NORTH, tol=1e-2, safeguard=False)
        report(name, svs["singular_value"].values.round(3))


def wave():
    """The baroclinic wave of Jablonowski and Williamson (2006), at T42 with 19 layers."""
    sys.path.append(str(Path(__file__).parents[1]))
    import peer
    from models.primitive.atmospheres import jet

    flow = xsv.primitive(jet(1.0, 96), time_step="30min", physics=False, initialise=False)
    start = {name: each.values for name, each in peer.variables(flow).items()}
    for name, final in (
        ("xsv", flow.sv.forecast("9 days")),
        ("dinosaur", peer.forecaster(flow)(start, 216)),
    ):
        report(
            f"{name}, least pressure on day 9, hPa",
            f"{np.exp(float(final['log_surface_pressure'].min())) / 100:.2f}",
        )


def operational():
    """To a tolerance of 1 %, which is ample for the perturbations of an ensemble."""
    for levels in 19, 62:
        flow = xsv.primitive(xsv.sample_analysis(full=True), 42, levels)
        seconds, svs = timed(
            partial(flow.sv.solve, "48h", 50, region=NORTH, tol=1e-2, safeguard=False)
        )
        report(f"{levels} layers: 50 vectors, s", seconds)
        report("  pairs", svs.attrs["integrations"])
        report("  first and last values", svs["singular_value"].values[[0, -1]].round(2))
        report("  peak memory, GB", peak_gb())


def targeting():
    flow = xsv.primitive(xsv.sample_analysis(full=True), 42, 31)
    routine = xsv.sounding_grid(1500)
    seconds, background = timed(flow.sv.background_error)
    report("background error, s", seconds)
    seconds, analysis = timed(lambda: background.sv.assimilate(routine).load())
    report(f"assimilating {routine.sizes['obs']} observations, s", seconds)
    europe = {"lat": slice(35, 60), "lon": slice(-20, 20)}
    seconds, svs = timed(
        lambda: flow.sv.solve("48h", 5, initial_norm=analysis, region=europe, tol=1e-3)
    )
    report("5 Hessian vectors, s", seconds)
    seconds, best = timed(lambda: svs.sv.design(None, 5))
    report("5 of 8192 sites, s", seconds)
    report("% removed", 100 * float(best["fraction"][-1]))
    report("peak memory, GB", peak_gb())
