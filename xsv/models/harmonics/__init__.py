"""What the models on the sphere share: the grid, the transform, fitting and the trajectory."""
