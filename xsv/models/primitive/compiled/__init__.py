"""The inner loops of the primitive equations, compiled by numba.

Start with `layout.py`, which shows the arrays. Each module below calls those indented under it.

    steps.py                one time step of the dynamics
        stages.py           the sums of Runge-Kutta stages, and the implicit gravity waves
        tendencies.py       the tendency from one band of latitudes
            spectra.py      from a state to the grid, and from the products back
            outflow.py      the outflow of whole columns, on the grid
            products.py     the products of each layer, on the grid, with vapour.py and slots.py
    columns.py              one time step of the moist physics
        water.py            its formulas, in NumPy
        derivatives.py      their machine code and that of their derivatives, with tracing.py

numba loads slowly, so other packages import all but `layout.py` and `water.py` only on first use.
"""
