"""Plain dense calculations on gridded values, to test the package against."""

import functools
import warnings
from pathlib import Path

import dask
import numpy as np
import pandas as pd
import pytest
import scipy.linalg
import xarray as xr

import xsv

BALANCED = pytest.mark.parametrize("flow", ["small_eady", "small_sphere"], indirect=True)
"""For tests of what only the models of a streamfunction have."""

BUILT_IN_MODELS = ["small_eady", "small_sphere", "small_primitive"]

SPECTRAL = pytest.mark.parametrize("flow", BUILT_IN_MODELS, indirect=True)
"""For tests of wavenumbers and truncations, which a user's model does not have."""

BUILT_IN = pytest.mark.parametrize("flow", BUILT_IN_MODELS, indirect=True)
"""For tests of the kinetic norm, or of the limits that xsv knows for its own models' winds."""

ALSO_AS_FUNCTIONS = pytest.mark.parametrize(
    "flow", [*BUILT_IN_MODELS, "small_user", "small_user_functions"], indirect=True
)
"""Adds a user's nonlinear functions, which run one state at a time: too slow for every test."""

RADIUS, ROTATION = 6.371e6, 7.292e-5


def is_users(flow):
    """Whether a flow or a result is of the user's model in `waves_on_a_jet`."""
    return "latitude" in flow.dims


def horizontal(flow):
    """The names of a flow's horizontal dimensions."""
    return template(flow).dims[1:]


def main_field(flow):
    """The streamfunction, or the eastward wind of a user's model, which has no streamfunction."""
    return "u" if is_users(flow) else "psi"


def sounding_for(flow):
    """None, which asks for the default sounding; or one for a user's model, which has none."""
    if is_users(flow):
        return xsv.soundings(lat=0, lon=0, levels=flow["level"].values)
    return None


def time_label(flow, time):
    """How results label a time such as "6h". Those of a user's model count in its `time_unit`."""
    length = pd.Timedelta(time)
    return length / pd.Timedelta("1h") if is_users(flow) else length.to_timedelta64()


def background_of(flow):
    """Errors that the small grids resolve. A user's model has no homogeneous ones."""
    if is_users(flow):
        return flow.sv.background_error()
    return flow.sv.background_error(length=800)


def variables(flow):
    """The names of a flow's or a result's prognostic variables."""
    if is_users(flow):
        return ["u", "v", "temperature"]
    return ["u", "v", "temperature", "log_surface_pressure"] if "sigma" in flow.dims else ["psi"]


def prognostic(ds, suffix=None):
    """The prognostic variables, such as the "initial" ones; a lone one as a DataArray."""
    names = {f"{name}_{suffix}" if suffix else name: name for name in variables(ds)}
    return ds[list(names)].rename(names) if len(names) > 1 else ds[next(iter(names))]


def template(flow):
    """A variable that has the whole grid."""
    return flow[variables(flow)[0]]


def rows(array, flow):
    """Fields as a matrix with one flattened state, or one flattened DataArray, in each row."""
    if isinstance(array, xr.Dataset):
        return np.hstack([rows(array[name], flow) for name in variables(flow)])
    grid = {dim: size for dim, size in template(flow).sizes.items() if dim in array.dims}
    return array.transpose(..., *grid).values.reshape(-1, np.prod(list(grid.values())))


def labelled(matrix, flow, dim="member"):
    """The inverse of `rows`."""
    like = [flow[name] for name in variables(flow)]
    pieces = np.split(np.atleast_2d(matrix), np.cumsum([each.size for each in like])[:-1], axis=1)
    fields = {
        each.name: ((dim, *each.dims), piece.reshape(-1, *each.shape))
        for each, piece in zip(like, pieces, strict=True)
    }
    return prognostic(xr.Dataset(fields, {name: flow[name].variable for name in like[0].dims}))


def pick(fields, index):
    """Index the extra dimensions of a DataArray or a Dataset by position."""
    dims = (fields["u"] if isinstance(fields, xr.Dataset) else fields).dims
    return fields.isel(dict(zip(dims, np.index_exp[index], strict=False)))


def other_norm(flow, name):
    """A norm of the balanced models, or else the second of the flow's own."""
    if is_users(flow):
        return "euclidean"
    return "kinetic" if "sigma" in flow.dims else name


