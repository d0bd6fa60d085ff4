"""Total-energy singular vectors of the primitive-equation core dinosaur, at T21 with 8 levels.

The flow is the steady jet of Jablonowski and Williamson (2006). Needs `pip install dinosaur`.
With `--small` it finds one vector, over 6 hours and on 3 levels.
"""

import dataclasses
import sys
from typing import Any

import jax
import numpy as np
import xarray as xr
from dinosaur import (
    coordinate_systems,
    primitive_equations,
    primitive_equations_states,
    scales,
    sigma_coordinates,
    spherical_harmonic,
    time_integration,
    units,
)

import xsv

jax.config.update("jax_enable_x64", True)
STEPS_PER_HOUR = 2
LEVELS, TIME, COUNT = (3, "6h", 1) if "--small" in sys.argv else (8, "48h", 5)

grid = spherical_harmonic.Grid.T21()
coords = coordinate_systems.CoordinateSystem(
    grid, sigma_coordinates.SigmaCoordinates.equidistant(LEVELS)
)
specs = units.SimUnits.from_si()
make_jet, features = primitive_equations_states.steady_state_jw(coords, specs)
jet = make_jet()
equations = primitive_equations.PrimitiveEquationsSigma(
    features["ref_temperatures"], grid.to_modal(features["orography"]), coords, specs
)
dt = specs.nondimensionalize(scales.units.hour / STEPS_PER_HOUR)
step = time_integration.step_with_filters(
    time_integration.imex_rk_sil3(equations, dt),
    [time_integration.exponential_step_filter(grid, dt)],
)
SPEED = specs.nondimensionalize(1 * scales.units("m/s"))
KELVIN = specs.nondimensionalize(1 * scales.units.degK)


def to_grid(state: Any) -> dict[str, Any]:
    """A spectral, nondimensional state as fields in SI units."""
    u, v = spherical_harmonic.vor_div_to_uv_nodal(grid, state.vorticity, state.divergence)
    return {
        "u": u / SPEED,
        "v": v / SPEED,
        "temperature": grid.to_nodal(state.temperature_variation) / KELVIN,
        "log_surface_pressure": grid.to_nodal(state.log_surface_pressure)[0],
    }


def forecast(fields: dict[str, Any], hours: float) -> dict[str, Any]:
    """The nonlinear model, from fields to fields."""
    vorticity, divergence = spherical_harmonic.uv_nodal_to_vor_div_modal(
        grid, SPEED * fields["u"], SPEED * fields["v"]
    )
    state = dataclasses.replace(
        jet,
        vorticity=vorticity,
        divergence=divergence,
        temperature_variation=grid.clip_wavenumbers(grid.to_modal(KELVIN * fields["temperature"])),
        log_surface_pressure=grid.clip_wavenumbers(
            grid.to_modal(fields["log_surface_pressure"][None])
        ),
    )
    return to_grid(
        time_integration.repeated(jax.checkpoint(step), round(hours * STEPS_PER_HOUR))(state)
    )


UNITS = {"u": "m s-1", "v": "m s-1", "temperature": "K", "log_surface_pressure": "1"}
state = xr.Dataset(
    {
        name: (("sigma", "lon", "lat")[-values.ndim :], np.asarray(values), {"units": UNITS[name]})
        for name, values in to_grid(jet).items()
    },
    {
        "sigma": coords.vertical.centers,
        "lon": np.degrees(grid.longitudes),
        "lat": np.degrees(grid.latitudes),
    },
)
flow = xsv.from_jax(state, forecast, norms={"energy": xsv.total_energy(state)}, time_unit="1h")

# The jet is zonal, so the values come in pairs; the solver finds both of each.
svs = flow.sv.solve(TIME, n=COUNT, region={"lat": slice(30, 90)}, tol=1e-4 if COUNT > 1 else 0.05)
print(svs["singular_value"].values, svs.attrs["integrations"], "integrations")
svs.sv.save("dinosaur.nc")
svs.sv.plot(range(1, COUNT + 1, 2), field="temperature").savefig("dinosaur.png")
