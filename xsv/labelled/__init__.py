"""The one place where a Dataset becomes a model and arrays, and back."""