def total(fields):
    """The sum over all points and variables."""
    return sum(
        float(v.sum()) for v in (fields.values() if isinstance(fields, xr.Dataset) else [fields])
    )


def _primitive_basis(flow):
    """Rotational and divergent winds, temperatures and ln pₛ, as large as a unit ψ makes them."""
    colat, lon = np.radians(90 - flow["lat"].values)[:, None], np.radians(flow["lon"].values)
    scalars, east, north = [], [], []
    for n in range(flow["sv_model"].attrs["truncation"] + 1):
        for m in range(n + 1):
            values, slopes = scipy.special.sph_harm_y(n, m, colat, lon, diff_n=1)
            for take in (np.real, np.imag)[: 1 + bool(m)]:
                scalars.append(take(values).ravel())
                east.append(take(slopes[..., 1] / np.sin(colat)).ravel() / RADIUS)
                north.append(take(-slopes[..., 0]).ravel() / RADIUS)
    layers = np.eye(flow.sizes["sigma"])
    x, y = np.kron(layers, east[1:]), np.kron(layers, north[1:])
    blocks = np.block([[-y, x], [x, y]]), np.kron(layers, scalars) * 2e-7, np.array(scalars) * 1e-9
    return labelled(scipy.linalg.block_diag(*blocks), flow)


def basis(flow):
    """Independent fields that span the model's space, built from textbook functions."""
    if "sigma" in flow.dims:
        return _primitive_basis(flow)
    if is_users(flow):
        # One point at a time, with a wind as large as a unit ψ makes it in the other models.
        return labelled(np.eye(3 * template(flow).size) / RADIUS, flow)
    if "x" in flow.dims:
        angle = 2 * np.pi * np.arange(flow.sizes["x"]) / flow.sizes["x"]
        waves = range(1, flow["sv_model"].attrs["n_waves"] + 1)
        patterns = [f(k * angle) for k in waves for f in (np.cos, np.sin)]
    else:
        colat, lon = np.radians(90 - flow["lat"].values)[:, None], np.radians(flow["lon"].values)
        patterns = []
        for n in range(1, flow["sv_model"].attrs["truncation"] + 1):
            for m in range(n + 1):
                harmonic = scipy.special.sph_harm_y(n, m, colat, lon)
                patterns += [harmonic.real, harmonic.imag] if m else [harmonic.real]
    patterns = np.reshape(patterns, (len(patterns), -1))
    return labelled(np.kron(np.eye(flow["psi"].shape[0]), patterns), flow)


def energy_factor(psi, flow, mask=1.0):
    """Rows whose squares sum to the energy in the mask, for the default vertical set-ups."""
    if "sigma" in flow.dims or is_users(flow):
        weights = area_weights(flow) * mask / 2
        factors = {
            "u": 1,
            "v": 1,
            "temperature": 1004.675 / 300,
            "log_surface_pressure": 287.05 * 300,
        }
        parts = [psi[name] * np.sqrt(factors[name] * weights) for name in variables(flow)]
        return np.hstack([rows(part, flow) for part in parts])
    fields = flow.sv.fields(psi).transpose(..., *flow["psi"].dims)
    values = fields["psi"].values.reshape(-1, *flow["psi"].shape)
    mask = (xr.ones_like(flow["psi"]) * mask).values
    between = (mask[1:] + mask[:-1]) / 2
    if "x" in flow.dims:
        dz = 1 / (flow.sizes["z"] - 1)
        weight = dz / 2 / flow.sizes["x"]
        parts = [fields["v"].values * np.sqrt(weight * mask)]
        parts.append(np.diff(values, axis=1) / dz / 1e6 * np.sqrt(weight * between))
    else:
        gauss = np.polynomial.legendre.leggauss(flow.sizes["lat"])[1][:, None]
        weight = gauss / 2 / flow.sizes["lon"] / 6
        parts = [fields[name].values * np.sqrt(weight * mask) for name in "uv"]
        radii = np.array([700e3, 450e3])[:, None, None]
        parts.append(np.diff(values, axis=1) / radii * np.sqrt(weight * between))
    return np.hstack([part.reshape(len(values), -1) for part in parts])


