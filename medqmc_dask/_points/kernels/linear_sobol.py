"""Sobol' points under linear scrambling, laid out like those of ``points``."""

import numpy as np

from medqmc_dask._kernels.compile import kernel
from medqmc_dask._points.kernels.points import GOLDEN, mix, to_unit
from medqmc_dask._points.kernels.sobol import sobol_words
from medqmc_dask._types import Floats, Words


@kernel
def scrambled_directions(directions: Words, seeds: Words) -> Words:
    """Matoušek's linear scrambling of ``(dim, digits)`` direction numbers, for each rule.

    Each digit of a number flips a random set of the later ones, down to the 64th. That is the
    product with a random lower triangular matrix whose diagonal is 1.
    """
    rules, dim = seeds.shape
    scrambled = np.zeros((rules, dim, directions.shape[1]), np.uint64)
    for rule in range(rules):
        for j in range(dim):
            for digit in range(directions.shape[1]):
                bit = np.uint64(1) << np.uint64(63 - digit)
                later = mix(seeds[rule, j] + np.uint64(digit + 1) * GOLDEN) & (bit - np.uint64(1))
                for i in range(directions.shape[1]):
                    if directions[j, i] & bit:
                        scrambled[rule, j, i] ^= bit | later
    return scrambled


@kernel
def digital_points(out: Floats, directions: Words, shifts: Words, start: int, tent: bool) -> None:
    """Sobol' points from ``scrambled_directions``, under digital shifts ``(rules, dim)``."""
    rules, dim = shifts.shape
    n = out.shape[1] // rules
    words = np.empty(n, np.uint64)
    for j in range(dim):
        for rule in range(rules):
            sobol_words(words, directions[rule, j], start)
            shift, row = shifts[rule, j], out[j, rule * n :]
            for i in range(n):
                row[i] = to_unit(words[i] ^ shift, tent)
