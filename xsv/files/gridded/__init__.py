"""Analyses, forecasts and time series on grids."""
