"""Densities, weights, theta, worst-case errors, CBC, bounds and vector files."""
