"""An integrand to replace with your own."""

import numpy as np


def payoff(y, strike=1.0):
    """A call on a lognormal price. ``y`` holds n points of independent normals, as (n, dim)."""
    scales = 0.2 / np.arange(1, y.shape[1] + 1)
    return np.maximum(np.exp((y * scales).sum(axis=1)) - strike, 0)
