"""A file for each way to make a flow."""
