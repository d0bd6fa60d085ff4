"""The two-dimensional model of Eady (1949): waves on a wind shear between two lids.

`parameters.py` has the numbers that define a problem, `equations.py` turns them into matrices, and
`model.py` presents those matrices as a `Model`.
"""
