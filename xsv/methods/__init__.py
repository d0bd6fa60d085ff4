"""The methods, each written once against the `Model` protocol."""
