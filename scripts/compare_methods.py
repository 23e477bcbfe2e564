"""Print the tables of docs/methods.md: ``python -m scripts.compare_methods``."""

import warnings

import numpy as np
from scipy import stats

import medqmc_dask as mq
from medqmc_dask.methods import Median, Sobol

SEEDS = 200
SCRAMBLINGS = {
    "nested, mean": Sobol(),
    "nested, median": Sobol(median=True),
    "linear, mean": Sobol(scramble="linear"),
    "linear, median": Sobol(scramble="linear", median=True),
}
BOXES = {
    "plain": Median(),
    "`widen=1.5`": Median(widen=1.5),
    "`truncate=6`": Median(truncate=6),
    "`truncate=8`": Median(truncate=8),
    "`truncate=[6]`": Median(truncate=[6]),
}


def mean_absolute_error(func, dim, exact, density, **options):
    """The error of ``integrate`` with these options, averaged over the seeds."""
    errors = []
    for seed in range(SEEDS):
        with warnings.catch_warnings(action="ignore", category=mq.AccuracyWarning):
            result = mq.integrate(
                func, dim, density=density, rng=seed, scheduler="synchronous", **options
            )
        errors.append(abs(result.estimate - exact))
    return np.mean(errors)


def table(methods, n_points, cases):
    """``cases`` maps a label to an integrand, its dimension, its integral and its density."""
    print(f"\n| | {' | '.join(methods)} |\n|{'---|' * (len(methods) + 1)}")
    for label, case in cases.items():
        errors = [mean_absolute_error(*case, method=x, n_points=n_points) for x in methods.values()]
        print(f"| {label} | {' | '.join(f'{error:.0e}' for error in errors)} |")


def growth(dim):
    weights = 1 / np.arange(1, dim + 1) ** 2
    return lambda y: np.exp(y @ weights), dim, np.exp(weights @ weights / 2), None


def in_the_cube(dim):
    return lambda u: np.exp(u.sum(axis=1)), dim, (np.e - 1) ** dim, stats.uniform()


def main():
    cases = {f"exp(Σ uⱼ), uniform, s = {dim}": in_the_cube(dim) for dim in (1, 2, 5)}
    table(SCRAMBLINGS, 4096, cases | {"exp(Σ yⱼ/j²), normal, s = 2": growth(2)})
    cases = {f"exp(Σ yⱼ/j²), s = {dim}": growth(dim) for dim in (1, 2, 3, 4, 8)}
    cases["exp(3y₁), s = 2"] = lambda y: np.exp(3 * y[:, 0]), 2, np.exp(4.5), None
    cases["1 if y₁ > 1, s = 2"] = lambda y: 1.0 * (y[:, 0] > 1), 2, stats.norm.sf(1), None
    table(BOXES, 4093, cases)


if __name__ == "__main__":
    main()
