"""The `Model` protocol and the models that follow it. Nothing here knows xarray."""
