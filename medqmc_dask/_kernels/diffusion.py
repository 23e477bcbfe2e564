"""The lognormal diffusion problem, on blocks of points that stay in the cache.

log a(t) = O(t) + E(t), the sums over odd and even j. At 1/2 − t, 1/2 + t and 1 − t it is O − E,
−O + E and −O − E. So only nodes in the first quarter need sines, and two exponentials with their
reciprocals serve four nodes.
"""

import math

import numpy as np

from medqmc_dask._kernels.blocks import BLOCK, load_block, scratch
from medqmc_dask._kernels.compile import inline, kernel
from medqmc_dask._kernels.powers import power_pair
from medqmc_dask._types import Floats, Ints

NODES = 16
_MAX_EXPONENT = 1000.0


@inline
def _add_pair(sums: Floats, i: int, weight: float, moment: float, near: float, far: float) -> None:
    sums[i] += weight * (far + near)
    sums[BLOCK + i] += moment * (far - near)


@inline
def _integrate_panel(
    odd: Floats, even: Floats, weights: Floats, moments: Floats, sums: Floats
) -> None:
    """∫ 1/a and ∫ (t − the panel's middle)/a, over a panel and its three images."""
    for i in range(8 * BLOCK):
        sums[i] = 0.0
    for pair in range(NODES // 2):
        w, v = weights[pair], moments[pair]
        o, e = odd[2 * pair * BLOCK :], even[2 * pair * BLOCK :]
        for i in range(BLOCK):
            near4, near1 = power_pair(o[i] + e[i])
            far4, far1 = power_pair(o[BLOCK + i] + e[BLOCK + i])
            near3, near2 = power_pair(o[i] - e[i])
            far3, far2 = power_pair(o[BLOCK + i] - e[BLOCK + i])
            _add_pair(sums, i, w, v, near1, far1)
            _add_pair(sums, 2 * BLOCK + i, w, v, near2, far2)
            _add_pair(sums, 4 * BLOCK + i, w, v, near3, far3)
            _add_pair(sums, 6 * BLOCK + i, w, v, near4, far4)


@inline
def _sweep(sums: Floats, widths: Floats, backwards: bool, mass: Floats, moment: Floats) -> None:
    """For each edge x, ∫ 1/a and ∫ |x − t|/a over all t to its left, or backwards to its right."""
    count = len(widths)
    for step in range(4 * count):
        position = 4 * count - 1 - step if backwards else step
        quarter, offset = divmod(position, count)
        mirrored = quarter % 2 == 1
        panel = count - 1 - offset if mirrored else offset
        own, width = sums[panel, 2 * quarter * BLOCK :], widths[panel]
        sign = 1.0 if mirrored != backwards else -1.0
        old, new = (position + 1, position) if backwards else (position, position + 1)
        old_mass, old_moment, new_mass, new_moment = mass[old], moment[old], mass[new], moment[new]
        for i in range(BLOCK):
            added = 0.5 * width * own[i] + sign * own[BLOCK + i]
            new_moment[i] = old_moment[i] + width * old_mass[i] + added
            new_mass[i] = old_mass[i] + own[i]


@inline
def _add_bound(block: Floats, first: int, bound: Floats) -> None:
    """Add the most that the terms j = first, first + 2, ... can give to |log₂ a|."""
    for row in range(len(block)):
        scale = 1.0 / ((first + 2 * row) ** 2 * math.log(2))
        for i in range(BLOCK):
            bound[i] += scale * abs(block[row, i])


@kernel
def solve(
    y: Floats,
    odd_modes: Floats,
    even_modes: Floats,
    weights: Floats,
    moments: Floats,
    widths: Floats,
    edges: Ints,
    out: Floats,
) -> None:
    """Fill ``out[k]`` with u at the panel edge ``edges[k]``, for ``y`` of shape (dim, n).

    The tables describe the panels of [0, 1/4], whose nodes come in pairs, before and after the
    middle. The modes, (panels, NODES, j), give log₂ a. A pair has one weight, and ``moments`` is
    that times its distance from the middle. With masses M and moments D to the left and right of x,
    u(x) = (M_l D_r + M_r D_l)/(M_l + M_r), in which nothing cancels.
    """
    panels = len(widths)
    odd_y, even_y = scratch(odd_modes.shape[2]), scratch(even_modes.shape[2])
    odd, even, bound = scratch(NODES), scratch(NODES), scratch(1)[0]
    sums = scratch(8 * panels).reshape((panels, 8 * BLOCK))
    mass = scratch(8 * panels + 2).reshape((2, 4 * panels + 1, BLOCK))
    moment = scratch(8 * panels + 2).reshape((2, 4 * panels + 1, BLOCK))
    for start in range(0, y.shape[1], BLOCK):
        count = load_block(y, start, 0, 2, odd_y)
        load_block(y, start, 1, 2, even_y)
        for i in range(BLOCK):
            bound[i] = 0.0
        _add_bound(odd_y, 1, bound)
        _add_bound(even_y, 2, bound)
        for p in range(panels):
            np.dot(odd_modes[p], odd_y, odd)
            if len(even_y):
                np.dot(even_modes[p], even_y, even)
            _integrate_panel(odd.ravel(), even.ravel(), weights[p], moments[p], sums[p])
        for side in range(2):
            _sweep(sums, widths, side == 1, mass[side], moment[side])
        for k in range(len(edges)):
            edge, row = edges[k], out[k, start:]
            for i in range(count):
                left, right = mass[0, edge, i], mass[1, edge, i]
                share = 1.0 / (left + right)
                u = left * share * moment[1, edge, i] + right * share * moment[0, edge, i]
                row[i] = u if bound[i] < _MAX_EXPONENT else math.nan
