"""Points for use outside this package: designs for external models, and lattices for SciPy."""
