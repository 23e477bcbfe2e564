"""The lognormal diffusion problem, on one pack of points at a time.

log a(t) = O(t) + E(t), the sums over odd and even j. At 1/2 − t, 1/2 + t and 1 − t it is O − E,
−O + E and −O − E. So only nodes in the first quarter need sines, and two exponentials with their
reciprocals serve four nodes.

A panel's nodes are pairs c ± s about its middle, where a mode is
sin(2πjc) cos(2πjs) ± cos(2πjc) sin(2πjs). Equal panels share their offsets s, and many modes look
alike at their middles. Those are added up once for each s, as in the first stage of an FFT.
"""

import math
from typing import TypeAlias

import numpy as np

from medqmc_dask._kernels.blocks import load_points, scratch, store_values
from medqmc_dask._kernels.compile import inline, kernel
from medqmc_dask._kernels.packs import Pack, absolute, fill, if_below, load, store
from medqmc_dask._kernels.powers import power_pair
from medqmc_dask._types import Floats, Ints

WIDTH = 16
PAIRS = 8  # Of nodes, in a panel.
_MAX_EXPONENT = 1000.0 * math.log(2)
Pair: TypeAlias = tuple[Pack, Pack]


@inline
def _add_term(sums: Pair, term: Pack, waves: Floats, i: int, k: int) -> Pair:
    at = np.uint64(k)
    return sums[0] + term * waves[i, at, 0], sums[1] + term * waves[i, at, 1]


@inline
def _store_pair(array: Floats, row: int, pair: Pair) -> None:
    store(array, 2 * row * WIDTH, pair[0])
    store(array, (2 * row + 1) * WIDTH, pair[1])


@inline
def _load_pair(array: Floats, row: int) -> Pair:
    return load(array, 2 * row * WIDTH, WIDTH), load(array, (2 * row + 1) * WIDTH, WIDTH)


@inline
def _add_aliases(
    y: Floats, order: Ints, ends: Ints, waves: Floats, k: int, aliases: Floats
) -> None:
    """Each class's scaled Σ y_j cos(2πjs) and Σ y_j sin(2πjs), for the offsets k and k + 1."""
    classes = len(ends) - 1
    for r in range(classes):
        one = two = fill(0.0, WIDTH), fill(0.0, WIDTH)
        for i in range(np.uint64(ends[r]), np.uint64(ends[r + 1])):
            term = load(y, order[i] * WIDTH, WIDTH)
            one, two = _add_term(one, term, waves, i, k), _add_term(two, term, waves, i, k + 1)
        _store_pair(aliases, r, one)
        _store_pair(aliases, classes + r, two)