def energy_products(a, b, flow, mask=1.0):
    return energy_factor(a, flow, mask) @ energy_factor(b, flow, mask).T


def mask_of(region, flow):
    """Ones inside a box of slices, which may begin west of zero."""
    mask = xr.ones_like(template(flow))
    for dim, span in (region or {}).items():
        values = flow[dim]
        if dim in ("lon", "longitude") and span.start < 0:
            values = (values + 180) % 360 - 180
        mask = mask * ((values >= span.start) & (values <= span.stop))
    return mask


def dense_singular_values(flow, time, region=None, initial=None):
    """All energy-norm singular values, both phases, by a generalised eigenproblem."""
    initial = basis(flow) if initial is None else initial
    final = flow.sv.propagate(initial, time)
    squares = scipy.linalg.eigvalsh(
        energy_products(final, final, flow, mask_of(region, flow)),
        energy_products(initial, initial, flow),
    )
    return np.sqrt(np.maximum(squares[::-1], 0))


def both_phases(svs):
    return np.repeat(svs["singular_value"].values, svs["multiplicity"].values)


def random_fields(flow, count, seed=0):
    fields = rows(basis(flow), flow)
    return labelled(
        np.random.default_rng(seed).standard_normal((count, len(fields))) @ fields, flow
    )


def winds(u, v, lat, lon, levels=(200, 500, 800)):
    """An analysis from functions of latitude and longitude in radians, and pressure."""
    p, phi, lam = np.meshgrid(levels, np.radians(lat), np.radians(lon), indexing="ij")
    dims = ("level", "lat", "lon")
    return xr.Dataset(
        {"u": (dims, u(phi, lam, p) + 0 * phi), "v": (dims, v(phi, lam, p) + 0 * phi)},
        {"level": list(levels), "lat": lat, "lon": lon},
    )


def assert_close(found, expected, tol=1e-10):
    """Agreement relative to the largest expected value."""
    if isinstance(expected, xr.Dataset):
        for name in found.keys() if "u_basic" in expected else expected:
            assert_close(found[name], expected[name], tol)
        return
    found, expected = np.asarray(found), np.asarray(expected)
    assert found.shape == expected.shape
    assert np.abs(found - expected).max() <= tol * np.abs(expected).max()


@functools.cache
def _checker():
    from compliance_checker.suite import CheckSuite

    with warnings.catch_warnings():
        warnings.simplefilter("ignore", DeprecationWarning)
        CheckSuite.load_all_available_checkers()
    return CheckSuite()


def assert_cf(path):
    suite = _checker()
    with suite.load_dataset(str(path)) as file:
        results, errors = suite.run_all(file, ["cf:1.11"])["cf:1.11"]
        for variable in file.variables.values():
            assert "long_name" in variable.ncattrs(), variable.name
            assert variable.dtype in (str, "S1") or "units" in variable.ncattrs(), variable.name
    assert not errors
    assert [result.msgs for result in results if result.value[0] < result.value[1]] == []


def scattered(flow, count, seed=0, **more):
    """Observations of every kind at random places."""
    rng = np.random.default_rng(seed)
    errors = {"psi": 5e5, "v": 1.5, "temperature": 0.7}
    if "x" in flow.dims:
        place = {"x": rng.uniform(0, 1e4, count), "z": rng.uniform(0, 10, count)}
    elif is_users(flow):
        errors = {"u": 1.0, "v": 1.5, "temperature": 0.7}
        place = {
            "lat": rng.uniform(-30, 67.5, count),
            "lon": rng.uniform(-180, 180, count),
            "level": rng.uniform(200, 925, count),
        }
    else:
        errors |= {"u": 1.0, "height": 8.0}
        place = {
            "lat": rng.uniform(-30, 90, count),
            "lon": rng.uniform(-180, 180, count),
            "level": rng.uniform(150, 900, count),
        }
    variable = rng.choice(list(errors), count)
    error = [errors[name] * rng.uniform(0.5, 1.5) for name in variable]
    return xsv.network(variable=variable, error=error, **place, **more)


