"""Sweeps over optimisation times, networks, regions, norms and flows, on dask."""
