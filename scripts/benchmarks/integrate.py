"""Whole calls of ``integrate`` against SciPy, NumPy and QMCPy, at equal evaluations."""

import warnings
from collections.abc import Callable, Iterator
from functools import partial
from typing import Any

import numpy as np
import qmcpy
from scipy import stats
from scipy.integrate import qmc_quad
from scipy.special import ndtri

import medqmc_dask as mq
from scripts.benchmarks.timing import Row, best_time, best_times

K = 11
Integrand = Callable[[np.ndarray], np.ndarray]


def growth(dim: int, scale: float = 1.0) -> Integrand:
    """exp(Σ y_j/j²)."""
    weights = scale / np.arange(1, dim + 1) ** 2
    return lambda y: np.exp(y @ weights)


def batch_for(dim: int) -> int:
    return 2 ** round(np.log2(2**16 / dim))


def scipy_sobol(func: Integrand, dim: int, n: int, quantile: Any = ndtri) -> float:
    rng, batch, total = np.random.default_rng(1), min(n, batch_for(dim)), 0.0
    for _ in range(K):
        engine = stats.qmc.Sobol(dim, rng=rng)
        # Half a cell keeps a 30-bit coordinate off zero.
        total += sum(
            func(quantile(engine.random(batch) + 2.0**-31)).sum() for _ in range(n // batch)
        )
    return total / (K * n)


def scipy_quad(func: Integrand, dim: int, n: int) -> float:
    box, engine = (np.zeros(dim), np.ones(dim)), stats.qmc.Sobol(dim, rng=1)
    with warnings.catch_warnings(action="ignore"):  # It warns of an N that is no power of two.
        result = qmc_quad(lambda u: func(ndtri(u).T), *box, n_estimates=K, n_points=n, qrng=engine)
    return result.integral


def qmcpy_points(kind: Any, func: Integrand, dim: int, n: int) -> float:
    batch, total = min(n, 4 * batch_for(dim)), 0.0
    for seed in range(K):
        points = kind(dim, seed=seed, order="GRAY")  # The order that allows any batch.
        for first in range(0, n, batch):
            total += func(ndtri(points(n_min=first, n_max=first + batch, warn=False))).sum()
    return total / (K * n)


def numpy_normals(func: Integrand, dim: int, n: int) -> float:
    rng, y = np.random.default_rng(1), np.empty((batch_for(dim), dim))
    return sum(func(rng.standard_normal(out=y)).sum() for _ in range(K * n // len(y))) / (K * n)


def ours(func: Integrand, dim: int, n: int, method: str, **options: Any) -> Callable[[], object]:
    return partial(mq.integrate, func, dim, n_points=n, method=method, rng=1, **options)


def cheap_integrand(dim: int, power: int, target: float) -> Iterator[Row]:
    func, n = growth(dim), 2**power
    peers = {
        "SciPy's Sobol' with `ndtri`": partial(scipy_sobol, func, dim),
        "`qmc_quad`": partial(scipy_quad, func, dim),
        "QMCPy's lattice": partial(qmcpy_points, qmcpy.Lattice, func, dim),
        "QMCPy's digital net": partial(qmcpy_points, qmcpy.DigitalNetB2, func, dim),
    }
    # The slow peers would take minutes, so a heat at an eighth of N picks the two fastest.
    heat = {
        name: best_time(partial(peer, n // 8), 1, warm_up=False) for name, peer in peers.items()
    }
    finalists = {name: partial(peers[name], n) for name in sorted(heat, key=heat.__getitem__)[:2]}
    methods = ["median", "auto"] + ["mc", "sobol"] * (dim == 100)
    calls = finalists | {method: ours(func, dim, n, method) for method in methods}
    if dim == 100:
        calls["NumPy's normals"] = partial(numpy_normals, func, dim, n)
    times = best_times(calls, 2)
    fastest, size = min(finalists, key=times.__getitem__), f"d = {dim}, 11 × 2^{power} points"
    for method in ("median", "auto"):
        yield Row(f'`"{method}"`, {size}', fastest, times[fastest], times[method], target)
    if dim == 100:
        for method, peer in (("mc", "NumPy's normals"), ("sobol", next(iter(peers)))):
            seconds = times.get(peer) or best_time(partial(peers[peer], n), 2)
            yield Row(f'`"{method}"`, {size}', peer, seconds, times[method], 3)


def other_density(name: str, density: Any, power: int, target: float | None) -> Row:
    func, n = growth(100, 0.25), 2**power
    if target is None:  # The exponential has no mean under Student's t.
        func = partial(np.sum, axis=1)
    peer = partial(scipy_sobol, func, 100, n, density.ppf)
    times = best_times({"peer": peer, "ours": ours(func, 100, n, "median", density=density)}, 2)
    work = f'`"median"`, {name} density, d = 100, 11 × 2^{power} points'
    return Row(work, "SciPy's Sobol' with `ppf`", times["peer"], times["ours"], target)


def small_call() -> Iterator[Row]:
    func, methods = growth(4), ("median", "auto")
    calls = {"peer": partial(scipy_quad, func, 4, 257)}
    times = best_times(calls | {method: ours(func, 4, 257, method) for method in methods}, 100)
    for method in methods:
        work = f'`"{method}"`, a warm call at N = 257, d = 4'
        yield Row(work, "`qmc_quad`", times["peer"], times[method], 1)


def rows() -> Iterator[Row]:
    yield from cheap_integrand(100, 17, target=12)
    yield from cheap_integrand(4, 20, target=6)
    yield from cheap_integrand(1000, 14, target=10)
    yield other_density("logistic", stats.logistic(), 15, target=5)
    yield other_density("Laplace", stats.laplace(), 15, target=5)
    yield other_density("Student's t", stats.t(5), 11, target=None)
    yield from small_call()
