"""The dry primitive equations on sigma levels, after Hoskins and Simmons (1975)."""
