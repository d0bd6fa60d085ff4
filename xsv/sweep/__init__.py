"""Sweeps over optimisation times, networks, regions, norms and flows, on dask.

A *point* of a sweep is one combination of time, region, norm and flow, and has one set of singular
vectors. A *batch* is a group of networks that are scored together on a point's vectors.

`planning` checks the arguments and makes a `Plan`. `tasks` turns the plan into a dask graph, and
`result` describes the outputs of the graph as a Dataset. `to_file` runs the graph with checkpoints.
"""
