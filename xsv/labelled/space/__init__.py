"""A model's grid: positions, distances, areas and regions on it."""
