"""Users' own models, from labelled states and back to a Dataset."""
