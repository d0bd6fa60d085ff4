"""The two-dimensional Eady model."""
