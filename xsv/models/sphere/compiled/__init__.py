"""The inner loops of the quasi-geostrophic model, compiled by numba.

Start with `layout.py`, which shows the arrays. `dynamics.py` has the tendencies and the time
steps. numba loads slowly, so other packages import `dynamics.py` only on first use.
"""
