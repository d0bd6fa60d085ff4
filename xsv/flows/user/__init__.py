"""Flows of users' own models."""
