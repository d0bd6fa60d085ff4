"""Singular vectors on the sphere: time beside JAX, integrations beside peers, and growth."""

import subprocess
import sys
from contextlib import suppress
from functools import partial

import numpy as np
import scipy
from timing import peak_gb, report, timed

import xsv
from xsv.labelled.flow.flow import read_flow


def flow_at(truncation):
    flow = xsv.sphere(xsv.sample_analysis(), truncation)
    flow.sv.solve("1h", 1, tol=0.5)  # loads the compiled code
    return flow


def against_jax():
    for precision, tol in ("double", 1e-6), ("single", 1e-4):
        report("precision", precision)
        _against_jax(precision, tol)


def _against_jax(precision, tol):
    import jax
    from baseline import normal_operator

    jax.config.update("jax_enable_x64", precision == "double")
    for truncation in 21, 42:
        flow, repeats = flow_at(truncation), 3 if truncation == 21 else 1
        ours, svs = timed(partial(flow.sv.solve, "48h", 10, tol=tol, precision=precision), 3)
        operator, calls = normal_operator(flow, 48)
        start = np.random.default_rng(0).standard_normal(operator.shape[0])
        theirs, squares = timed(
            lambda a=operator, v=start: scipy.sparse.linalg.eigsh(a, 10, tol=tol, v0=v)[0], repeats
        )
        report(f"T{truncation} baseline, s", theirs)
        report("  its pairs", len(calls) // repeats)
        report(f"T{truncation} xsv, s", ours)
        report("  its pairs", svs.attrs["integrations"])
        report("  speed-up", theirs / ours)
        report(
            "  largest relative difference",
            float(np.abs(np.sqrt(squares[::-1]) / svs["singular_value"] - 1).max()),
        )


def integrations():
    flow = flow_at(21)
    model = read_flow(flow).model
    scaled = (
        model.norm("energy").factor @ model.propagator(48 * 3600) @ model.norm("energy").inverse
    )
    calls = []

    def forward(x):
        calls.append(1)
        return scaled(np.reshape(x, (1, -1)))[0]

    shape = (scaled.inputs,) * 2
    plain = scipy.sparse.linalg.LinearOperator(
        shape, forward, lambda y: scaled.T(np.reshape(y, (1, -1)))[0], dtype=float
    )

    def propack(n, start, tol):
        # svds squares the tolerance that it gives PROPACK.
        options = {"tol": tol**0.5, "solver": "propack", "v0": start, "maxiter": 600}
        return scipy.sparse.linalg.svds(plain, n, **options)[2].T

    def symmetric(eigsh):
        return lambda n, start, tol: eigsh(plain.T @ plain, n, tol=tol, v0=start[:, None])[1]

    peers = {"ARPACK": symmetric(scipy.sparse.linalg.eigsh), "PROPACK": propack}
    with suppress(ImportError):
        import primme

        peers["PRIMME"] = symmetric(primme.eigsh)

    def pairs(solve, n, seed):
        """Each peer means something else by tol, so it is halved until the residuals are 1e-6."""
        start, tol = np.random.default_rng(seed).standard_normal(shape[0]), 1e-6
        while True:
            calls.clear()
            vectors = solve(n, start, tol).T
            products = scaled.T(scaled(vectors))
            values = np.vecdot(products, vectors)[:, None]
            if np.linalg.norm(products / values - vectors, axis=1).max() <= 1e-6:
                return len(calls)
            tol /= 2

    for n in (5, 25, 50):
        for name, solve in peers.items():
            report(f"{n} vectors, {name}", [pairs(solve, n, seed) for seed in range(3)])
        for name, safeguard in (("xsv without the safeguard", False), ("xsv", True)):
            sets = [flow.sv.solve("48h", n, safeguard=safeguard, rng=seed) for seed in range(3)]
            report(f"{n} vectors, {name}", [each.attrs["integrations"] for each in sets])


def starts():
    """The pairs that `start` saves, without the safeguard."""
    flow, north = flow_at(21), {"region": {"lat": slice(30, 90)}, "safeguard": False}
    for n in 5, 25:
        given = {"none": None, "T15": flow_at(15).sv.solve("48h", n, tol=1e-2, **north)}
        given["42 h"] = flow.sv.solve("42h", n, tol=1e-2, **north)
        for tol in 1e-2, 1e-6:
            sets = {k: flow.sv.solve("48h", n, tol=tol, start=v, **north) for k, v in given.items()}
            report(f"{n} vectors to {tol}", {k: v.attrs["integrations"] for k, v in sets.items()})


def growth():
    for case in [
        (42, 2, 50),
        (21, 2, 5),
        (21, 20, 5),
        (42, 2, 5),
        (42, 20, 5),
        (63, 2, 5),
        (63, 20, 5),
    ]:
        subprocess.run([sys.executable, "-c", f"import sphere; sphere.one_case{case}"], check=True)


def one_case(truncation, days, n):
    flow = flow_at(truncation)
    seconds, svs = timed(lambda: flow.sv.solve(f"{days} days", n))
    report(
        f"T{truncation}, {days} days, {n} vectors",
        f"{seconds:.3g} s, {svs.attrs['integrations']} pairs, {peak_gb():.2f} GB",
    )
