"""Flows, states and perturbations, as Datasets and as arrays."""
