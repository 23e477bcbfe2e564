"""The parts of ``sobol_indices``: its groups, its pilot, its points and its formulas."""
