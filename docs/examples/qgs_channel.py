"""Singular vectors of the two-layer channel model in qgs, by its own tangent and adjoint models.

The set-up is that of Reinhold and Pierrehumbert (1982). Needs `pip install qgs "sparse<0.16"`.
With `--small` the spin-up is short.
"""

import sys

import numpy as np
import xarray as xr
from qgs.functions.tendencies import create_tendencies
from qgs.integrators.integrate import integrate_runge_kutta, integrate_runge_kutta_tgls
from qgs.params.params import QgParams

import xsv

STEP = 0.05


def main() -> None:
    """Solve, and compare with the decomposition of the whole propagator."""
    parameters = QgParams({"phi0_npi": np.deg2rad(50) / np.pi, "hd": 0.045})
    parameters.set_atmospheric_channel_fourier_modes(2, 2)
    parameters.ground_params.set_orography(0.2, 1)
    parameters.atemperature_params.set_thetas(0.1, 0)
    tendency, jacobian = create_tendencies(parameters)

    def run(start: np.ndarray, time: float) -> np.ndarray:
        return integrate_runge_kutta(tendency, 0.0, time, STEP, ic=start, write_steps=0)[1]

    def linear(start: np.ndarray, vectors: np.ndarray, time: float, **options: bool) -> np.ndarray:
        return integrate_runge_kutta_tgls(
            tendency, jacobian, 0.0, time, STEP, ic=start, tg_ic=vectors, write_steps=0, **options
        )[2]

    basic = run(
        0.01 * np.random.default_rng(0).random(parameters.ndim),
        200.0 if "--small" in sys.argv else 5000.0,
    )

    def labelled(vector: np.ndarray) -> xr.Dataset:
        psi, theta = np.split(np.ravel(vector), 2)
        return xr.Dataset({"psi": ("harmonic", psi), "theta": ("harmonic", theta)})

    def plain(state: xr.Dataset) -> np.ndarray:
        return np.concatenate([state["psi"], state["theta"]])

    def tangent(perturbation: xr.Dataset, time: float) -> xr.Dataset:
        return labelled(linear(basic, plain(perturbation), time))

    def adjoint(gradient: xr.Dataset, time: float) -> xr.Dataset:
        end = run(basic, time)
        return labelled(
            linear(end, plain(gradient), time, forward=False, adjoint=True, inverse=True)
        )

    flow = xsv.from_functions(
        labelled(basic),
        tangent,
        adjoint,
        forecast=lambda state, time: labelled(run(plain(state), time)),
    )
    svs = flow.sv.solve(20, n=3, solver="lanczos")  # about two days
    dense = np.linalg.svd(linear(basic, np.eye(len(basic)), 20.0))[1][:3]
    print("xsv:  ", svs["singular_value"].values, "\ndense:", dense)
    np.testing.assert_allclose(svs["singular_value"], dense, rtol=1e-6)


if __name__ == "__main__":  # qgs starts processes
    main()
