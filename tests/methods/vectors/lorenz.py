"""Lorenz's 1963 model as plain functions, with its Jacobians by complex steps."""

import numpy as np
import xarray as xr

import xsv

START, STEP = np.array([-5.0, -7.0, 20.0]), 0.0025


def tendency(x):
    return np.array([10 * (x[1] - x[0]), x[0] * (28 - x[2]) - x[1], x[0] * x[1] - 8 / 3 * x[2]])


def run(x, time, forcing=0.0):
    for _ in range(round(time / STEP)):
        x = x + STEP * (tendency(x + STEP / 2 * (tendency(x) + forcing)) + forcing)
    return x


def jacobian(x, time):
    return run(x[:, None] + 1e-30j * np.eye(3), time).imag / 1e-30


def flow():
    return xsv.from_forecast(
        xr.DataArray(START, dims="i"), lambda x, t: x.copy(data=run(x.values, t))
    )
