"""Plain dense calculations on gridded values, to test the package against."""

import functools
import warnings
from pathlib import Path

import dask
import numpy as np
import scipy.linalg
import xarray as xr

import xsv

RADIUS, ROTATION = 6.371e6, 7.292e-5


def rows(array, flow):
    """A DataArray as a matrix with one flattened field in each row."""
    return array.transpose(..., *flow["psi"].dims).values.reshape(-1, flow["psi"].size)


def labelled(matrix, flow, dim="member"):
    """The inverse of `rows`."""
    psi = flow["psi"]
    coords = {name: psi[name].variable for name in psi.dims}
    return xr.DataArray(matrix.reshape(-1, *psi.shape), coords, dims=(dim, *psi.dims), name="psi")


def basis(flow):
    """Independent fields that span the model's space, built from textbook functions."""
    if "x" in flow.dims:
        angle = 2 * np.pi * np.arange(flow.sizes["x"]) / flow.sizes["x"]
        waves = range(1, flow["sv_model"].attrs["n_waves"] + 1)
        horizontal = [f(k * angle) for k in waves for f in (np.cos, np.sin)]
    else:
        colat, lon = np.radians(90 - flow["lat"].values)[:, None], np.radians(flow["lon"].values)
        horizontal = []
        for n in range(1, flow["sv_model"].attrs["truncation"] + 1):
            for m in range(n + 1):
                harmonic = scipy.special.sph_harm_y(n, m, colat, lon)
                horizontal += [harmonic.real, harmonic.imag] if m else [harmonic.real]
    horizontal = np.reshape(horizontal, (len(horizontal), -1))
    return labelled(np.kron(np.eye(flow["psi"].shape[0]), horizontal), flow)


def energy_factor(psi, flow, mask=1.0):
    """Rows whose squares sum to the energy in the mask, for the default vertical set-ups."""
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
    mask = xr.ones_like(flow["psi"])
    for dim, span in (region or {}).items():
        values = flow[dim] if span.start >= 0 or dim != "lon" else (flow[dim] + 180) % 360 - 180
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
        root = flow.sv.solve("0h", "all", initial_norm=background).sv.unfold()["psi_initial"]
        self.background = self.coefficients(root).T @ self.coefficients(root)

    def coefficients(self, fields):
        return np.linalg.lstsq(rows(self.basis, self.flow).T, rows(fields, self.flow).T)[0].T

    def operator(self, network):
        """H, by evolving the basis to each observation's time and observing it there."""
        times = (
            network["time"].values if "time" in network else np.zeros(network.sizes["obs"], "m8[s]")
        )
        h = np.zeros((len(times), self.basis.sizes["member"]))
        for time in np.unique(times):
            now = network.drop_vars("time", errors="ignore").isel(obs=times == time)
            h[times == time] = self.flow.sv.observe(self.flow.sv.propagate(self.basis, time), now).T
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
            self.flow["psi"].shape
        )


def area_weights(flow):
    """Weights of the grid points that sum to one."""
    weights = xr.ones_like(flow["psi"]).reset_coords(drop=True)
    if "lat" in flow.dims:
        weights = weights * np.polynomial.legendre.leggauss(flow.sizes["lat"])[1][:, None]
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
    return xr.load_dataset(Path(__file__).parent / "files" / f"v{version}_{name}.nc")
