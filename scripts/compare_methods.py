"""Print the tables of docs/methods.md: ``python -m scripts.compare_methods``."""

import warnings

import numpy as np
from scipy import stats

import medqmc_dask as mq
from medqmc_dask.methods import Median, Sobol
from tests.integrands import SUITE

SEEDS, SUITE_SEEDS = 200, 30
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


def measure(func, dim, exact, seeds=SEEDS, slack=0.0, **options):
    """The mean absolute error, and the share of runs whose bar held or was warned of."""
    errors, held = [], []
    for seed in range(seeds):
        with warnings.catch_warnings(record=True) as caught:
            warnings.simplefilter("always", mq.AccuracyWarning)
            r = mq.integrate(func, dim, rng=seed, scheduler="synchronous", **options)
        errors.append(abs(r.estimate - exact))
        held.append(errors[-1] <= r.error + slack or bool(caught))
    return np.mean(errors), np.mean(held)


def table(methods, n_points, cases):
    """``cases`` maps a label to an integrand, its dimension, its integral and its density."""
    print(f"\n| | {' | '.join(methods)} |\n|{'---|' * (len(methods) + 1)}")
    shares = []
    for label, (*case, density) in cases.items():
        options = {"n_points": n_points, "density": density}
        errors, held = zip(
            *(measure(*case, method=x, **options) for x in methods.values()), strict=True
        )
        print(f"| {label} | {' | '.join(f'{error:.0e}' for error in errors)} |")
        shares += zip(held, [label] * len(held), methods, strict=True)
    for share, label, method in sorted(shares)[:3]:
        print(f"The bar held or was warned of in {share:.1%} of the runs for {label}, {method}.")


def growth(dim):
    weights = 1 / np.arange(1, dim + 1) ** 2
    return lambda y: np.exp(y @ weights), dim, np.exp(weights @ weights / 2), None


def in_the_cube(dim):
    return lambda u: np.exp(u.sum(axis=1)), dim, (np.e - 1) ** dim, stats.uniform()


def suite_coverage():
    cases = [case for case in SUITE.values() if case.dim <= 40 and not np.ndim(case.exact)]
    for label, method in SCRAMBLINGS.items():
        held = []
        for case in cases:
            options = {"n_points": 1024, "method": method, "density": case.density, "log": case.log}
            slack = case.uncertainty * abs(case.exact)
            held.append(measure(case.func, case.dim, case.exact, SUITE_SEEDS, slack, **options)[1])
        print(f"{label}: {np.mean(held):.1%} over {len(cases)} cases, {min(held):.0%} in the worst")


def main():
    cases = {f"exp(Σ uⱼ), uniform, s = {dim}": in_the_cube(dim) for dim in (1, 2, 5)}
    table(SCRAMBLINGS, 4096, cases | {"exp(Σ yⱼ/j²), normal, s = 2": growth(2)})
    suite_coverage()
    cases = {f"exp(Σ yⱼ/j²), s = {dim}": growth(dim) for dim in (1, 2, 3, 4, 8)}
    cases["exp(3y₁), s = 2"] = lambda y: np.exp(3 * y[:, 0]), 2, np.exp(4.5), None
    cases["1 if y₁ > 1, s = 2"] = lambda y: 1.0 * (y[:, 0] > 1), 2, stats.norm.sf(1), None
    table(BOXES, 4093, cases)


if __name__ == "__main__":
    main()
