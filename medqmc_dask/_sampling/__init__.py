"""Calling the integrand: its convention, units of work, reducers and the hot loop."""
