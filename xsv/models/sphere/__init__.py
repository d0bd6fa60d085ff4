"""The quasi-geostrophic model on the sphere, after Marshall and Molteni (1993).

Each module builds on those before it: `column.py` has the layers, `equations.py` the tendency,
`stepping.py` the time scheme, `space.py` the fields and the norms, and `model.py` the `Model`.
"""
