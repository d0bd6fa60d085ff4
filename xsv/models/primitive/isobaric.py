"""The fields of a weather chart, on pressure levels and at the surface, from a state on sigma.

These fields are not linear in the state. The fields of a perturbation are therefore the linear
change of a whole state's fields. That change is found by a complex step, which `vertical.py`
explains: the perturbation goes through the same formulas as a tiny imaginary part.

Arrays are (level, lat, lon), or (lat, lon) at the surface.
"""

from collections.abc import Mapping

import numpy as np

from xsv.linalg.operators import Array
from xsv.models.primitive import vertical
from xsv.models.primitive.space import Space
from xsv.models.protocol import Field
from xsv.models.quantities import GAS_CONSTANT, GRAVITY, KAPPA, LAPSE, ROTATION

_LINEAR_FIELDS = ("u", "v", "temperature", "height", "psi", "vorticity")
"""The fields of a chart that are linear in the state while they are on sigma levels."""

_THETA_PRESSURE = 1e5
"""In Pa: the p₀ of the potential temperature θ = T (p₀/p)^κ."""


def on_pressure(
    space: Space,
    fields: Mapping[str, Field],
    levels: Array,
    basic: Array,
    change: Array | None,
    rain: Array | None,
) -> dict[str, Array]:
    """The fields of the whole state `basic` on levels in hPa. They are NaN below the ground.

    Given a `change` of the state, the results are instead the linear changes of those fields.
    `rain` is from `MoistPhysics.rain`, and must have its own change as a complex step already.
    """
    on_sigma = _linear_fields(space, fields, basic, is_whole=True)
    if change is not None:
        changes = _linear_fields(space, fields, change, is_whole=False)
        for name in on_sigma:
            on_sigma[name] = on_sigma[name] + 1j * vertical.STEP * changes[name]
    on_sigma |= _vorticities(space, on_sigma)

    names = [*_LINEAR_FIELDS, "potential_vorticity"]
    if space.column.is_moist:
        names.append("humidity")
    model_levels = np.log(space.column.sigma)
    log_sigma = np.log(100 * levels)[:, None, None] - on_sigma["log_surface_pressure"]
    aloft = {name: vertical.at(name, on_sigma, model_levels, log_sigma) for name in names}
    at_surface = _surface_fields(on_sigma, model_levels, fields["height"].offset, rain)

    if change is not None:
        aloft = _changes_from_complex_step(aloft)
        at_surface = _changes_from_complex_step(at_surface)
    is_underground = log_sigma.real > 0
    aloft = {name: np.where(is_underground, np.nan, values) for name, values in aloft.items()}
    return aloft | at_surface


def _changes_from_complex_step(fields: Mapping[str, Array]) -> dict[str, Array]:
    return {name: values.imag / vertical.STEP for name, values in fields.items()}


def _linear_fields(
    space: Space, fields: Mapping[str, Field], state: Array, *, is_whole: bool
) -> dict[str, Array]:
    """All that a chart needs and that is linear in the state, on the sigma levels."""
    column, equations = space.column, space.equations
    names = [*_LINEAR_FIELDS, "log_surface_pressure"]
    if column.is_moist:
        names.append("humidity")
    values = {}
    for name in names:
        values[name] = fields[name](state[None])[0]
        if is_whole:
            values[name] = values[name] + fields[name].offset

    # The gradient of a scalar is the divergent wind that has the scalar for its potential. The
    # rows of the mass field are the temperatures, and last ln pₛ.
    spectra = space.spectra(state[None])[0] * column.units[:, None]
    divergent = equations.wavenumber * spectra[column.rows.mass]
    eastward, northward = equations.winds.on_grid(np.zeros_like(divergent), divergent)
    values["dT/dx"], values["dlnps/dx"] = eastward[:-1], eastward[-1]
    values["dT/dy"], values["dlnps/dy"] = northward[:-1], northward[-1]
    return values


def _vorticities(space: Space, on_sigma: Mapping[str, Array]) -> dict[str, Array]:
    """The vorticity along pressure surfaces, and Ertel's potential vorticity, on sigma levels."""
    column = space.column
    temperature = on_sigma["temperature"]
    vorticity = on_sigma["vorticity"]  # along sigma surfaces
    dlnps_dx, dlnps_dy = on_sigma["dlnps/dx"], on_sigma["dlnps/dy"]

    def by_log_pressure(values: Array) -> Array:
        return np.tensordot(column.log_derivative, values, axes=1)

    du_dlnp = by_log_pressure(on_sigma["u"])
    dv_dlnp = by_log_pressure(on_sigma["v"])

    # Along a pressure surface, ∂/∂x is that along a sigma surface less ∂(ln pₛ)/∂x ∂/∂ln p.
    isobaric_vorticity = vorticity - dv_dlnp * dlnps_dx + du_dlnp * dlnps_dy

    # Ertel's potential vorticity is -g [(ζ + f) ∂θ/∂p - ∂v/∂p ∂θ/∂x + ∂u/∂p ∂θ/∂y]. It comes out
    # the same whether ζ and ∇θ are taken along pressure surfaces or along sigma surfaces. These
    # derivatives of θ lack the factor θ/T, which is put in at the end.
    dtheta_dx = on_sigma["dT/dx"] - KAPPA * temperature * dlnps_dx
    dtheta_dy = on_sigma["dT/dy"] - KAPPA * temperature * dlnps_dy
    dtheta_dlnp = by_log_pressure(temperature) - KAPPA * temperature
    absolute_vorticity = vorticity + 2 * ROTATION * np.sin(space.grid.lat)[:, None]
    product = absolute_vorticity * dtheta_dlnp - dv_dlnp * dtheta_dx + du_dlnp * dtheta_dy

    pressure = column.sigma[:, None, None] * np.exp(on_sigma["log_surface_pressure"])
    theta_over_temperature = np.exp(KAPPA * np.log(_THETA_PRESSURE / pressure))
    return {
        "vorticity": isobaric_vorticity,
        "potential_vorticity": -GRAVITY / pressure * theta_over_temperature * product,
    }


def _surface_fields(
    on_sigma: Mapping[str, Array], model_levels: Array, orography: Array | float, rain: Array | None
) -> dict[str, Array]:
    """The pressures at the ground and at sea level in hPa, and any precipitation in mm a day."""
    surface_pressure = np.exp(on_sigma["log_surface_pressure"]) / 100

    # From the ground down to sea level, the air is taken to warm at the standard lapse rate. Its
    # pressure is then proportional to T^(1/LAPSE).
    ground = np.zeros((1, 1, 1))  # ln σ
    ground_temperature = vertical.at("temperature", on_sigma, model_levels, ground)[0]
    relative_warming = LAPSE * GRAVITY * orography / (GAS_CONSTANT * ground_temperature)
    surface = {
        "surface_pressure": surface_pressure,
        "sea_level_pressure": surface_pressure * np.exp(np.log(1 + relative_warming) / LAPSE),
    }
    if rain is not None:
        # The rain is a share of the column's mass pₛ/g in a second, and 1 kg m-2 of it is 1 mm.
        surface["precipitation"] = 86400 * rain * 100 * surface_pressure / GRAVITY
    return surface
