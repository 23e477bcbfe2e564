"""Plain NumPy forms of the built-in problems, written from their definitions."""

import numpy as np
from scipy.integrate import quad
from scipy.special import log_ndtr, logsumexp, ndtr, ndtri
from scipy.stats import qmc


def path_terms(option, y):
    """log(S_m/steps) without the first component, and its slope in that component."""
    steps = option.n_steps
    times = option.maturity * np.arange(1, steps + 1) / steps
    variances, vectors = np.linalg.eigh(np.minimum.outer(times, times))
    factor = (vectors * np.sign(vectors[0]) * np.sqrt(variances))[:, ::-1] * option.volatility
    drift = (option.rate - option.dividend - option.volatility**2 / 2) * times
    return np.log(option.spot / steps) + drift + y @ factor[:, -option.dim :].T, factor[:, 0]


def asian_option(option, y):
    x, slopes = path_terms(option, y)
    discount = np.exp(-option.rate * option.maturity)
    values = {}
    for strike in option.strikes:
        if option.preintegrate:
            root = bisect(x - np.log(strike), slopes)
            with np.errstate(over="ignore"):
                below, above = (
                    np.exp(x + slopes**2 / 2 + log_ndtr(sign * (root[:, None] - slopes))).sum(1)
                    for sign in (1, -1)
                )
            put, call, cdf = strike * ndtr(root) - below, above - strike * ndtr(-root), ndtr(root)
        else:
            gap = strike - np.exp(x).sum(axis=1)
            put, call, cdf = np.maximum(gap, 0), np.maximum(-gap, 0), gap >= 0
        values[strike] = {"put": discount * put, "call": discount * call, "cdf": cdf}
    return np.column_stack([values[k][name] for name in option.payoffs for k in option.strikes])


def bisect(x, slopes):
    """The root of Σ exp(x + slopes·t) = 1."""
    high = (-x / slopes).min(axis=1)
    low = high - np.log(len(slopes)) / slopes.min()
    for _ in range(100):
        middle = (low + high) / 2
        above = logsumexp(x + np.outer(middle, slopes), axis=1) > 0
        low, high = np.where(above, low, middle), np.where(above, middle, high)
    return low


def lognormal_diffusion(problem, y):
    """By the Green's function, with a rule many times finer than the problem's own."""
    j = np.arange(1, problem.dim + 1)
    unit_nodes, unit_weights = np.polynomial.legendre.leggauss(20)
    edges = np.union1d(np.linspace(0, 1, 50 + problem.dim // 2), problem.x0)
    t = (edges[:-1, None] + np.outer(np.diff(edges), (unit_nodes + 1) / 2)).ravel()
    weights = np.outer(np.diff(edges), unit_weights / 2).ravel()
    mass = np.exp(-(y / j**2) @ np.sin(2 * np.pi * np.outer(j, t))) * weights
    columns = []
    for x0 in problem.x0:
        left, right = mass * (t < x0), mass * (t > x0)
        columns.append(left.sum(1) * (right @ (t - x0)) + right.sum(1) * (left @ (x0 - t)))
    return np.column_stack(columns) / mass.sum(axis=1, keepdims=True)


def diffusion_as_printed(problem, y):
    """The paper's u = ∫₀^x (c − t)/a with c = ∫ t/a / ∫ 1/a, one point at a time."""
    j = np.arange(1, problem.dim + 1)

    def integral(f, end):
        def integrand(t):
            return f(t) * np.exp(-(y / j**2) @ np.sin(2 * np.pi * j * t))

        return quad(integrand, 0, end, epsabs=1e-13, epsrel=1e-13, limit=200)[0]

    c = integral(lambda t: t, 1) / integral(lambda t: 1, 1)
    return [integral(lambda t: c - t, x0) for x0 in problem.x0]


def keister(problem, y):
    return np.pi ** (problem.dim / 2) * np.cos(np.linalg.norm(y, axis=1) / np.sqrt(2))


def sobol_mean(problem, log2_points=14, repeats=8):
    """The integral and its standard error, by SciPy's scrambled Sobol' points."""
    means = [
        problem(ndtri(qmc.Sobol(problem.dim, bits=52, rng=seed).random_base2(log2_points))).mean(0)
        for seed in range(repeats)
    ]
    return np.mean(means, axis=0), np.std(means, axis=0, ddof=1) / np.sqrt(repeats)


def points(dim, n=64, scale=1.0):
    return scale * np.random.default_rng(dim).normal(size=(n, dim))


def far_points(dim):
    """One or all coordinates as far out as a normal quantile of a double can lie."""
    directions = np.vstack([np.eye(dim)[:6], np.ones(dim), np.sign(points(dim, 8))])
    return np.vstack([size * directions for size in (-38.5, -8.3, 8.3, 38.5)])
