"""The inner loops, compiled by numba. They are imported on first use, since numba loads slowly."""
