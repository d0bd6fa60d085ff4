"""A mission that one aircraft can fly."""
