"""Making a flow of the primitive equations from an analysis."""
