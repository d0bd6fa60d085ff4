"""Opening a file of any format, without knowing what it holds."""
