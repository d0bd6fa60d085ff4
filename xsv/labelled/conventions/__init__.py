"""What every Dataset and argument obeys: attributes, units, times and the file format."""
