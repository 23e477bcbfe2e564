"""Scrambled Sobol' points from SciPy and QMCPy, used as a skilled user would."""

import warnings

import numpy as np
from scipy import special, stats

REPLICATIONS = 11


def quantiles(density, u):
    if density is None:
        return special.ndtri(u)
    if isinstance(density, list):
        return np.column_stack([each.ppf(u[:, j]) for j, each in enumerate(density)])
    return density.ppf(u)


def batch_size(case):
    """The largest power of two whose points stay in the processor's cache."""
    return 2 ** int(np.log2(2**17 / case.dim))


def scipy_estimate(case, n_points, seed):
    engine, size = stats.qmc.Sobol(case.dim, rng=seed), min(n_points, batch_size(case))
    total = 0.0
    for _ in range(n_points // size):
        u = engine.random(size) + 2.0**-31  # The middle of a cell, as 0 has no finite quantile.
        total += case.func(quantiles(case.density, u)).sum(axis=0)
    return total / n_points


def qmcpy_to_tolerance(case, atol, max_evaluations, seed):
    """The estimate, its bar, the evaluations spent, and whether the tolerance was met."""
    import qmcpy

    outputs, size = np.shape(case.exact), batch_size(case)

    def func(u):
        points = u.reshape(-1, case.dim)
        batches = np.split(points, range(size, len(points), size))
        values = np.concatenate([case.func(quantiles(case.density, each)) for each in batches])
        return values.T.reshape(outputs + u.shape[:-1]).astype(float)

    net = qmcpy.DigitalNetB2(case.dim, replications=REPLICATIONS, seed=seed)
    integrand = qmcpy.CustomFun(qmcpy.Uniform(net), func, dimension_indv=outputs)
    rule = qmcpy.CubQMCRepStudentT(
        integrand, abs_tol=np.array(atol), n_limit=max_evaluations, alpha=0.05
    )
    with warnings.catch_warnings(action="ignore", category=qmcpy.util.MaxSamplesWarning):
        estimate, data = rule.integrate()
    return estimate, data.comb_bound_diff / 2, data.n_total, bool(np.all(data.comb_flags))
