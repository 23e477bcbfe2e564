"""The parts of ``sobol_indices``: its groups, its pilot and its formulas."""
