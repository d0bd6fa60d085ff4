"""The dry total energy norm of a primitive-equation state."""

from collections.abc import Sequence

import numpy as np
import xarray as xr
from numpy.typing import ArrayLike

from xsv.errors import InputError
from xsv.labelled.conventions.arguments import listed, positive
from xsv.labelled.conventions.roles import PRESSURE_UNITS, stated_direction
from xsv.labelled.space.grid import on_grid
from xsv.labelled.user.cells import fields_and_cells
from xsv.labelled.user.layout import read_layout
from xsv.labelled.user.shares import MeasuredAxis, guessed_latitude_shares
from xsv.linalg.operators import Array
from xsv.models.layers import column_bounds, thicknesses
from xsv.models.protocol import Axis
from xsv.models.quantities import GAS_CONSTANT, HEAT_CAPACITY

_LEAST_BOTTOM_HPA = 300
"""Levels without units are taken for pressures if they reach this, and else for level numbers."""

_MOST_HPA = 1100
"""Pressures that exceed this are in Pa."""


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
        The model's state in SI units, on latitudes, longitudes and pressure or sigma levels. Its
        own CF cell areas and bounds are used if it has them. With areas, any horizontal grid does.
        The cells of a flat grid, whose axes "X" and "Y" are not in degrees, count alike.
    u, v, temperature, log_surface_pressure
        The names of the variables. The last may be None.
    reference_temperature
        Tᵣ in K.
    thickness
        Each layer's mass, in any unit. By default it follows the bounds of the levels. Without
        those a layer reaches halfway to its neighbours, in a column from 0 to 1 in sigma, or from
        50 to 950 hPa unless a level needs more room.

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
    fields, cells = fields_and_cells(state)
    if set(factors) != set(fields):
        raise InputError(f"the energy is of {listed(factors)}, and the state has {listed(fields)}")

    # These are the units of the norm, which is the square root of the energy.
    weights = xr.Dataset(attrs={"units": "m s-1"})
    for name, variable in read_layout(fields, cells, {}).variables.items():
        weight = xr.DataArray(factors[name] / 2)
        axes = list(variable.axes)
        needed_directions = ["X", "Y"]
        area = cells.areas.get(name)
        if area is not None and all(_is_vertical(axis) or axis.name in area.dims for axis in axes):
            labels = {axis.name: axis.values for axis in axes if axis.name in area.dims}
            weight = weight * xr.DataArray(area.values / area.values.sum(), labels, area.dims)
            axes = [axis for axis in axes if axis.name not in area.dims]
            needed_directions = []
        if name != log_surface_pressure:
            needed_directions.append("Z")
        _require_directions(name, axes, needed_directions)

        for axis in axes:
            sizes = _cell_sizes(axis, thickness)
            weight = weight * xr.DataArray(sizes / sizes.sum(), {axis.name: axis.values})
        kind = "kinetic" if name in (u, v) else "potential"
        weights[name] = weight.transpose(*variable.dims).assign_attrs(kind=kind)
    return weights


def _is_vertical(axis: Axis) -> bool:
    return stated_direction(axis.attrs) == "Z"


def _require_directions(name: str, axes: Sequence[Axis], needed: list[str]) -> None:
    if sorted(str(stated_direction(axis.attrs)) for axis in axes) != needed:
        raise InputError(f"{name!r} must be on lat, lon and, unless it is at the surface, level")


def _cell_sizes(axis: Axis, thickness: ArrayLike | None) -> Array:
    """The relative areas or masses of the cells along an axis."""
    has_layers = _is_vertical(axis) and len(axis.values) > 1
    if has_layers and thickness is not None:
        return _read_thickness(axis, thickness)
    if isinstance(axis, MeasuredAxis):
        return np.asarray(axis.shares)
    if has_layers:
        ranks = np.argsort(np.argsort(axis.values))
        return _guessed_thicknesses(axis)[ranks]
    # The y of a flat model is in metres, and its cells do not shrink towards a pole.
    is_angle = str(axis.attrs.get("units")).startswith("degree")
    if is_angle and stated_direction(axis.attrs) == "Y":
        return guessed_latitude_shares(axis.values)
    return np.ones(len(axis.values))


def _read_thickness(axis: Axis, thickness: ArrayLike) -> Array:
    if isinstance(thickness, xr.DataArray):
        thickness = on_grid(thickness, [axis], "thickness")
    if np.shape(thickness) != axis.values.shape:
        raise InputError(f"thickness needs one value for each of {len(axis.values)} levels")
    return np.asarray(thickness, float)


def _guessed_thicknesses(axis: Axis) -> Array:
    """The thickness of each layer, in the order of ascending labels."""
    levels = np.sort(axis.values).astype(float)
    units = str(axis.attrs["units"]).lower()
    if axis.attrs.get("positive") == "down" and levels[0] > 0:
        is_sigma = levels[-1] <= 1 and units not in PRESSURE_UNITS
        if is_sigma:
            return thicknesses(levels, (0.0, 1.0))
        is_pressure = units in PRESSURE_UNITS or (units == "1" and levels[-1] >= _LEAST_BOTTOM_HPA)
        if is_pressure:
            if units == "pa" or levels[-1] > _MOST_HPA:
                levels = levels / 100
            return thicknesses(levels, column_bounds(levels))
    # Heights and the numbers of levels say nothing of where the column ends.
    return np.gradient(levels)
