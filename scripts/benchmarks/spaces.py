"""Worst-case errors against NumPy's indexing, and CBC against SciPy's."""

import tracemalloc
from collections.abc import Callable, Iterator

import numpy as np
from scipy.stats._qmvnt import _cbc_lattice  # SciPy has no public CBC.

import medqmc_dask as mq
from scripts.benchmarks.timing import Row, best_time

VECTORS = 20_000
BATCH = 32  # NumPy's temporaries stay in the cache. From 8 to 128, its time is the same.


def rows() -> Iterator[Row]:
    yield _survey(2053)
    yield _survey(2048)
    yield _cbc(1_048_573, dim=100)


def _space(dim: int) -> mq.Space:
    return mq.Space(weights=1 / np.arange(1, dim + 1) ** 2, psi=mq.Psi.exponential(1 / 16))


def _numpy_errors(z: np.ndarray, n_points: int, space: mq.Space) -> np.ndarray:
    """The paper's product formula, by indexing one table of θ for a batch of vectors at a time."""
    n = np.arange(n_points)
    theta = space.theta(n / n_points)
    factors = 1 + theta / np.arange(1, space.dim + 1)[:, None] ** 2
    squares = np.empty(len(z))
    for first in range(0, len(z), BATCH):
        batch = z[first : first + BATCH]
        product = np.ones((len(batch), n_points))
        for j, factor in enumerate(factors):
            product *= factor[batch[:, j, None] * n % n_points]
        squares[first : first + BATCH] = product.mean(axis=1) - 1
    return np.sqrt(squares)


def _survey(n_points: int) -> Row:
    """Each call gets a new space, so that ours too builds its tables every time."""
    units = np.flatnonzero(np.gcd(np.arange(n_points), n_points) == 1)
    z = np.random.default_rng(1).choice(units, (VECTORS, 30))
    ours = mq.worst_case_error(z[:100], n_points, _space(30))
    np.testing.assert_allclose(ours, _numpy_errors(z[:100], n_points, _space(30)), rtol=1e-9)
    return Row(
        f"e^sh of {VECTORS:,} vectors, N = {n_points}, d = 30",
        "NumPy indexing, in batches",
        best_time(lambda: _numpy_errors(z, n_points, _space(30)), 2, warm_up=False),
        best_time(lambda: mq.worst_case_error(z, n_points, _space(30)), 10),
    )


def _cbc(n_points: int, dim: int) -> Row:
    def ours() -> object:
        return mq.construct_cbc(n_points, _space(dim))

    return Row(
        f"CBC, N = {n_points}, d = {dim}, product weights",
        "SciPy's `_cbc_lattice`",
        best_time(lambda: _cbc_lattice(dim, n_points), 2, warm_up=False),
        best_time(ours),
        f"{_peak_bytes(ours) / 1e6:.0f} MB allocated at the peak",
    )


def _peak_bytes(call: Callable[[], object]) -> int:
    tracemalloc.start()
    try:
        call()
        return tracemalloc.get_traced_memory()[1]
    finally:
        tracemalloc.stop()
