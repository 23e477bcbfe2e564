"""Points to take away: designs, and lattices for SciPy."""
