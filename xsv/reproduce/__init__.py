"""Published results, computed afresh and set beside the printed ones."""
