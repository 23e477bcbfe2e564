"""Models whose tails, moments and Sobol' indices are known in closed form."""

import math

import numpy as np
from scipy import stats

MODELS = """
import numpy as np

def normal(y, scale=1.0):
    return scale * y.sum(axis=1) / np.sqrt(y.shape[1])

def ishigami(y):
    return np.sin(y[:, 0]) * (1 + 0.1 * y[:, 2] ** 4) + 7 * np.sin(y[:, 1]) ** 2

def weighted(x):
    return x["load"] + 2 * x["wind, gusts"] + 2 * x["soil"]
"""
_namespace = {}
exec(MODELS, _namespace)
normal, ishigami = _namespace["normal"], _namespace["ishigami"]

ANGLES, ANGLES_TYPED = stats.uniform(-math.pi, 2 * math.pi), "uniform(-pi, 2*pi)"
_V0, _V1 = (1 + 0.1 * math.pi**4 / 5) ** 2 / 2, 49 / 8
_V02 = 0.01 * math.pi**8 * (1 / 18 - 1 / 50)
FIRST = np.array([_V0, _V1, 0]) / (_V0 + _V1 + _V02)
TOTAL = np.array([_V0 + _V02, _V1, _V02]) / (_V0 + _V1 + _V02)
# Of the groups [0, 2] and [1], which don't interact.
GROUPED = np.array([TOTAL[0], TOTAL[1]])

# The kind, its own arguments, and the exact results for `normal`, by the names of their parts.
CASES = [
    ("probability", {"below": -4.0}, {None: stats.norm.cdf(-4)}),
    ("probability", {"above": [1.0, 3.0]}, {None: stats.norm.sf([1, 3])}),
    ("quantile", {"q": [0.25, 0.999]}, {None: stats.norm.ppf([0.25, 0.999])}),
    ("expected_shortfall", {"q": 0.99}, {None: stats.norm.pdf(stats.norm.ppf(0.99)) / 0.01}),
    ("moments", {}, {"mean": 0.0, "std": 1.0}),
    ("sobol_indices", {}, {"first_order": [1 / 3] * 3, "total_order": [1 / 3] * 3}),
]


def assert_near(record, exact, within=0.03):
    """The margin is one that any seed keeps. A small probability must be right to a tenth."""
    estimate, exact = np.array(record["estimate"]), np.array(exact)
    margin = np.where((exact > 0) & (exact < 0.01), exact / 10, within)
    assert estimate.shape == exact.shape
    assert (abs(estimate - exact) <= margin).all(), (estimate, exact)


def assert_parts_near(record, exact):
    for part, values in exact.items():
        assert_near(record if part is None else record[part], values)
