"""Linear algebra on plain arrays, with no knowledge of models or Datasets.

These terms are used throughout:

block
    A 2-D array with one vector in each row. Operators map whole blocks (`operators.py`).
control vector
    An initial perturbation in coordinates in which the initial norm is the Euclidean length.
image
    What the costly map of a problem, as a rule the tangent-linear model, makes of a vector.
run
    One application of the costly map to one vector, with its adjoint if the solver needs that.
sector
    A part of a space that the map does not mix with the rest, such as one zonal wavenumber
    (`sectors.py`).
tick
    A function that is told how much work has just been done, and moves a progress bar.
"""
