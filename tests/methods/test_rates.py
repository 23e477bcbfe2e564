"""Rates of convergence, fitted to the spread of single estimates."""

import numpy as np
import pytest
from scipy import stats

from medqmc_dask.methods import Median
from tests.integrands import SUITE, Case
from tests.methods.helpers import run

SMOOTH = Case("smooth", "", 2, lambda y: np.exp(y.sum(axis=1)), (np.e - 1) ** 2, stats.uniform())
PRIMES, POWERS = [127, 509, 2039, 8191], [128, 512, 2048, 8192]


@pytest.mark.parametrize(
    ("case", "method", "sizes", "low", "high"),
    [
        (SUITE["asian-put"], "mc", POWERS, 0.4, 0.6),
        (SUITE["asian-put"], "median", PRIMES, 0.8, 1.15),
        (SUITE["asian-put"], "cbc", PRIMES, 0.8, 1.15),
        (SMOOTH, "sobol", POWERS, 1.3, 1.6),
        (SMOOTH, Median(tent=True), PRIMES, 1.5, 2.3),  # 2, less logarithms.
        (SUITE["exp-1"], Median(widen=1.6), PRIMES, 1.9, 2.6),
        (SUITE["exp-1"], "auto", [1024, 4096, 16384], 2, 5),
        (SUITE["product-last"], "auto", [1024, 4096, 16384], 0.8, 2),
    ],
    ids=lambda value: getattr(value, "name", str(value)),
)
@pytest.mark.thorough(sample=2)
def test_the_error_falls_at_its_rate(case, method, sizes, low, high):
    def typical_error(n_points):
        seeds = range(25 if method == "auto" else 5)
        runs = [run(case, method=method, n_points=n_points, rng=seed) for seed in seeds]
        singles = [r.estimate if method == "auto" else r.estimates for r in runs]  # One lattice.
        return np.median(np.abs(np.subtract(singles, case.exact)))

    slope = np.polyfit(np.log(sizes), np.log([typical_error(n) for n in sizes]), 1)[0]
    assert low < -slope < high
