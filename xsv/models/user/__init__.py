"""Users' own models: matrices, tangent and adjoint functions, and JAX forecasts."""