class Kalman:
    """A textbook Kalman filter on the coefficients of `basis`."""

    def __init__(self, flow, background):
        self.flow, self.basis = flow, basis(flow)
        # At zero time, a complete set of singular vectors is a square root of the covariance.
        root = flow.sv.solve("0h", "all", initial_norm=background).sv.unfold()
        root = prognostic(root, "initial")
        self.background = self.coefficients(root).T @ self.coefficients(root)

    def coefficients(self, fields):
        scale = np.abs(known := rows(self.basis, self.flow)).max(axis=0)
        return np.linalg.lstsq((known / scale).T, (rows(fields, self.flow) / scale).T)[0].T

    def operator(self, network):
        """H, by evolving the basis to each observation's time and observing it there."""
        times = (
            network["time"].values if "time" in network else np.zeros(network.sizes["obs"], "m8[s]")
        )
        h = np.zeros((len(times), self.basis.sizes["member"]))
        for time in np.unique(times):
            now = network.drop_vars("time", errors="ignore").isel(obs=times == time)
            h[times == time] = (
                self.flow.sv.forecast(time)
                .sv.observe(self.flow.sv.propagate(self.basis, time), now)
                .T
            )
        return h

    def gain(self, covariance, network, correlation=None):
        h, error = self.operator(network), network["error"].values
        r = np.outer(error, error) * (np.eye(len(error)) if correlation is None else correlation)
        return np.linalg.solve(
            (h @ covariance @ h.T + r) / error[:, None], h @ covariance / error[:, None]
        ).T

    def update(self, covariance, network, correlation=None):
        gain = self.gain(covariance, network, correlation)
        return covariance - gain @ self.operator(network) @ covariance

    def metric(self, time, region=None):
        final = self.flow.sv.propagate(self.basis, time)
        return energy_products(final, final, self.flow, mask_of(region, self.flow))

    def std(self, covariance, field):
        values = rows(self.flow.sv.fields(self.basis)[field], self.flow)
        return np.sqrt(np.sum(values * (covariance @ values), axis=0)).reshape(
            template(self.flow).shape
        )


def area_weights(flow):
    """Weights of the grid points that sum to one."""
    weights = xr.ones_like(template(flow)).reset_coords(drop=True)
    if "sigma" in flow.dims:
        weights = weights * np.diff(flow["sv_model"].attrs["sigma_edges"])[:, None, None]
    if "lat" in flow.dims:
        weights = weights * np.polynomial.legendre.leggauss(flow.sizes["lat"])[1][:, None]
    if is_users(flow):
        # The area of a band of fixed width is proportional to the cosine of its middle latitude.
        weights = weights * np.cos(np.radians(flow["latitude"].values))[:, None]
    return weights / weights.sum()


def nothing_computed():
    """A context in which computing any dask array fails."""

    def scheduler(*_, **__):
        raise AssertionError("a dask array was computed")

    return dask.config.set(scheduler=scheduler)


def saved(ds, folder):
    """A Dataset after a trip through a file that is checked for CF."""
    path = folder / f"{len(list(folder.iterdir()))}.nc"
    ds.to_netcdf(path)
    assert_cf(path)
    return xr.load_dataset(path)


def stored(name, version=1):
    """A file that an earlier release wrote."""
    return xr.load_dataset(Path(__file__).parent / "stored" / f"v{version}_{name}.nc")


def continent(analysis, height=1500):
    """Orography and a land mask on the grid of an analysis."""
    lat, lon = np.radians(analysis["lat"]), np.radians(analysis["lon"])
    shape = np.exp(-(((lat - 0.6) / 0.35) ** 2) - ((lon - 1.6) / 0.5) ** 2)
    return xr.Dataset(
        {"orog": (height * shape).assign_attrs(units="m"), "lsm": 1.0 * (shape > 0.05)}
    )


def assert_single_agrees(flow, **problem):
    """Single precision gives the dense values, though not to the last digit."""
    exact = flow.sv.solve("24h", 3, solver="dense", **problem)
    single = flow.sv.solve("24h", 3, solver="lanczos", tol=1e-4, precision="single", **problem)
    assert single.attrs["precision"] == "single"
    assert single["residual"].max() <= 1e-4
    assert 1e-10 < abs(single["singular_value"] / exact["singular_value"] - 1).max() < 1e-5
    assert single.sv.similarity(exact) > 1 - 1e-5
