"""The dry total energy norm of a primitive-equation state."""

import numpy as np
import xarray as xr
from numpy.typing import ArrayLike

from xsv.errors import InputError
from xsv.labelled.conventions.arguments import listed, positive
from xsv.labelled.conventions.roles import PRESSURE_UNITS
from xsv.labelled.space.grid import on_grid
from xsv.labelled.user.layout import area_shares, read_layout
from xsv.linalg.operators import Array
from xsv.models.layers import column_bounds, thicknesses
from xsv.models.protocol import Axis
from xsv.models.quantities import GAS_CONSTANT, HEAT_CAPACITY


def total_energy(
    state: xr.Dataset,
    *,
    u: str = "u",
    v: str = "v",
    temperature: str = "temperature",
    log_surface_pressure: str | None = "log_surface_pressure",
    reference_temperature: float = 300.0,
    thickness: ArrayLike | None = None,
) -> xr.Dataset:
    """The weights of the dry total energy, for the `norms` of a user's model.

    The energy is the mean over area and mass of ½(u² + v² + cₚT²/Tᵣ), plus the mean over area of
    ½RTᵣ(ln pₛ)², in J kg-1 (Buizza and Palmer 1995).

    Parameters
    ----------
    state
        The model's state in SI units, on latitudes, longitudes and pressure or sigma levels.
    u, v, temperature, log_surface_pressure
        The names of the variables. The last may be None.
    reference_temperature
        Tᵣ in K.
    thickness
        Each layer's mass, in any unit. By default a layer reaches halfway to its neighbours,
        in a column from 0 to 1 in sigma, or from 50 to 950 hPa unless a level needs more room.

    Returns
    -------
    xarray.Dataset
        The weight of each variable's square in each cell.

    Examples
    --------
    >>> fields = xsv.sample_analysis()[["u", "v", "temperature"]]
    >>> norms = {"energy": xsv.total_energy(fields, log_surface_pressure=None)}
    """
    reference = positive(reference_temperature, "reference_temperature")
    factors = {u: 1.0, v: 1.0, temperature: HEAT_CAPACITY / reference}
    if log_surface_pressure is not None:
        factors[log_surface_pressure] = GAS_CONSTANT * reference
    if set(factors) != set(state):
        raise InputError(f"the energy is of {listed(factors)}, and the state has {listed(state)}")
    weights = xr.Dataset(attrs={"units": "m s-1"})
    for name, variable in read_layout(state, {}).variables.items():
        roles = sorted(str(axis.attrs.get("axis")) for axis in variable.axes)
        if roles != (["X", "Y"] if name == log_surface_pressure else ["X", "Y", "Z"]):
            raise InputError(
                f"{name!r} must be on lat, lon and, unless it is at the surface, level"
            )
        weight = xr.DataArray(factors[name] / 2)
        for axis in variable.axes:
            shares = np.ones(len(axis.values))
            if axis.attrs["axis"] == "Y":
                shares = area_shares(axis.values)
            elif axis.attrs["axis"] == "Z" and len(shares) > 1:
                shares = _layers(axis, thickness)
            weight = weight * xr.DataArray(shares / shares.sum(), {axis.name: axis.values})
        weights[name] = weight.assign_attrs(kind="kinetic" if name in (u, v) else "potential")
    return weights


def _layers(axis: Axis, thickness: ArrayLike | None) -> Array:
    if thickness is None:
        return _usual_layers(axis)[np.argsort(np.argsort(axis.values))]
    if isinstance(thickness, xr.DataArray):
        thickness = on_grid(thickness, [axis], "thickness")
    if np.shape(thickness) != axis.values.shape:
        raise InputError(f"thickness needs one value for each of {len(axis.values)} levels")
    return np.asarray(thickness, float)


def _usual_layers(axis: Axis) -> Array:
    """The thickness of each layer, in order of ascending labels."""
    levels, units = np.sort(axis.values).astype(float), str(axis.attrs["units"]).lower()
    if axis.attrs["positive"] == "down" and levels[0] > 0:
        if levels[-1] <= 1 and units not in PRESSURE_UNITS:
            return thicknesses(levels, (0.0, 1.0))
        if units in PRESSURE_UNITS or (units == "1" and levels[-1] >= 300):
            pressure = levels / 100 if units == "pa" or levels[-1] > 1100 else levels
            return thicknesses(pressure, column_bounds(pressure))
    # Heights and the numbers of levels say nothing of where the column ends.
    return np.gradient(levels)
