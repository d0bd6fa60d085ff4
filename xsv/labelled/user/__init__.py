"""Users' own models: reading a labelled state and its norms, and storing them in a Dataset."""
