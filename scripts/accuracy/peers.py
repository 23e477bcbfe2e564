"""Scrambled Sobol' points from SciPy and QMCPy, used as a skilled user would."""

import time

import numpy as np
from scipy import special, stats

FAMILIES = {"uniform": lambda u: u, "logistic": special.logit}


def quantiles(density, u):
    """``ndtri``, or a bare ufunc for the other standard families, or else SciPy's ``ppf``."""
    if density is None:
        return special.ndtri(u, out=u)
    if isinstance(density, list):
        return np.column_stack([each.ppf(u[:, j]) for j, each in enumerate(density)])
    return FAMILIES.get(density.dist.name, density.ppf)(u)


def batch_size(case, n_points):
    """A power of two whose points stay in the cache."""
    return min(n_points, 1 << (2**17 // case.dim).bit_length() - 1)


def scipy_estimate(case, n_points, seed):
    engine, size = stats.qmc.Sobol(case.dim, rng=seed), batch_size(case, n_points)
    total = 0.0
    for _ in range(n_points // size):
        u = engine.random(size)
        u += 2.0**-31  # The middle of a cell, as 0 has no finite quantile.
        total += case.func(quantiles(case.density, u)).sum(axis=0)
    return total / n_points


def qmcpy_estimate(case, n_points, seed):
    import qmcpy

    net, size = qmcpy.DigitalNetB2(case.dim, seed=seed, order="GRAY"), batch_size(case, n_points)
    total = 0.0
    for start in range(0, n_points, size):
        u = net.gen_samples(n_min=start, n_max=start + size, warn=False)
        total += case.func(quantiles(case.density, u)).sum(axis=0)
    return total / n_points


def seconds(estimate, case, n_points):
    """The least CPU time of one scrambling, of three."""
    times = []
    for seed in range(3):
        began = time.process_time()
        estimate(case, n_points, seed)
        times.append(time.process_time() - began)
    return min(times)
