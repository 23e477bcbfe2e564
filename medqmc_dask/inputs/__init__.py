"""Densities and their quantiles, as maps from independent coordinates."""
