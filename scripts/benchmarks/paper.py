"""The paper's Examples 2 and 3 against the same work in batched NumPy and SciPy, on one core.

Both sides run every N and method, and the reference, with half of the paper's replicates and
scramblings. Ours includes building the CBC vectors; the peer, which can't, is given them.
"""

import math
from collections.abc import Callable, Iterator
from functools import partial

import numpy as np
from scipy.special import ndtr, ndtri
from scipy.stats import qmc

import medqmc_dask as mq
from medqmc_dask._paper.convergence import DIFFUSION, METHODS, OPTION, Convergence
from medqmc_dask._paper.example import N_ESTIMATES
from medqmc_dask._types import Floats, Ints
from scripts.benchmarks.timing import Row, best_time

BATCH = 512
REPLICATES, SCRAMBLINGS, REFERENCE_POINTS = 10, 5, 2**21
Integrand = Callable[[Floats], Floats]


def numpy_option() -> Integrand:
    """Example 2's four outputs. Three Newton steps on log h reach rounding level."""
    dates = np.arange(1, 17)
    angles = (2 * dates - 1) * math.pi / 33
    loadings = 0.2 / math.sqrt(16 * 33) * np.sin(np.outer(dates, angles)) / np.sin(angles / 2)
    slopes, rest = loadings[:, 0].copy(), loadings[:, 1:].copy()
    drift = (math.log(100 / 16) + 0.08 * dates / 16)[:, None]
    powers, growth = np.stack([np.ones(16), slopes]), np.exp(slopes**2 / 2)

    def func(y: Floats) -> Floats:
        terms = np.exp(rest @ y.T + drift)
        start, start_slope = powers @ terms
        out = np.empty((4, len(y)))
        for k, strike in enumerate((90.0, 110.0)):
            root = np.log(strike / start) * start / start_slope
            for _ in range(2):
                value, slope = powers @ (terms * np.exp(slopes[:, None] * root))
                root -= np.log(value / strike) * value / slope
            out[2 + k] = ndtr(root)
            below = growth @ (terms * ndtr(root - slopes[:, None]))
            out[k] = math.exp(-0.1) * (strike * out[2 + k] - below)
        return out.T

    return func


def numpy_diffusion() -> Integrand:
    """Example 3's two outputs, on the same 12 panels of 16 nodes: two products and one exp."""
    nodes, weights = np.polynomial.legendre.leggauss(16)
    t = ((np.arange(12)[:, None] + (nodes + 1) / 2) / 12).ravel()
    j = np.arange(1, 31)[:, None]
    modes = -np.sin(2 * math.pi * j * t) / j**2
    spans = np.tile(weights / 24, 12) * (t < np.array([[1], [1 / 3], [2 / 3]]))
    rules = np.vstack([spans, spans * t]).T.copy()

    def func(y: Floats) -> Floats:
        exponent = y @ modes
        sums = np.exp(exponent, out=exponent) @ rules
        return sums[:, 3:4] / sums[:, :1] * sums[:, 1:3] - sums[:, 4:]

    return func


def batched_mean(func: Integrand, draw: Callable[[int, int], Floats], n: int) -> Floats:
    ones = np.ones(BATCH)
    sizes = ((start, min(BATCH, n - start)) for start in range(0, n, BATCH))
    return sum(ones[:size] @ func(draw(start, size)) for start, size in sizes) / n


def lattice_rule(func: Integrand, z: Ints, n: int, rng: np.random.Generator) -> Floats:
    first, shift = np.outer(np.arange(min(BATCH, n)), z) % n / n, rng.random(len(z))

    def draw(start: int, size: int) -> Floats:
        u = first[:size] + (start * z % n / n + shift)
        u -= np.floor(u)
        return ndtri(u, out=u)

    return batched_mean(func, draw, n)


def numpy_study(func: Integrand, vectors: dict[int, Ints], dim: int) -> Floats:
    """The MAE over N, method and output."""
    rng, k = np.random.default_rng(1), range(N_ESTIMATES)

    def scrambling() -> Floats:
        sobol = qmc.Sobol(dim, bits=64, rng=rng)
        return batched_mean(func, lambda _, size: ndtri(sobol.random(size)), REFERENCE_POINTS)

    def replicate(n: int, units: Ints) -> list[Floats]:
        return [
            np.median([lattice_rule(func, rng.choice(units, dim), n, rng) for _ in k], axis=0),
            np.mean([lattice_rule(func, vectors[n], n, rng) for _ in k], axis=0),
            batched_mean(func, lambda _, size: rng.standard_normal((size, dim)), N_ESTIMATES * n),
        ]

    reference = np.mean([scrambling() for _ in range(SCRAMBLINGS)], axis=0)
    units = {n: np.flatnonzero(np.gcd(np.arange(n), n) == 1) for n in vectors}
    estimates = np.array([[replicate(n, units[n]) for _ in range(REPLICATES)] for n in vectors])
    return abs(estimates - reference).mean(axis=1)


def our_study(example: Convergence, sizes: tuple[int, ...], reference_points: int) -> Floats:
    options = {"rng": 1, "scheduler": "synchronous", "progress": False}
    problem = example.problem
    reference = mq.integrate(
        problem, n_points=reference_points, n_estimates=SCRAMBLINGS, method="sobol", **options
    )
    ds = mq.run_study(problem, n_points=sizes, methods=METHODS, replicates=REPLICATES, **options)
    return mq.mae(ds, reference.estimate).sel({"method": list(METHODS)}).values


def compare(work: str, example: Convergence, func: Integrand) -> Row:
    problem, sizes = example.problem, example.n_points
    vectors = {n: mq.construct_cbc(n, problem.space) for n in sizes}
    our_study(example, sizes[:2], 1024)  # Loads the kernels.
    errors = []

    def seconds(study: Callable[[], Floats]) -> float:
        return best_time(lambda: errors.append(study()), 1, warm_up=False)

    peer = seconds(partial(numpy_study, func, vectors, problem.dim))
    ours = seconds(partial(our_study, example, sizes, REFERENCE_POINTS))
    ratio = np.exp(np.log(errors[0] / errors[1]).mean())
    note = f"half of the replicates on both sides; the peer's MAE is {ratio:.2f} times ours"
    return Row(work, "NumPy and SciPy, in batches", peer, ours, note)


def rows() -> Iterator[Row]:
    yield compare("Example 2, whole", OPTION, numpy_option())
    yield compare("Example 3, whole", DIFFUSION, numpy_diffusion())
