"""Quadratures for the held-out margins. They stand apart, as they give the formulas away."""

import numpy as np
from scipy import special, stats

from scripts.accuracy.rules import legendre, tensor_mean
from tests.integrands import held_out


def normal_rule(fine):
    return legendre(np.linspace(-10, 10, 11), 24 * fine, stats.norm.pdf)


def given_common_load(indices, correlation, fine):
    """Given what they share, members are independent. These are their indices, and the weights."""
    common, weights = normal_rule(fine)
    return (indices - np.sqrt(correlation) * common[:, None]) / np.sqrt(1 - correlation), weights


def members_80(fine):
    left, weights = given_common_load(held_out.MEMBER_INDICES, held_out.MEMBER_CORRELATION, fine)
    return weights @ -np.expm1(special.log_ndtr(left).sum(axis=1))


def parallel_5(fine):
    left, weights = given_common_load(
        held_out.PARALLEL_INDICES, held_out.PARALLEL_CORRELATION, fine
    )
    return weights @ special.ndtr(-left).prod(axis=1)


def saddle_12(fine):
    squares = legendre([0, 2, 6, 20], 24 * fine, stats.chi2(2).pdf)
    return tensor_mean(
        lambda x: special.ndtr(0.1 * x[:, 1] ** 2 - 0.8 * x[:, 0] - 3.2),
        [squares, normal_rule(fine)],
    )


def loads_8(fine):
    total = stats.gamma(6 * held_out.LOAD_SHAPE, scale=held_out.LOAD_SCALE)
    rules = [
        legendre(np.linspace(0.3, 3, 10), 24 * fine, held_out.MODEL_ERROR.pdf),
        legendre(np.linspace(0, 100, 21), 24 * fine, total.pdf),
    ]
    return tensor_mean(lambda x: held_out.STRENGTH.cdf(x[:, 0] * x[:, 1]), rules)


def passage_40(fine):
    """The law of the paths that are still inside is stepped on a grid, and the exits are summed."""
    barrier, noise = held_out.BARRIER, np.sqrt(1 - held_out.MEMORY**2)
    nodes, weights = legendre(np.linspace(-barrier, barrier, 13), 16 * fine)
    onward = stats.norm(held_out.MEMORY * nodes, noise)
    transition = weights[:, None] * onward.pdf(nodes[:, None])
    leaving = onward.sf(barrier) + onward.cdf(-barrier)
    masses, chance = weights * stats.norm.pdf(nodes), 2 * special.ndtr(-barrier)
    for _ in range(held_out.STEPS - 1):
        chance += leaving @ masses
        masses = transition @ masses
    return chance


BY_QUADRATURE = {
    "members-80": members_80,
    "saddle-12": saddle_12,
    "loads-8": loads_8,
    "parallel-5": parallel_5,
    "passage-40": passage_40,
}
