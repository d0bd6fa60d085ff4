"""Flows of users' own models: one file for each way of giving a model."""
