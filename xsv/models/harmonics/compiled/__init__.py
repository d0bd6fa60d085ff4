"""The inner loops that all models on the sphere share, compiled by numba.

Start with `layout.py`, which shows how spectra and grids lie in memory, and `lanes.py`, which has
the type that the loops compute with. A compiled function is called a kernel. No kernel allocates
memory: its caller passes in the results and the scratch space.

numba loads slowly, so other packages import every module but `layout.py` only on first use.
"""
