"""Choose a generating vector that is good at several sizes, each component by a knock-out.

Candidates are judged at the smallest size first, where that is cheap, and only the better ones go
on to the next. The score is a weighted sum of the logarithms of the worst-case errors.
"""

import numpy as np

from medqmc_dask._kernels.bits import high_product
from medqmc_dask._kernels.compile import inline, kernel
from medqmc_dask._points.kernels.points import GOLDEN, mix
from medqmc_dask._points.kernels.screening import Shape, extend, fraction, quick_score
from medqmc_dask._types import Floats, Ints, Words

_GRAIN = 1e-4  # Scores are rounded to this, so that the order of a sum breaks no tie.


@inline
def _draw_units(candidates: Ints, seed: np.uint64, modulus: int, primes: Ints) -> None:
    count = 0
    while count < candidates.size:
        seed += GOLDEN
        candidates[count] = np.int64(high_product(mix(seed), np.uint64(modulus)))
        coprime = True
        for prime in primes:
            coprime = coprime and candidates[count] % prime != 0
        count += coprime


@inline
def _log_error(product: Floats, step: np.uint64, shape: Shape, n: int) -> float:
    """The logarithm of what a component adds to the squared error, up to a constant."""
    own_mirrors = product[0] + (product[-1] * shape[0] if n % 2 == 0 else 0.0)
    added = max(2 * quick_score(product, step, shape) - own_mirrors, 1e-300)
    return float(np.rint(np.log(added) / _GRAIN))


@inline
def _move_best_to_front(candidates: Ints, scores: Floats, count: int, kept: int) -> None:
    for place in range(kept):
        best = place
        for other in range(place + 1, count):
            if scores[other] < scores[best]:
                best = other
        candidates[place], candidates[best] = candidates[best], candidates[place]
        scores[place], scores[best] = scores[best], scores[place]


@kernel
def knock_out(
    z: Ints,
    seeds: Words,
    counts: Ints,
    weights: Floats,
    shape: Shape,
    sizes: Ints,
    emphasis: Floats,
    primes: Ints,
) -> None:
    """Set all of ``z`` but its first component. ``counts[j, i]`` candidates meet at ``sizes[i]``.

    The sizes rise, and divide the last, whose prime factors are ``primes``.
    """
    edges = np.zeros(sizes.size + 1, np.int64)
    for i in range(sizes.size):
        edges[i + 1] = edges[i] + sizes[i] // 2 + 1
    products = np.zeros(edges[-1])
    for j in range(1, z.size):
        candidates, scores = np.empty(counts[j, 0], np.int64), np.zeros(counts[j, 0])
        _draw_units(candidates, seeds[j], sizes[-1], primes)
        for i in range(sizes.size):
            product, n = products[edges[i] : edges[i + 1]], sizes[i]
            extend(product, fraction(z[j - 1] % n, n), weights[j - 1], shape)
            for place in range(counts[j, i]):
                step = fraction(candidates[place] % n, n)
                scores[place] += emphasis[i] * _log_error(product, step, shape, n)
            kept = counts[j, i + 1] if i + 1 < sizes.size else 1
            _move_best_to_front(candidates, scores, counts[j, i], kept)
        z[j] = candidates[0]
