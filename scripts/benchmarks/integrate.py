"""Whole calls of ``integrate`` against MKL, SciPy, NumPy and QMCPy, at equal evaluations."""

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
from scripts.benchmarks import mkl
from scripts.benchmarks.timing import Row, best_time, best_times

K = 11
MKL, SCIPY, NUMPY = "MKL's Sobol' normals", "SciPy's Sobol' with `ndtri`", "NumPy's normals"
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


def ours(func: Integrand, dim: int, n: int, method: Any, **options: Any) -> Callable[[], object]:
    return partial(mq.integrate, func, dim, n_points=n, method=method, rng=1, **options)


def fastest_of_qmcpy(func: Integrand, dim: int, n: int) -> tuple[str, Callable[[], object]]:
    """A heat at an eighth of N picks it. SciPy's ``qmc_quad`` enters too."""
    peers = {
        "`qmc_quad`": partial(scipy_quad, func, dim),
        "QMCPy's lattice": partial(qmcpy_points, qmcpy.Lattice, func, dim),
        "QMCPy's digital net": partial(qmcpy_points, qmcpy.DigitalNetB2, func, dim),
    }
    name = min(peers, key=lambda name: best_time(partial(peers[name], n // 8), 1, warm_up=False))
    return name, partial(peers[name], n)


def fastest_of_mkl(func: Integrand, dim: int, n: int) -> Callable[[], object]:
    """With the size of batch that suits it best."""
    calls = [
        partial(mkl.sobol_mean, func, dim, K * n, batch_for(dim) * factor // 4)
        for factor in (1, 2, 4, 8)
    ]
    return min(calls, key=partial(best_time, repeats=1))


def cheap_integrand(dim: int, power: int) -> Iterator[Row]:
    func, n = growth(dim), 2**power
    methods: dict[str, Any] = {'`"auto"`': "auto", '`"median"`': "median"}
    peers = {SCIPY: partial(scipy_sobol, func, dim, n)}
    rival, peers[rival] = fastest_of_qmcpy(func, dim, n)
    pairs = [(label, SCIPY) for label in methods] + [('`"auto"`', rival)]
    if dim == 100:
        linear = mq.methods.Sobol(scramble="linear")
        methods |= {'`Sobol(scramble="linear")`': linear, '`"sobol"`': "sobol"}
    if mkl.library():
        peers[MKL] = fastest_of_mkl(func, dim, n)
        pairs = [(label, MKL) for label in methods] + pairs
    if dim == 100:
        methods['`"mc"`'], peers[NUMPY] = "mc", partial(numpy_normals, func, dim, n)
        pairs.append(('`"mc"`', NUMPY))
    calls = {label: ours(func, dim, n, method) for label, method in methods.items()}
    times = best_times(peers | calls, 5)
    for label, peer in pairs:
        yield Row(f"{label}, d = {dim}, 11 × 2^{power} points", peer, times[peer], times[label])


def other_density(name: str, density: Any, power: int, func: Integrand) -> Row:
    peer = partial(scipy_sobol, func, 100, 2**power, density.ppf)
    own = ours(func, 100, 2**power, "median", density=density)
    times = best_times({"peer": peer, "ours": own}, 2)
    work = f'`"median"`, {name} density, d = 100, 11 × 2^{power} points'
    return Row(work, "SciPy's Sobol' with `ppf`", times["peer"], times["ours"])


def small_call() -> Iterator[Row]:
    func, methods = growth(4), ("median", "auto")
    calls = {"peer": partial(scipy_quad, func, 4, 257)}
    times = best_times(calls | {method: ours(func, 4, 257, method) for method in methods}, 100)
    for method in methods:
        work = f'`"{method}"`, a warm call at N = 257, d = 4'
        yield Row(work, "`qmc_quad`", times["peer"], times[method])


def rows() -> Iterator[Row]:
    for dim, power in (100, 17), (4, 20), (1000, 14):
        yield from cheap_integrand(dim, power)
    yield other_density("logistic", stats.logistic(), 15, growth(100, 0.25))
    yield other_density("Laplace", stats.laplace(), 15, growth(100, 0.25))
    # The exponential has no mean under Student's t.
    yield other_density("Student's t", stats.t(5), 11, partial(np.sum, axis=1))
    yield from small_call()
