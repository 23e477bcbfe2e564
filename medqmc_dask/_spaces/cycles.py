"""Arrange the residues modulo N in cycles that are as long as possible."""

import math

import numpy as np

from medqmc_dask._kernels.integers import prime_factors, totient
from medqmc_dask._spaces.kernels.cycles import Cycles, walk_cycles

_GENERATORS_TRIED = 256


def build_cycles(n_points: int) -> Cycles:
    """The cycles of ``best_generator``. For a prime power, one cycle holds all the units."""
    size = n_points // 2 + 1
    small = np.arange(1, math.isqrt(n_points) + 1)
    small = small[n_points % small == 0]
    divisors = np.union1d(small, n_points // small)[::-1].copy()
    residues, starts = np.empty(size, np.int32), np.empty(size + 1, np.int64)
    places = np.full((size, 2), -1, np.int32)
    generator, _ = best_generator(n_points)
    count = walk_cycles(n_points, generator, divisors, residues, starts, places)
    return Cycles(n_points, residues, starts[: count + 1].copy(), places)


def best_generator(n_points: int) -> tuple[int, int]:
    """A small unit of the highest order up to sign, and that order. Only speed depends on it."""
    # Carmichael's function, which every order divides.
    powers = [math.gcd(n_points, prime**64) for prime in prime_factors(n_points)]
    exponent = math.lcm(*(totient(power) // (1 if power % 8 else 2) for power in powers))
    best = (1, 1)
    for unit in range(2, min(n_points, _GENERATORS_TRIED)):
        if best[1] >= min(exponent, totient(n_points) // 2):
            break
        if math.gcd(unit, n_points) == 1:
            order = _order(unit, n_points, exponent)
            if order > best[1]:
                best = (unit, order)
    return best


def _order(unit: int, n_points: int, multiple: int) -> int:
    """The least exponent that takes ``unit`` to ±1 modulo N, from a ``multiple`` of it."""
    order, ones = multiple, (1, n_points - 1)
    for prime in prime_factors(multiple):
        while order % prime == 0 and pow(unit, order // prime, n_points) in ones:
            order //= prime
    return order
