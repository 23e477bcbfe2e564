"""Plain rules of integration for the references. A rule is a pair of nodes and weights."""

import math

import numpy as np
from scipy import special, stats

SCRAMBLINGS = 16
BATCH = 2**12


def legendre(edges, count, weight=np.ones_like):
    """Gauss–Legendre nodes on each panel between ``edges``, for the weight function given."""
    nodes, weights = special.roots_legendre(math.ceil(count))
    edges = np.asarray(edges, dtype=float)[:, None]
    halves = np.diff(edges, axis=0) / 2
    nodes = (edges[:-1] + halves * (nodes + 1)).ravel()
    return nodes, (halves * weights).ravel() * weight(nodes)


def hermite(count):
    """Gauss's rule for the standard normal density, without nodes of negligible weight."""
    nodes, weights = special.roots_hermitenorm(math.ceil(count))
    kept = np.abs(nodes) < 9
    return nodes[kept], weights[kept] / weights.sum()


def tensor_mean(func, rules):
    """The product of the rules, taken one node of the first at a time."""
    (first_nodes, first_weights), *others = rules
    grids = np.meshgrid(0.0, *(nodes for nodes, _ in others), indexing="ij")
    points = np.array([grid.ravel() for grid in grids]).T
    weights = math.prod(np.ix_(*(weights for _, weights in others))).ravel()
    means = []
    for node in first_nodes:
        points[:, 0] = node
        means.append((weights * func(points)).sum())
    return first_weights @ means


def refined(quadrature):
    """The value with a quarter more nodes than usual, and the relative change that they make."""
    value = quadrature(1.25)
    return value, abs(quadrature(1) / value - 1)


def sobol_mean(func, dim, power, scale=1.0):
    """E func(Z) for a standard normal Z, and its relative standard error.

    Each scrambling has 2^power points. A ``scale`` above 1 draws them from a wider normal law,
    which tames a function that grows in the tails.
    """
    size, means = min(BATCH, 2**power), []
    for seed in range(SCRAMBLINGS):
        engine, parts = stats.qmc.Sobol(dim, bits=52, rng=seed), []
        for _ in range(2**power // size):
            z = special.ndtri(engine.random(size) + 2.0**-53)
            weights = scale**dim * np.exp((z**2).sum(axis=1) * (1 - scale**2) / 2)
            parts.append((weights * func(z * scale)).mean())
        means.append(np.mean(parts))
    return np.mean(means), stats.sem(means) / abs(np.mean(means))
