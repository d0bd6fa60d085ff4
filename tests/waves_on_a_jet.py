"""A small global model such as a user might bring, on `latitude` and `longitude`.

The model is a linear system dy/dt = Ay, seen through x = REST + SCALE sinh(y). So its forecast is
nonlinear, and yet the forecast, the tangent and the adjoint are all exact at any time.
"""

import functools

import numpy as np
import scipy.linalg
import xarray as xr

import xsv

DIMS = ("level", "latitude", "longitude")
SHAPE = (2, 4, 6)
COORDS = {
    "level": ("level", [200.0, 925.0], {"long_name": "pressure", "units": "hPa"}),
    "latitude": [67.5, 22.5, -22.5, -67.5],  # from north to south, as in a reanalysis
    "longitude": np.arange(0.0, 360, 60),
}
ATTRS = {
    "u": {"long_name": "eastward wind", "units": "m s-1"},
    "v": {"long_name": "northward wind", "units": "m s-1"},
    "temperature": {"long_name": "temperature", "units": "K"},
}
POINTS = int(np.prod(SHAPE))
REST = np.repeat([0.0, 0.0, 250.0], POINTS)
SCALE = np.repeat([60.0, 60.0, 40.0], POINTS)


def _generator():
    """A, per hour: advection, damping, growth from the shear, and noise that breaks symmetries."""
    eastward = np.roll(np.eye(SHAPE[2]), 1, axis=0)
    advection = np.kron(np.diag([0.03, 0.01]), np.kron(np.eye(SHAPE[1]), eastward - eastward.T))
    # The northward wind carries momentum and heat across the jet, which makes A non-normal.
    conversion = np.array([[-0.01, 0.08, 0], [0, -0.01, 0], [0, 0.05, -0.01]])
    noise = 0.002 * np.random.default_rng(0).standard_normal((3 * POINTS, 3 * POINTS))
    return np.kron(np.eye(3), advection) + np.kron(conversion, np.eye(POINTS)) + noise


def _basic_state():
    lat = np.radians(COORDS["latitude"])[:, None]
    lon = np.radians(COORDS["longitude"])
    aloft = np.array([1.0, 0.3])[:, None, None]
    u = 20 * aloft * np.cos(lat) * (1 + 0.2 * np.cos(lon))
    v = 5 * aloft * np.cos(lat) * np.sin(2 * lon)
    temperature = 270 - 40 * aloft + 20 * np.cos(lat) + np.sin(lon)
    fields = zip(ATTRS, (u, v, temperature), strict=True)
    return xr.Dataset({name: (DIMS, values, ATTRS[name]) for name, values in fields}, COORDS)


GENERATOR = _generator()
STATE = _basic_state()


def _flat(fields):
    return np.concatenate([fields.variables[name].values.ravel() for name in ATTRS])


def _labelled(vector):
    return STATE.copy(deep=False, data=dict(zip(ATTRS, vector.reshape(3, *SHAPE), strict=True)))


def _to_linear(fields):
    return np.arcsinh((_flat(fields) - REST) / SCALE)


@functools.lru_cache(64)
def _exponential(hours):
    return scipy.linalg.expm(GENERATOR * hours)


@functools.lru_cache(64)
def _jacobian(hours):
    start = _to_linear(STATE)
    end = _exponential(hours) @ start
    return (SCALE * np.cosh(end))[:, None] * _exponential(hours) / (SCALE * np.cosh(start))


def forecast(state, hours):
    return _labelled(REST + SCALE * np.sinh(_exponential(hours) @ _to_linear(state)))


def tangent(perturbation, hours):
    return _labelled(_jacobian(hours) @ _flat(perturbation))


def adjoint(gradient, hours):
    return _labelled(_flat(gradient) @ _jacobian(hours))


def _options():
    energy = xsv.total_energy(STATE, log_surface_pressure=None, thickness=[1, 1])
    return {"norms": {"energy": energy}, "time_unit": "1h"}


def as_functions():
    """The nonlinear model. Its tangent belongs to one state, and no file can hold its code."""
    return xsv.from_functions(STATE, tangent, adjoint, forecast=forecast, **_options())


def as_matrix():
    """The linear system alone, which can start from any state and is stored with its results."""
    return xsv.from_matrix(GENERATOR, state=_labelled(_flat(STATE) - REST), **_options())
