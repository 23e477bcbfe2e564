"""Screened generating vectors, and the numbers of points that suit them."""

from functools import lru_cache

import numpy as np

from medqmc_dask._kernels.integers import prime_factors
from medqmc_dask._points.kernels.screening import screen
from medqmc_dask._spaces.cbc import fast_cbc
from medqmc_dask._types import Floats, Ints, Words

MAX_SCREENED_POINTS = 2**25
_LARGEST_CORE = 2**22  # Past this, a lattice is a union of shifted copies of a screened one.
_FEWEST_CANDIDATES, _MOST_CANDIDATES = 8, 128

# Kernels in powers of (u - 1/2)², scaled to 1 at u = 0: 6 B₂, and 2.4 B₂ - 18 B₄.
_ROUGH, _SMOOTH = (-0.5, 6.0, 0.0), (-0.725, 11.4, -18.0)


def search_seconds(n_points: int, components: int) -> float:
    """A rough guess of the time that the search for one vector takes."""
    return 1e-8 * n_points * components


def screened_vector(n_points: int, seeds: Words, count: int) -> Ints:
    """Each component in turn, as the best of ``count`` candidates under B₂ with weights 3/j²."""
    z, weights = np.empty(len(seeds), np.int64), 0.5 / np.arange(1, len(seeds) + 1) ** 2
    primes = np.array(prime_factors(n_points))
    screen(z, seeds, np.full(len(z), count), weights, _ROUGH, n_points, primes)
    return z


@lru_cache(maxsize=4096)
def prime_below(most: int) -> int:
    """The largest prime up to ``most``."""
    return next(n for n in range(most, 1, -1) if prime_factors(n) == (n,))


def lattice_size(most: int, even: bool) -> int:
    """The most points, up to ``most``, that are a prime or, if ``even``, twice a prime.

    A large size has a power of three as a further factor.
    """
    factor = 2 if even else 1
    while most // factor > _LARGEST_CORE:
        factor *= 3
    return prime_below(most // factor) * factor


def suited_vector(n_points: int, seeds: Words, importance: Floats, searched: int = 1) -> Ints:
    """A vector for coordinates of falling ``importance``, at a size from ``lattice_size``.

    Up to ``searched`` leading components are the best of all candidates. The others are screened,
    with fewer candidates as they matter less.
    """
    weights = 0.35 * (importance / importance[0]) ** 0.55
    weights *= min(1.0, 1 / weights.sum())
    core = n_points
    while core > _LARGEST_CORE and core % 3 == 0:
        core //= 3
    z = _core_vector(core, seeds, weights, min(searched, int((weights > 1e-3 * weights[0]).sum())))
    if core < n_points:  # Any z that agrees modulo the core's size gives copies of the core.
        z += core * (seeds % np.uint64(n_points // core)).astype(np.int64)
        z = (z + core * (z % 3 == 0)) % n_points
    return z


def _core_vector(n_points: int, seeds: Words, weights: Floats, searched: int) -> Ints:
    z = np.ones(len(weights), np.int64)
    if searched > 1:
        squares = (np.arange(n_points // 2 + 1) / n_points - 0.5) ** 2
        table = _SMOOTH[0] + squares * (_SMOOTH[1] + squares * _SMOOTH[2])
        z[:searched] = fast_cbc(n_points, table, weights[:searched])
    if searched < len(z):
        shares = np.sqrt(weights / weights[0]) * np.minimum(1.0, 12 / np.arange(1, len(z) + 1))
        counts = np.maximum(_MOST_CANDIDATES * shares, _FEWEST_CANDIDATES).astype(np.int64)
        counts[:searched] = 0
        screen(z, seeds, counts, weights, _SMOOTH, n_points, np.array(prime_factors(n_points)))
    return z
