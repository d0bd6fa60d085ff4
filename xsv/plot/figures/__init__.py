"""The public figures, one file for each figure or family."""
