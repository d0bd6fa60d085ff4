"""The Eady model, the scoring of networks and the import, each beside the plain way."""

import io
import subprocess
import sys
import tempfile
import warnings

import numpy as np
import scipy
import xarray as xr
from timing import report, timed

import xsv
from xsv.labelled.flow.flow import read_flow
from xsv.labelled.networks.observations import Observations
from xsv.linalg.update import explicit


def vertical(k, nz):
    """Potential vorticity, and the temperature of each lid, from the streamfunction."""
    dz = 1 / (nz - 1)
    q = (np.eye(nz, k=1) + np.eye(nz, k=-1) - 2 * np.eye(nz)) / dz**2 - k**2 * np.eye(nz)
    q[[0, -1]] = np.diff(np.eye(nz), axis=0)[[0, -1]] / dz
    return q


def bare_loop():
    z, lids, values = np.linspace(0, 1, 21), np.diag(np.r_[1, np.zeros(19), 1]), []
    slope = np.diff(np.eye(21), axis=0) * 20
    for k in 2 * np.pi / 10 * np.arange(1, 17):
        q = vertical(k, 21)
        factor = np.linalg.cholesky(k**2 * np.eye(21) + slope.T @ slope).T
        propagator = scipy.linalg.expm(8j * k * np.linalg.solve(q, lids - z[:, None] * q))
        values += list(np.linalg.svd(factor @ propagator @ np.linalg.inv(factor))[1])
    return np.sort(values)[::-1][:10]


def column_by_column():
    """The thesis's way: leapfrog each basis vector on the grid over 48 h, then decompose."""
    nx, nz, steps = 120, 51, 262
    dx, dt, wind = 8 / nx, 48 * 3600 * 4e-5 / steps, np.linspace(-0.5, 0.5, nz)
    operators = np.array([vertical(2 * np.sin(np.pi * j / nx) / dx, nz) for j in range(1, 11)])
    inverses, angles = (
        np.linalg.inv(operators),
        2 * np.pi / nx * np.outer(np.arange(1, 11), np.arange(nx)),
    )
    waves = np.stack([np.cos(angles), np.sin(angles)], axis=1) * np.sqrt(2 / nx)
    synthesis = waves.reshape(20, nx)

    def invert(q):
        return synthesis.T @ ((synthesis @ q).reshape(10, 2, nz) @ inverses.mT).reshape(20, nz)

    def tendency(q):
        flux = -wind * q
        flux[:, [0, -1]] += invert(q)[:, [0, -1]]
        return (np.roll(flux, -1, 0) - np.roll(flux, 1, 0)) / (2 * dx)

    columns = []
    for wave, part, level in np.ndindex(10, 2, nz):
        old = np.outer(waves[wave, part], operators[wave, :, level])
        new = old + dt * tendency(old)
        for _ in range(steps - 1):
            old, new = new, old + 2 * dt * tendency(new)
        columns.append(invert(new)[53:68].ravel())
    return np.linalg.svd(np.array(columns).T)[1]


def eady():
    flow = xsv.eady()
    (plain, expected), (ours, svs) = timed(bare_loop, 50), timed(lambda: flow.sv.solve("48h"), 50)
    assert np.allclose(svs["singular_value"], expected)
    report("bare loop, ms", 1e3 * plain)
    report("default solve, ms", 1e3 * ours)
    report("ratio", ours / plain)
    thesis, options = (
        xsv.eady("frame2006"),
        {"norm": "streamfunction", "region": {"x": slice(3500, 4500)}},
    )
    plain, expected = timed(column_by_column)
    ours, svs = timed(lambda: thesis.sv.solve("48h", "all", **options), 3)
    assert np.allclose(svs["singular_value"][:4], expected[:4], rtol=0.01)
    report("column by column, s", plain)
    report("full spectrum in a region, s", ours)
    report("speed-up", plain / ours)


def networks():
    # The default method is timed with its check, which here has something to say.
    warnings.filterwarnings("ignore", ".*estimate overstates")
    rng = np.random.default_rng(0)
    cases = {
        "Eady": (xsv.eady(), {"x": slice(4000, 5000)}, lambda: {"x": rng.uniform(0, 1e4)}),
        "T21": (
            xsv.sphere(xsv.sample_analysis()),
            {"lat": slice(35, 60), "lon": slice(-20, 20)},
            lambda: {"lat": rng.uniform(20, 80, 3), "lon": rng.uniform(-90, 20, 3)},
        ),
    }
    for name, (flow, region, sites) in cases.items():
        many = [xsv.soundings(**sites()) for _ in range(10_000)]
        svs = flow.sv.solve("48h", 25, initial_norm=flow.sv.background_error(), region=region)
        ours = timed(lambda svs=svs, many=many: svs.sv.hrr(many), 3)[0]
        plain = dense_kalman(read_flow(flow).model, many[:100]) * 100
        report(f"{name}: 10,000 networks, s", ours)
        stack = xr.concat(many, "network", data_vars="all", coords="all")
        stacked = timed(lambda svs=svs, stack=stack: svs.sv.hrr(stack), 3)[0]
        report("  as one Dataset, s", stacked)
        report("  dense Kalman updates, from 100 of them, s", plain)
        report("  speed-up", plain / ours)
        report("  as one Dataset", plain / stacked)


def dense_kalman(model, some):
    """The time of the updates and traces alone; H, the covariance and the metric are ready."""
    root = explicit(model.errors.root(500, 3))
    before = root @ root.T
    metric = np.ones_like(before)  # its values do not affect the time
    operators = [explicit(Observations.read(model, [each]).whitened) for each in some]

    def variance(h):
        seen = h @ before
        return np.vdot(metric, before - seen.T @ np.linalg.solve(np.eye(len(h)) + seen @ h.T, seen))

    return timed(lambda: [variance(h) for h in operators])[0]


def imports():
    program = "import time, xarray as _; t = time.time(); import xsv; print(time.time() - t)"
    # Bytecode is cached, as in an installed package, whatever the environment says.
    with tempfile.TemporaryDirectory() as cache:
        command = [sys.executable, "-E", "-X", f"pycache_prefix={cache}", "-c", program]
        seconds = min(float(subprocess.check_output(command)) for _ in range(7))
    report("import after xarray, s", seconds)


def maps():
    """Four panels, drawn and written as a PNG."""
    svs = xsv.sphere(xsv.sample_analysis()).sv.solve("48h", 2)
    for name in ("first", "later"):
        seconds, _ = timed(lambda: svs.sv.plot.map(sv=[1, 2]).savefig(io.BytesIO()))
        report(f"{name} map, s", seconds)
