"""Counter-based random numbers: a draw is a pure function of a key and of what it is for.

The generator is Philox4x64-10 (Salmon, Moraes, Dror and Shaw, 2011). Its counter is
(index, purpose, estimator, replicate). Stored results depend on this layout, so it is fixed.
"""

import numpy as np

from medqmc_dask._kernels.bits import high_product
from medqmc_dask._kernels.compile import inline, kernel, lean_kernel
from medqmc_dask._types import Ints, Words

_MULTIPLIERS = np.uint64(0xD2E7470EE14C6C93), np.uint64(0xCA5A826395121157)
_KEY_STEPS = np.uint64(0x9E3779B97F4A7C15), np.uint64(0xBB67AE8584CAA73B)
_FIRST_FREE_PURPOSE = 2**32  # Lower ones count the attempts at a generating vector's component.


@inline
def _block(
    key: Words, index: int, purpose: int, estimator: int, replicate: int
) -> tuple[np.uint64, ...]:
    a, b, c, d = np.uint64(index), np.uint64(purpose), np.uint64(estimator), np.uint64(replicate)
    k0, k1 = key[0], key[1]
    for _ in range(10):
        a, b, c, d = (
            high_product(_MULTIPLIERS[1], c) ^ b ^ k0,
            _MULTIPLIERS[1] * c,
            high_product(_MULTIPLIERS[0], a) ^ d ^ k1,
            _MULTIPLIERS[0] * a,
        )
        k0 += _KEY_STEPS[0]
        k1 += _KEY_STEPS[1]
    return a, b, c, d


@lean_kernel
def random_words_loop(words: Words, key: Words, replicate: int, first: int, purpose: int) -> None:
    count, n = words.shape
    for row in range(count):
        for start in range(0, n, 4):
            block = _block(key, start // 4, _FIRST_FREE_PURPOSE + purpose, first + row, replicate)
            for i in range(min(4, n - start)):
                words[row, start + i] = block[i]


def random_words(key: Words, replicate: int, first: int, count: int, purpose: int, n: int) -> Words:
    """``n`` uniform 64-bit words for each of ``count`` estimators."""
    words = np.empty((count, n), np.uint64)
    random_words_loop(words, key, replicate, first, purpose)
    return words


@lean_kernel
def _fill_units(
    units: Ints, key: Words, replicate: int, first: int, modulus: int, primes: Ints
) -> None:
    """Replace zeros by uniform draws from G_N, by rejection."""
    mask = 1
    while mask < modulus - 1:
        mask = 2 * mask + 1
    for row in range(len(units)):
        for j in range(units.shape[1]):
            attempt = 0
            while units[row, j] == 0:
                for word in _block(key, j, attempt, first + row, replicate):
                    candidate = np.int64(word & np.uint64(mask))
                    good = candidate < modulus
                    for prime in primes:
                        good = good and candidate % prime != 0
                    if good:
                        units[row, j] = candidate
                        break
                attempt += 1


def random_units(
    key: Words, replicate: int, first: int, count: int, n: int, modulus: int, primes: Ints
) -> Ints:
    """``n`` uniform draws from G_N for each of ``count`` estimators.

    ``primes`` are the prime factors of ``modulus``, the paper's N.
    """
    units = np.zeros((count, n), np.int64)
    _fill_units(units, key, replicate, first, modulus, primes)
    return units


@kernel
def random_vectors(
    key: Words, replicates: Ints, count: int, n: int, modulus: int, primes: Ints
) -> Ints:
    """``random_units`` of the first ``count`` estimators of each replicate, one after another."""
    units = np.zeros((len(replicates) * count, n), np.int64)
    for i, replicate in enumerate(replicates):
        _fill_units(units[i * count : (i + 1) * count], key, replicate, 0, modulus, primes)
    return units
