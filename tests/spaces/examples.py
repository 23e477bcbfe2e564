"""The paper's three spaces, built from its formulas, and brute-force oracles."""

import itertools
import math

import numpy as np
from scipy import special, stats

import medqmc_dask as mq


def example1(dim=30, a=1 / 16):
    return mq.Space(weights=1 / np.arange(1, dim + 1) ** 2, psi=mq.Psi.exponential(a))


def example2():
    d = 15
    rates = 0.2 / (2 * np.arange(d + 1) + 1) * math.sqrt((2 * d + 3) / (d + 1))
    # The factor Λ₀ of ψ² moves into the weights.
    return mq.Space(weights=rates[1:] ** (4 / 3) / rates[0], psi=mq.Psi.exponential(rates[0]))


def example3():
    lam, j = 0.55, np.arange(1, 31)
    b, eta = 1 / j**2, (2 * lam - 1) / (4 * lam)
    capped = np.maximum(b, b[1])
    alpha = (capped + np.sqrt(capped**2 + 1 - 1 / (2 * lam))) / 2
    decay = (
        math.sqrt(2 * np.pi) * np.exp(alpha**2 / eta) / (np.pi ** (2 - 2 * eta) * (1 - eta) * eta)
    )
    rho = 2 * decay**lam * special.zeta(lam + 0.5)
    tilde = b**2 / (2 * np.exp(b**2 / 2) * special.ndtr(b))
    order = (special.factorial(j) / math.log(2) ** j) ** (2 / (1 + lam))
    product = (tilde / ((alpha - b) * rho)) ** (1 / (1 + lam))
    return mq.Space(weights=mq.PODWeights(order, product), psi=mq.Psi.exponential(alpha))


def units(n_points):
    return np.array([z for z in range(1, n_points) if math.gcd(z, n_points) == 1])


def subsets(dim):
    return [u for size in range(1, dim + 1) for u in itertools.combinations(range(dim), size)]


def random_weights(kind, dim, rng):
    """Weights of one kind, some of them zero, and the same as a dict over all subsets."""
    product = rng.uniform(0.05, 2, dim) * (rng.random(dim) > 0.1)
    order = rng.uniform(0.05, 5, dim) * (rng.random(dim) > 0.2)
    if kind == "product":
        return product, {u: product[list(u)].prod() for u in subsets(dim)}
    if kind == "order":
        return mq.PODWeights(order), {u: order[len(u) - 1] for u in subsets(dim)}
    if kind == "pod":
        every = {u: order[len(u) - 1] * product[list(u)].prod() for u in subsets(dim)}
        return mq.PODWeights(order, product), every
    every = {u: rng.random() * (rng.random() > 0.3) for u in subsets(dim)}
    return every, every


def squared_error(z, n_points, space, weights):
    """The paper's sum over points and subsets, for the first ``len(z)`` coordinates."""
    n = np.arange(n_points)
    theta = np.array([space.theta(n * zj % n_points / n_points, j) for j, zj in enumerate(z)])
    return sum(g * theta[list(u)].prod(axis=0).mean() for u, g in weights.items() if u[-1] < len(z))


def bernoulli(weights, dim=None):
    """The space whose θ is the Bernoulli polynomial B₂."""
    return mq.Space(weights, mq.Psi.exponential(0), density=stats.uniform(), dim=dim)


def mixed(weights, dim):
    """A space in which neighbouring coordinates differ in density or ψ."""
    psis = [mq.Psi.exponential(0.3), mq.Psi.exponential(0.1), mq.Psi.rational(0.5)]
    densities = [None, stats.logistic(), None]
    return mq.Space(weights, (psis * dim)[:dim], density=(densities * dim)[:dim])


def korobov(n_points, dim):
    return [pow(77, j, n_points) for j in range(dim)]
