"""Sets of optimal perturbations, and the norms and covariances that define them."""
