"""Sets of optimal perturbations, and the norms and covariances that define them.

An optimal perturbation has unit size in the *initial norm*, and the largest size at a later time
by some *criterion*: a time, a final norm and a region. Singular vectors are the usual kind.

The solvers work on *control vectors*. These are coordinates for initial perturbations in which the
initial norm is the plain Euclidean length. The *root* of the initial norm is the operator that
turns a control vector into a perturbation of the model's state.
"""
