"""Users' own models, on plain arrays: matrices, tangent and adjoint functions, and forecasts."""
