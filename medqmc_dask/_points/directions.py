"""The direction numbers of SciPy's Sobol' sequence (Joe and Kuo), through its public interface.

Point 2^j - 1 of the plain sequence is direction number j. Walking that far is too slow for large
j, so the later numbers follow from the recurrence of each coordinate's primitive polynomial,
which the earlier ones reveal.
"""

from functools import lru_cache

import numpy as np

from medqmc_dask._kernels.integers import totient
from medqmc_dask._types import Words

MAX_SOBOL_DIM = 21201


@lru_cache(maxsize=64)
def direction_numbers(dim: int, digits: int) -> Words:
    """``(dim, digits + 1)`` 64-bit fractions. The last column is a zero, for the kernel's sake."""
    degrees = [0]  # Joe and Kuo take every primitive polynomial, in order of degree.
    while len(degrees) < dim:
        degree = degrees[-1] + 1
        degrees += [degree] * (totient(2**degree - 1) // degree)
    known = _walk(dim, min(digits, degrees[dim - 1] + 1))
    rows = [_extend(row, degree, digits) for row, degree in zip(known, degrees, strict=False)]
    return np.array([[*row, 0] for row in rows], dtype=np.uint64)


@lru_cache(maxsize=16)
def _walk(dim: int, count: int) -> list[list[int]]:
    from scipy.stats import qmc

    engine, columns = qmc.Sobol(dim, scramble=False), []
    engine.random(1)
    for j in range(1, count + 1):
        if gap := 2**j - 1 - engine.num_generated:
            engine.fast_forward(gap)
        columns.append((engine.random(1)[0] * 2.0**64).astype(np.uint64))
    rows: list[list[int]] = np.transpose(columns).tolist()
    return rows


def _extend(known: list[int], degree: int, digits: int) -> list[int]:
    """Continue v[j] = a_1 v[j-1] ^ ... ^ v[j-degree] ^ (v[j-degree] >> degree)."""
    v = list(known)
    if len(v) == digits:
        return v
    if degree == 0:
        return [1 << (63 - j) for j in range(digits)]
    lags, rest = [degree], v[degree] ^ v[0] ^ (v[0] >> degree)
    for lag in range(1, degree):  # v[j] has its last digit at place j, and no earlier one does.
        if rest >> (63 - (degree - lag)) & 1:
            lags.append(lag)
            rest ^= v[degree - lag]
    while len(v) < digits:
        word = v[-degree] >> degree
        for lag in lags:
            word ^= v[-lag]
        v.append(word)
    return v
