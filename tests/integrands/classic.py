"""Mathematical test functions, and the paper's examples.

A ridge is a function of one linear combination of the coordinates. There are few here, as a
rotation makes them easy.
"""

import math

import numpy as np
from scipy import integrate, special, stats

import medqmc_dask as mq
from tests.integrands.case import Case


def decay(dim, power):
    return np.arange(1.0, dim + 1) ** -power


def normal_mean(func):
    """E func(Y) in one dimension, by adaptive quadrature."""
    halves = ((-12, 0), (0, 12))
    parts = (
        integrate.quad(lambda y: func(y) * stats.norm.pdf(y), *half, epsabs=1e-13, epsrel=1e-13)[0]
        for half in halves
    )
    return sum(parts)


def exponential(name, kind, a):
    return Case(name, kind, len(a), lambda y: np.exp(y @ a), math.exp(a @ a / 2))


def keister(dim):
    problem = mq.problems.Keister(dim)
    return Case(f"keister-{dim}", "even, oscillating", dim, problem, problem.exact)


def maximum(dim):
    exact = normal_mean(lambda y: dim * y * special.ndtr(y) ** (dim - 1))
    return Case("maximum", "kinked", dim, lambda y: y.max(axis=1), exact)


def half_space(dim):
    a = decay(dim, 0.5)
    exact = special.ndtr(-1 / math.sqrt(a @ a))
    return Case("half-space", "discontinuous ridge", dim, lambda y: y @ a > 1, exact)


def reversed_product(dim):
    a = decay(dim, 1.5)[::-1] / 2
    return Case(
        "product-last",
        "smooth, important coordinates last",
        dim,
        lambda y: (1 + a * (y + y * y / 2)).prod(axis=1),
        (1 + a / 2).prod(),
    )


def logistic_cosine(dim):
    a = decay(dim, 1) / 2
    exact = math.cos(1) * (np.pi * a / np.sinh(np.pi * a)).prod()
    kind = "oscillating, logistic density"
    return Case("cosine-logistic", kind, dim, lambda y: np.cos(1 + y @ a), exact, stats.logistic())


def product_peak(dim):
    a, w = 3 * decay(dim, 0.5), np.linspace(0.2, 0.7, dim)
    return Case(
        "product-peak",
        "smooth, uniform density",
        dim,
        lambda y: 1 / (1 + (a * (y - w)) ** 2).prod(axis=1),
        ((np.arctan(a * (1 - w)) + np.arctan(a * w)) / a).prod(),
        stats.uniform(),
    )


def student_square(dim):
    a = decay(dim, 1)
    kind = "growing, Student t(7) density"
    return Case("square-t", kind, dim, lambda y: (1 + y @ a) ** 2, 1 + 1.4 * a @ a, stats.t(7))


def chain(dim):
    """Each coordinate interacts with its neighbour."""
    a = decay(dim - 1, 1)

    def func(y):
        return (y[:, :-1] + y[:, 1:] / 2 + 1) ** 2 @ a

    return Case("chain", "quadratic, slow decay", dim, func, 2.25 * a.sum())


def lognormal_sum(dim):
    a = np.linspace(0.2, 0.8, dim)
    exact = np.exp(a * a / 2).mean()
    return Case("lognormal-sum", "additive", dim, lambda y: np.exp(a * y).mean(axis=1), exact)


def geometric_asian(dim):
    """A call on the geometric mean of a path that is built step by step."""
    a = 0.3 * np.arange(dim, 0, -1) / dim**1.5
    s = math.sqrt(a @ a)
    exact = 100 * math.exp(s * s / 2) * special.ndtr(s) - 50
    return Case(
        "geometric-call",
        "kinked ridge",
        dim,
        lambda y: np.maximum(100 * np.exp(y @ a) - 100, 0),
        exact,
    )


def orthant(dim):
    """All of dim - 1 normals with correlation 1/2 are positive."""
    return Case(
        "orthant", "discontinuous", dim, lambda y: (y[:, :-1] > y[:, -1:]).all(axis=1), 1 / dim
    )


def ball(dim):
    exact = stats.chi2(dim).cdf(dim)
    return Case("ball", "even, discontinuous", dim, lambda y: (y * y).sum(axis=1) < dim, exact)


def quadratic_growth(dim):
    a = decay(dim, 2) / 6
    exact = ((1 - 2 * a) ** -0.5).prod()
    return Case("exp-square", "even, fast-growing", dim, lambda y: np.exp((y * y) @ a), exact)


def shuffled_bump(dim):
    a = np.random.default_rng(0).permutation(decay(dim, 2)) / 2
    return Case(
        "bump-shuffled",
        "smooth, coordinates in random order",
        dim,
        lambda y: np.exp(-((y - 0.5) ** 2) @ a),
        (np.exp(-a / 4 / (1 + 2 * a)) / np.sqrt(1 + 2 * a)).prod(),
    )


def g_function(dim):
    a = np.arange(dim) ** 2.0
    return Case(
        "g-function",
        "kinked, uniform density",
        dim,
        lambda y: ((np.abs(4 * y - 2) + a) / (1 + a)).prod(axis=1),
        1.0,
        stats.uniform(),
    )


def mixed_densities():
    return Case(
        "mixed",
        "smooth, four densities",
        4,
        lambda y: np.sqrt(y[:, 0]) * np.exp(y[:, 1] * y[:, 2]) + np.cos(y[:, 3]) * y[:, 0],
        special.gamma(2.5) * math.sqrt(math.pi / 2) * special.erfi(0.5**0.5) + 1,
        [stats.gamma(2), stats.uniform(), stats.norm(), stats.laplace()],
    )


def two_scales(dim):
    a, b = decay(dim, 1), decay(dim, 2)[::-1]
    return Case(
        "two-scales",
        "two outputs, of size 1 and 1e6",
        dim,
        lambda y: np.stack([np.sin(1 + y @ a), 1e6 * (1 + b * np.abs(y)).prod(axis=1)], axis=1),
        np.array([math.sin(1) * math.exp(-a @ a / 2), 1e6 * (1 + b * (2 / np.pi) ** 0.5).prod()]),
    )


def paper(name, kind, problem, reference, standard_error):
    """The references come from 16 scramblings of 2^21 Sobol' points."""
    return Case(name, kind, problem.dim, problem, reference, uncertainty=standard_error / reference)


_ASIAN = mq.problems.AsianOption
DEVELOPMENT = (
    paper(
        "asian-put", "the paper's Example 2", _ASIAN(strikes=110, payoffs="put"), 7.07552926, 5e-8
    ),
    keister(6),
    exponential("exp-100", "growing ridge", decay(100, 2)),
    exponential("exp-1", "growing", np.ones(1)),
    maximum(5),
    half_space(8),
    reversed_product(40),
    logistic_cosine(10),
    product_peak(6),
    student_square(8),
    chain(1000),
    lognormal_sum(20),
)
CONFIRMATION = (
    paper(
        "asian-cdf", "the paper's Example 2", _ASIAN(strikes=90, payoffs="cdf"), 0.106172905, 8e-10
    ),
    paper(
        "diffusion",
        "the paper's Example 3",
        mq.problems.LognormalDiffusion(x0=1 / 3),
        0.107025528,
        2e-9,
    ),
    keister(25),
    Case("step", "discontinuous", 1, lambda y: y[:, 0] > 0.7, special.ndtr(-0.7)),
    geometric_asian(32),
    orthant(4),
    ball(3),
    quadratic_growth(10),
    shuffled_bump(250),
    g_function(12),
    mixed_densities(),
    two_scales(16),
)
