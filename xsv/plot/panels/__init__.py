"""From a result to the arrays and titles of its panels."""
