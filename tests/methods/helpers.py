"""Short ways to run the suite's cases, and to see the points that an integrand receives."""

import numpy as np

import medqmc_dask as mq


def run(case, **options):
    options = {"rng": 1, "scheduler": "synchronous", "density": case.density} | options
    return mq.integrate(case.func, case.dim, **options)


def integrate(func, dim, **options):
    return mq.integrate(func, dim, **{"rng": 1, "scheduler": "synchronous"} | options)


def mae(case, seeds=8, **options):
    errors = [abs(run(case, rng=seed, **options).estimate - case.exact) for seed in range(seeds)]
    return np.mean(errors, axis=0)


def calls_of(func, dim, **options):
    """The result, and each batch after the first, which is the probe of ``integrate``."""
    seen = []
    result = integrate(lambda y: seen.append(y.copy()) or func(y), dim, **options)
    return result, seen[1:]


def points_of(method, dim, n_points, **options):
    options |= {"method": method, "n_points": n_points, "n_estimates": 1}
    return np.concatenate(calls_of(lambda y: 1 + 0 * y[:, 0], dim, **options)[1])