@inline
def _field(terms: Floats, first: int, rows: int, table: Floats, row: int) -> tuple[Pair, Pair]:
    """O + E and O − E, each as its parts that are even and odd in s.

    From pack ``first`` on, a term has ``rows`` packs: one for each part, or one for both.
    """
    odd_c = odd_s = even_c = even_s = fill(0.0, WIDTH)
    for pair in range(table.shape[1] // 2):
        i, at = 2 * pair, (first + 2 * pair * rows) * WIDTH
        odd_c = odd_c + load(terms, at, WIDTH) * table[row, i, 0]
        odd_s = odd_s + load(terms, at + (rows - 1) * WIDTH, WIDTH) * table[row, i, 1]
        at += rows * WIDTH
        even_c = even_c + load(terms, at, WIDTH) * table[row, i + 1, 0]
        even_s = even_s + load(terms, at + (rows - 1) * WIDTH, WIDTH) * table[row, i + 1, 1]
    return (odd_c + even_c, odd_s + even_s), (odd_c - even_c, odd_s - even_s)


@inline
def _add_pair(sums: Floats, row: int, weight: float, moment: float, near: Pack, far: Pack) -> None:
    mass, first = _load_pair(sums, row)
    _store_pair(sums, row, (mass + weight * (far + near), first + moment * (far - near)))


@inline
def _add_nodes(sums: Floats, row: int, image: int, weight: float, moment: float, x: Pair) -> None:
    """Add a pair of nodes to ∫ 1/a and ∫ (t − the panel's middle)/a, and to those of an image."""
    near_image, near = power_pair(x[0] - x[1])
    far_image, far = power_pair(x[0] + x[1])
    _add_pair(sums, row, weight, moment, near, far)
    _add_pair(sums, image, weight, moment, near_image, far_image)


@inline
def _sweep(sums: Floats, widths: Floats, backwards: bool, totals: Floats) -> None:
    """For each edge x, ∫ 1/a and ∫ |x − t|/a over all t to its left, or backwards to its right."""
    count, mass, moment = len(widths), fill(0.0, WIDTH), fill(0.0, WIDTH)
    for step in range(4):
        quarter, sign = 3 - step if backwards else step, 1.0 if step % 2 else -1.0
        for offset in range(count):
            panel = count - 1 - offset if step % 2 else offset
            own, first = _load_pair(sums, 4 * panel + quarter)
            moment = moment + widths[panel] * (mass + 0.5 * own) + sign * first
            mass = mass + own
            passed = step * count + offset + 1
            _store_pair(totals, 4 * count - passed if backwards else passed, (mass, moment))


@kernel
def solve(
    y: Floats,
    order: Ints,
    ends: Ints,
    at_offsets: Floats,
    at_middles: Floats,
    cut_modes: Floats,
    kinds: Ints,
    weights: Floats,
    widths: Floats,
    edges: Ints,
    out: Floats,
) -> None:
    """Fill ``out[k]`` with u at the panel edge ``edges[k]``, for ``y`` of shape (dim, n).

    The tables describe the panels of [0, 1/4] and give log₂ a. Their last axis is the part that is
    even in s, then the odd one. Class r holds the modes ``order[ends[r]:ends[r + 1]]``. If
    ``kinds[p]`` ≥ 0, panel p is one of the equal ones, and that is its row of ``at_middles``. Else
    its modes at offset k are ``cut_modes[PAIRS * ~kinds[p] + k]``. ``weights[k, p]`` is a pair's
    weight, and that times s. With masses M and moments D to the left and right of x,
    u(x) = (M_l D_r + M_r D_l)/(M_l + M_r), in which nothing cancels.
    """
    panels, classes = len(widths), len(ends) - 1
    block, aliases = scratch(len(y) + 1, WIDTH), scratch(4 * classes, WIDTH)
    sums = scratch(8 * panels, WIDTH)
    left, right = scratch(8 * panels + 2, WIDTH), scratch(8 * panels + 2, WIDTH)
    for start in range(0, y.shape[1], WIDTH):
        load_points(y, start, WIDTH, block)
        bound = zero = fill(0.0, WIDTH)
        for j in range(len(y)):
            bound = bound + absolute(load(block, j * WIDTH, WIDTH)) * (1.0 / (j + 1) ** 2)
        for row in range(4 * panels):
            _store_pair(sums, row, (zero, zero))
        for k in range(PAIRS):
            if k % 2 == 0:
                _add_aliases(block, order, ends, at_offsets, k, aliases)
            for p in range(panels):
                if kinds[p] >= 0:
                    plus, minus = _field(aliases, k % 2 * 2 * classes, 2, at_middles, kinds[p])
                else:
                    plus, minus = _field(block, 0, 1, cut_modes, PAIRS * ~kinds[p] + k)
                weight, moment = weights[k, p, 0], weights[k, p, 1]
                _add_nodes(sums, 4 * p, 4 * p + 3, weight, moment, plus)
                _add_nodes(sums, 4 * p + 1, 4 * p + 2, weight, moment, minus)
        _sweep(sums, widths, False, left)
        _sweep(sums, widths, True, right)
        for k in range(len(edges)):
            before, after = _load_pair(left, edges[k]), _load_pair(right, edges[k])
            share = 1.0 / (before[0] + after[0])
            u = before[0] * share * after[1] + after[0] * share * before[1]
            store_values(out, k, start, if_below(bound, _MAX_EXPONENT, u, math.nan), WIDTH, sums)
