"""Choose a generating vector that is good at several sizes, each component by a knock-out.

Candidates are judged at the smallest size first, where that is cheap, and only the better ones go
on to the next. The score is a weighted sum of the logarithms of the worst-case errors.
"""

import numpy as np

from medqmc_dask._kernels.bits import high_product
from medqmc_dask._kernels.compile import inline, lean_kernel
from medqmc_dask._points.kernels.points import GOLDEN, mix
from medqmc_dask._points.kernels.screening import Shape, extend, fraction, quick_score
from medqmc_dask._types import Floats, Ints, Words

_GRAIN = 1e-4  # Scores are rounded to this, so that the order of a sum breaks no tie.
_REMEMBERED = 2048  # At a small size, many candidates fall on one residue.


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
def _replay(winners: Ints, scores: Floats, node: int) -> None:
    """One match of a tournament. Of equal scores, the earlier wins."""
    left, right = winners[2 * node], winners[2 * node + 1]
    winners[node] = left if scores[left] <= scores[right] else right


@inline
def _move_best_to_front(
    candidates: Ints, scores: Floats, winners: Ints, count: int, kept: int
) -> None:
    """A selection sort, whose minima come from a tournament. The last score is infinite."""
    leaves, nobody = 1, scores.size - 1
    while leaves < count:
        leaves *= 2
    for place in range(leaves):
        winners[leaves + place] = place if place < count else nobody
    for node in range(leaves - 1, 0, -1):
        _replay(winners, scores, node)
    for place in range(kept):
        best = winners[1]
        candidates[place], candidates[best] = candidates[best], candidates[place]
        scores[place], scores[best] = scores[best], scores[place]
        winners[leaves + place] = nobody
        one, other = (leaves + place) // 2, (leaves + best) // 2
        while one:
            _replay(winners, scores, one)
            _replay(winners, scores, other)
            one, other = one // 2, other // 2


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
    edges, most = np.zeros(len(sizes) + 1, np.int64), int(counts.max())
    (sizes // 2 + 1).cumsum(out=edges[1:])
    tables = np.zeros(edges[-1]), edges, np.empty(min(sizes[-1] // 2, _REMEMBERED) + 1)
    tournament = np.empty(most, np.int64), np.empty(most + 1), np.empty(4 * most, np.int64)
    knock_out_loop(z, seeds, counts, weights, shape, sizes, emphasis, primes, *tables, *tournament)


@lean_kernel
def knock_out_loop(
    z: Ints,
    seeds: Words,
    counts: Ints,
    weights: Floats,
    shape: Shape,
    sizes: Ints,
    emphasis: Floats,
    primes: Ints,
    products: Floats,
    edges: Ints,
    known: Floats,
    candidates: Ints,
    scores: Floats,
    winners: Ints,
) -> None:
    """Each size has its ``products`` between two ``edges``. The last four arrays are scratch."""
    scores[-1] = np.inf
    for j in range(1, z.size):
        _draw_units(candidates[: counts[j, 0]], seeds[j], sizes[-1], primes)
        for place in range(counts[j, 0]):
            scores[place] = 0.0
        for i in range(sizes.size):
            product, n = products[edges[i] : edges[i + 1]], sizes[i]
            extend(product, fraction(z[j - 1] % n, n), weights[j - 1], shape)
            for slot in range(known.size):
                known[slot] = np.inf
            for place in range(counts[j, i]):
                own = candidates[place] % n
                slot = min(min(own, n - own), _REMEMBERED)  # z and n - z score alike.
                if slot == _REMEMBERED or known[slot] == np.inf:
                    known[slot] = _log_error(product, fraction(own, n), shape, n)
                scores[place] += emphasis[i] * known[slot]
            kept = counts[j, i + 1] if i + 1 < sizes.size else 1
            _move_best_to_front(candidates, scores, winners, counts[j, i], kept)
        z[j] = candidates[0]
