"""Observation networks and flight plans, as Datasets and as operators."""
