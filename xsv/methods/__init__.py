"""The methods, grouped by the question that they answer. Each works for every model."""
