"""The fields of a weather chart: on pressure levels, and at the surface."""

from collections.abc import Mapping

import numpy as np

from xsv.linalg.operators import Array
from xsv.models.primitive import vertical
from xsv.models.primitive.space import Space
from xsv.models.protocol import Field
from xsv.models.quantities import GAS_CONSTANT, GRAVITY, KAPPA, LAPSE, ROTATION

_LINEAR = ("u", "v", "temperature", "height", "psi", "vorticity")


def on_pressure(
    space: Space,
    fields: Mapping[str, Field],
    levels: Array,
    basic: Array,
    change: Array | None,
    rain: Array | None,
) -> dict[str, Array]:
    """A whole state's fields on levels in hPa or, with a `change`, their linear change.

    They are NaN below the ground. `rain` is as `Moisture` gives it, with its change as a complex
    step.
    """
    given = _on_sigma(space, fields, basic, True)
    if change is not None:
        small = _on_sigma(space, fields, change, False)
        given = {name: each + 1j * vertical.STEP * small[name] for name, each in given.items()}
    x = np.log(100 * levels)[:, None, None] - given["log_surface_pressure"]
    logs = np.log(space.equations.column.sigma)
    given |= _vorticities(space, given)
    names = (*_LINEAR, "potential_vorticity", *space.variables[4:])
    shown = {name: vertical.at(name, given, logs, x) for name in names}

    # Sea level lies below the ground, where the temperature goes on at the standard lapse rate.
    warmth = vertical.at("temperature", given, logs, np.zeros((1, 1, 1)))[0]
    rise = LAPSE * GRAVITY * fields["height"].offset / (GAS_CONSTANT * warmth)
    shown["surface_pressure"] = np.exp(given["log_surface_pressure"]) / 100
    shown["sea_level_pressure"] = shown["surface_pressure"] * np.exp(np.log(1 + rise) / LAPSE)
    if rain is not None:
        shown["precipitation"] = 86400 * rain * 100 * shown["surface_pressure"] / GRAVITY
    if change is not None:
        shown = {name: each.imag / vertical.STEP for name, each in shown.items()}
    return {
        n: np.where(x.real > 0, np.nan, each) if each.ndim == 3 else each
        for n, each in shown.items()
    }


def _on_sigma(
    space: Space, fields: Mapping[str, Field], state: Array, whole: bool
) -> dict[str, Array]:
    """The linear fields, and the gradients `east` and `north` of the temperatures and of ln pₛ."""
    names = (*_LINEAR, *space.variables[3:])
    values = {name: fields[name](state[None])[0] + whole * fields[name].offset for name in names}
    e = space.equations
    mass = e.wavenumber * (space.spectra(state[None])[0] * e.column.units[:, None])[e.mass]
    values["east"], values["north"] = space.wind_to_grid(0 * mass, mass)
    return values


def _vorticities(space: Space, given: Mapping[str, Array]) -> dict[str, Array]:
    """The vorticity along pressure surfaces, and Ertel's, which no slope of the levels alters."""
    column, warmth = space.equations.column, given["temperature"]
    du, dv, dt = (
        np.tensordot(column.log_derivative, given[n], 1) for n in ("u", "v", "temperature")
    )
    east, north = given["east"], given["north"]
    pressure = column.sigma[:, None, None] * np.exp(given["log_surface_pressure"])
    # Derivatives of θ along a sigma level and in ln p, over θ/T.
    theta_x, theta_y = (each[:-1] - KAPPA * warmth * each[-1] for each in (east, north))
    absolute = given["vorticity"] + 2 * ROTATION * np.sin(space.grid.lat)[:, None]
    product = absolute * (dt - KAPPA * warmth) - dv * theta_x + du * theta_y
    return {
        "vorticity": given["vorticity"] - dv * east[-1] + du * north[-1],
        "potential_vorticity": -GRAVITY
        / pressure
        * np.exp(KAPPA * np.log(1e5 / pressure))
        * product,
    }
