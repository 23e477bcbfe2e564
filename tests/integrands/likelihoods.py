"""Marginal likelihoods of regressions: the mean of the likelihood under the prior.

The data are synthetic. They come from NumPy's legacy generator, whose stream is frozen.
"""

import numpy as np
from scipy import special, stats

from tests.integrands.case import Case


def design_matrix(state, rows, dim):
    return np.column_stack([np.ones(rows), state.standard_normal((rows, dim - 1))])


def logistic_regression(dim, rows):
    state = np.random.RandomState(dim)
    design = design_matrix(state, rows, dim)
    chance = special.expit(design @ state.standard_normal(dim))
    signed = design * np.where(state.uniform(size=rows) < chance, 1, -1)[:, None]
    return lambda beta: np.exp(-np.log1p(np.exp(-beta @ signed.T)).sum(axis=1))


def poisson_regression(dim, rows):
    state = np.random.RandomState(dim)
    design = design_matrix(state, rows, dim)
    counts = state.poisson(np.exp(design @ (0.4 * state.standard_normal(dim))))
    constant = special.gammaln(counts + 1).sum()

    def likelihood(beta):
        log_means = beta @ design.T
        return np.exp(log_means @ counts - np.exp(log_means).sum(axis=1) - constant)

    return likelihood


def linear_data(dim, rows):
    state = np.random.RandomState(dim)
    design = design_matrix(state, rows, dim)
    return design, design @ state.standard_normal(dim) + 0.8 * state.standard_normal(rows)


def linear_regression(design, response):
    """The log likelihood of the coefficients and, in the last column, of the noise's size."""
    gram, moments, total = design.T @ design, design.T @ response, response @ response

    def log_likelihood(x):
        beta, noise = x[:, :-1], x[:, -1]
        squares = total - 2 * beta @ moments + ((beta @ gram) * beta).sum(axis=1)
        return -squares / (2 * noise**2) - len(response) * np.log(np.sqrt(2 * np.pi) * noise)

    return log_likelihood


LINEAR_DATA = linear_data(5, 1000)
NOISE_PRIOR = stats.lognorm(0.5)


def evidence(name, kind, dim, func, exact, uncertainty, **others):
    return Case(
        name, kind, dim, func, exact, family="likelihood", uncertainty=uncertainty, **others
    )


DEVELOPMENT = (
    evidence("logistic-10", "100 rows", 10, logistic_regression(10, 100), 1.399698e-25, 5e-6),
    evidence(
        "linear-log",
        "1000 rows, as logarithms",
        6,
        linear_regression(*LINEAR_DATA),
        -1244.1989744521663,
        1e-11,
        density=[stats.norm()] * 5 + [NOISE_PRIOR],
        log=True,
    ),
)
CONFIRMATION = (
    evidence("poisson-6", "60 rows", 6, poisson_regression(6, 60), 5.471423e-39, 7e-7),
    evidence("logistic-25", "120 rows", 25, logistic_regression(25, 120), 7.8491e-22, 2e-4),
)
