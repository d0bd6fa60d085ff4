"""Reading users' files, and writing networks and flight plans."""
