"""Linear algebra on blocks of vectors. A block is a 2-D array with one vector in each row."""
