"""The primitive equations on sigma levels, after Hoskins and Simmons (1975), dry or moist.

The modules, by topic:

    the equations     column, winds, equations
    states            space
    the physics       boundary_layer, dissipation, wiring, moisture
    time steps        imex_step, scheme
    pressure levels   vertical, isobaric, observer, levels
    making states     initial, regridding, background
    the `Model`       model

The arithmetic of a time step is in `compiled/`.
"""
