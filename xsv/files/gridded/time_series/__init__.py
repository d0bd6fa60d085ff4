"""Reading a record along time, for a model that is fitted to data."""
