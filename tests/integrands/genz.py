"""Genz's six families on the unit cube. ``a`` sets the difficulty and ``w`` the position."""

import math

import numpy as np
from scipy import integrate, special, stats

from tests.integrands.case import Case


def parameters(dim, difficulty):
    """Random parameters from a frozen stream, with ``a`` scaled to the sum ``difficulty``."""
    a, w = np.random.RandomState(dim).uniform(0.05, 0.95, (2, dim))
    return a * difficulty / a.sum(), w


def family(name, kind, dim, func, exact):
    return Case(f"genz-{name}", kind, dim, func, exact, stats.uniform(), "genz")


def oscillatory(dim):
    a, w = parameters(dim, 9.0)
    phase = 2 * np.pi * w[0]
    exact = np.cos(phase + a.sum() / 2) * (2 * np.sin(a / 2) / a).prod()
    return family("oscillatory", "smooth", dim, lambda u: np.cos(phase + u @ a), exact)


def product_peak(dim):
    a, w = parameters(dim, 7.25)
    exact = (a * (np.arctan(a * (1 - w)) + np.arctan(a * w))).prod()
    return family(
        "product", "smooth", dim, lambda u: 1 / (a**-2 + (u - w) ** 2).prod(axis=1), exact
    )


def corner_peak(dim):
    """The power is a gamma mixture of exponentials, and each of those is a product."""
    a, _ = parameters(dim, 1.85)

    def mixture(t):
        return t**dim * np.exp(-t) / math.factorial(dim) * special.exprel(-a * t).prod()

    exact = integrate.quad(mixture, 0, 100, epsabs=0, epsrel=1e-13)[0]
    return family("corner", "smooth", dim, lambda u: (1 + u @ a) ** -(dim + 1.0), exact)


def gaussian(dim):
    a, w = parameters(dim, 7.03)
    exact = (np.sqrt(np.pi) / (2 * a) * (special.erf(a * (1 - w)) + special.erf(a * w))).prod()
    return family("gaussian", "smooth", dim, lambda u: np.exp(-((u - w) ** 2) @ a**2), exact)


def continuous(dim):
    a, w = parameters(dim, 20.4)
    exact = ((2 - np.exp(-a * w) - np.exp(-a * (1 - w))) / a).prod()
    return family("continuous", "kinked", dim, lambda u: np.exp(-np.abs(u - w) @ a), exact)


def discontinuous(dim):
    a, w = parameters(dim, 4.3)
    ends = np.concatenate([w[:2], np.ones(dim - 2)])

    def func(u):
        return np.exp(u @ a) * ((u[:, 0] < w[0]) & (u[:, 1] < w[1]))

    return family("discontinuous", "two jumps", dim, func, (np.expm1(a * ends) / a).prod())


DEVELOPMENT = (oscillatory(10), corner_peak(8), continuous(6))
CONFIRMATION = (product_peak(10), gaussian(8), discontinuous(6))
