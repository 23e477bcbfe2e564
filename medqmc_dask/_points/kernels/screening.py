"""Choose the components of a generating vector in turn, each as the best of a few candidates.

The criterion is the lattice rule's worst-case error for product weights, with a kernel that is a
quadratic in (u - 1/2)². No table is needed, so any N works, at N/2 steps a candidate.
"""

import numpy as np

from medqmc_dask._kernels.bits import high_product
from medqmc_dask._kernels.compile import inline, kernel, summing_kernel
from medqmc_dask._points.kernels.points import GOLDEN, mix
from medqmc_dask._types import Floats, Ints, Words

Shape = tuple[float, float, float]  # The kernel's coefficients, lowest power first.
_HALF_TURN = np.uint64(2**63)
_ROUNDING = 1e-14  # More than the order of a sum can change, as a share of its terms' sizes.


@inline
def fraction(component: int, n_points: int) -> np.uint64:
    """component/N as a 64-bit fraction, for N up to 2^32."""
    high, rest = divmod(np.uint64(component) << np.uint64(32), np.uint64(n_points))
    return (high << np.uint64(32)) | ((rest << np.uint64(32)) // np.uint64(n_points))


@inline
def _value(word: np.uint64, shape: Shape) -> float:
    x = float(np.int64(word))
    return shape[0] + x * x * (shape[1] * 2.0**-128 + x * x * (shape[2] * 2.0**-256))


@summing_kernel
def quick_score(product: Floats, step: np.uint64, shape: Shape) -> float:
    word, total = _HALF_TURN, 0.0
    for i in range(product.size):
        total += product[i] * _value(word, shape)
        word += step
    return total


@kernel
def _ordered_score(product: Floats, step: np.uint64, shape: Shape) -> float:
    """The same sum in a fixed order, which is the one that ``quick_score`` takes with AVX2.

    z and N - z score alike, as do z and 1/z in second place, so rounding picks the winner.
    """
    word, lanes, whole = _HALF_TURN, np.zeros(8), product.size // 8 * 8
    for i in range(whole):
        lanes[i % 8] += product[i] * _value(word, shape)
        word += step
    even = (lanes[0] + lanes[4]) + (lanes[2] + lanes[6])
    odd = (lanes[1] + lanes[5]) + (lanes[3] + lanes[7])
    total: float = even + odd
    for i in range(whole, product.size):
        total += product[i] * _value(word, shape)
        word += step
    return total


@summing_kernel
def _size(product: Floats) -> float:
    total = 0.0
    for i in range(product.size):
        total += abs(product[i])
    return total


@inline
def _best(product: Floats, seed: np.uint64, count: int, shape: Shape, n: int, primes: Ints) -> int:
    best, least, rounding = 1, np.inf, _ROUNDING * _size(product)
    while count:
        seed += GOLDEN
        candidate = int(np.int64(high_product(mix(seed), np.uint64(n))))
        coprime = True
        for prime in primes:
            coprime = coprime and candidate % prime != 0
        if coprime:
            count -= 1
            step = fraction(candidate, n)
            score = quick_score(product, step, shape)
            is_better = score < least
            if abs(score - least) < rounding:
                rival = _ordered_score(product, fraction(best, n), shape)
                is_better = _ordered_score(product, step, shape) < rival
            if is_better:
                best, least = candidate, score
    return best


@inline
def extend(product: Floats, step: np.uint64, weight: float, shape: Shape) -> None:
    """Take one more coordinate into the product over the coordinates, which is kept less 1."""
    word = _HALF_TURN
    for i in range(product.size):
        product[i] += weight * _value(word, shape) * (1.0 + product[i])
        word += step


@kernel
def screen(
    z: Ints, seeds: Words, counts: Ints, weights: Floats, shape: Shape, n_points: int, primes: Ints
) -> None:
    """Set ``z[j]`` to the best of ``counts[j]`` uniform draws from G_N. A count of 0 keeps it.

    ``primes`` are N's prime factors. The weights must have a sum far below 700.
    """
    product = np.zeros((n_points + 1) // 2)  # Less 1. The points n and N - n score alike.
    for j in range(z.size):
        if counts[j]:
            z[j] = _best(product, seeds[j], counts[j], shape, n_points, primes)
        extend(product, fraction(z[j], n_points), weights[j], shape)
