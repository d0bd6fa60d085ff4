"""The same primitive equations in `dinosaur` (pip install dinosaur), from a flow's own fields."""

import dataclasses

import jax
import jax.numpy as jnp
import numpy as np
from dinosaur import (
    coordinate_systems,
    primitive_equations,
    scales,
    sigma_coordinates,
    spherical_harmonic,
    time_integration,
    units,
)

import xsv

jax.config.update("jax_enable_x64", True)
NAMES = ("u", "v", "temperature", "log_surface_pressure")


def variables(flow):
    """A flow's fields with longitude before latitude, as dinosaur has them."""
    return flow[list(NAMES)].reset_coords(drop=True).transpose(..., "lon", "lat")


def forecaster(flow):
    """From a dict of such fields and hours to another, with the flow's step and diffusion."""
    settings, specs = flow["sv_model"].attrs, units.SimUnits.from_si()
    top = settings["truncation"]
    grid = spherical_harmonic.Grid.construct(top, flow.sizes["lat"] // 2)
    layers = sigma_coordinates.SigmaCoordinates(settings["sigma_edges"])
    speed, kelvin, metre, second = (
        specs.nondimensionalize(1 * scales.units(each)) for each in ("m/s", "degK", "m", "s")
    )

    def modal(values):
        return grid.clip_wavenumbers(grid.to_modal(values))

    ground = flow["orography"].values.T if "orography" in flow else np.zeros(grid.nodal_shape)
    equations = primitive_equations.PrimitiveEquationsSigma(
        np.full(layers.layers, 300 * kelvin),
        modal(metre * ground),
        coordinate_systems.CoordinateSystem(grid, layers),
        specs,
    )
    dynamics = time_integration.imex_rk_sil3(equations, settings["time_step"] * second)
    n = np.arange(grid.modal_shape[1])
    rates = settings["diffusion_rate"] * (n * (n + 1) / (top * (top + 1))) ** 2
    kept = np.exp(-settings["time_step"] * rates)

    def step(state):
        state = dynamics(state)
        damped = ("vorticity", "divergence", "temperature_variation")
        return dataclasses.replace(state, **{name: kept * getattr(state, name) for name in damped})

    def forecast(fields, hours):
        winds = spherical_harmonic.uv_nodal_to_vor_div_modal(
            grid, speed * fields["u"], speed * fields["v"]
        )
        state = primitive_equations.State(
            *winds,
            modal(kelvin * (fields["temperature"] - 300)),
            modal(fields["log_surface_pressure"][None]),
        )
        count = round(hours * 3600 / settings["time_step"])
        state = time_integration.repeated(jax.checkpoint(step), count)(state)
        u, v = spherical_harmonic.vor_div_to_uv_nodal(
            grid, state.vorticity, state.divergence, clip=False
        )
        warmth = grid.to_nodal(state.temperature_variation) / kelvin + 300
        finals = u / speed, v / speed, warmth, grid.to_nodal(state.log_surface_pressure)[0]
        return dict(zip(NAMES, finals, strict=True))

    return forecast


def as_flow(flow):
    """The peer as a user's model, whose times are in hours."""
    state = variables(flow)
    thickness = np.diff(flow["sv_model"].attrs["sigma_edges"])
    norms = {"energy": xsv.total_energy(state, thickness=thickness)}
    return xsv.from_jax(state, forecaster(flow), norms=norms, time_unit="1h")


def pair(flow, hours):
    """A compiled tangent-linear and adjoint run along a stored trajectory."""
    start = {name: jnp.asarray(each.values) for name, each in variables(flow).items()}
    forecast = forecaster(flow)
    linear = jax.linearize(lambda fields: forecast(fields, hours), start)[1]
    both = jax.jit(lambda run, x: jax.linear_transpose(run, x)(run(x)))
    compiled = both.lower(linear, start).compile()
    return lambda: jax.block_until_ready(compiled(linear, start))
