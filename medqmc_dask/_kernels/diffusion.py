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
def _integrate_panel(
    odd: Floats, even: Floats, weights: Floats, moments: Floats, sums: Floats
) -> None:
    """∫ 1/a and ∫ (distance from the panel's start)/a, over a panel and its three images."""
    for i in range(8 * BLOCK):
        sums[i] = 0.0
    for node in range(NODES):
        w, v = weights[node], moments[node]
        for i in range(BLOCK):
            fourth, first = power_pair(odd[node, i] + even[node, i])
            third, second = power_pair(odd[node, i] - even[node, i])
            sums[i] += w * first
            sums[BLOCK + i] += v * first
            sums[2 * BLOCK + i] += w * second
            sums[3 * BLOCK + i] += v * second
            sums[4 * BLOCK + i] += w * third
            sums[5 * BLOCK + i] += v * third
            sums[6 * BLOCK + i] += w * fourth
            sums[7 * BLOCK + i] += v * fourth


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
        lever, sign = (0.0, 1.0) if mirrored != backwards else (width, -1.0)
        old, new = (position + 1, position) if backwards else (position, position + 1)
        old_mass, old_moment, new_mass, new_moment = mass[old], moment[old], mass[new], moment[new]
        for i in range(BLOCK):
            added = lever * own[i] + sign * own[BLOCK + i]
            new_moment[i] = old_moment[i] + width * old_mass[i] + added
            new_mass[i] = old_mass[i] + own[i]


@inline
def _mark_overflow(y: Floats, start: int, count: int, out: Floats) -> None:
    """Give NaN to a point that isn't finite, or at which a might leave the range of doubles."""
    bound = np.zeros(BLOCK)
    for j in range(len(y)):
        row, scale = y[j, start:], 1.0 / ((j + 1) ** 2 * math.log(2))
        for i in range(count):
            bound[i] += scale * abs(row[i])
    for k in range(len(out)):
        row = out[k, start:]
        for i in range(count):
            row[i] = row[i] if bound[i] < _MAX_EXPONENT else math.nan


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

    The tables describe the panels of [0, 1/4]. The modes, (panels, NODES, j), give log₂ a, and
    ``moments`` is the weights times the distance from the panel's start. With masses M and moments
    D to the left and right of x, u(x) = (M_l D_r + M_r D_l)/(M_l + M_r), in which nothing cancels.
    """
    panels = len(widths)
    odd_y, even_y = scratch(odd_modes.shape[2]), scratch(even_modes.shape[2])
    odd, even = scratch(NODES), scratch(NODES)
    sums = scratch(8 * panels).reshape((panels, 8 * BLOCK))
    mass = scratch(8 * panels + 2).reshape((2, 4 * panels + 1, BLOCK))
    moment = scratch(8 * panels + 2).reshape((2, 4 * panels + 1, BLOCK))
    for start in range(0, y.shape[1], BLOCK):
        count = load_block(y, start, 0, 2, odd_y)
        load_block(y, start, 1, 2, even_y)
        for p in range(panels):
            np.dot(odd_modes[p], odd_y, odd)
            if len(even_y):
                np.dot(even_modes[p], even_y, even)
            _integrate_panel(odd, even, weights[p], moments[p], sums[p])
        for side in range(2):
            _sweep(sums, widths, side == 1, mass[side], moment[side])
        for k in range(len(edges)):
            edge, row = edges[k], out[k, start:]
            for i in range(count):
                left, right = mass[0, edge, i], mass[1, edge, i]
                share = 1.0 / (left + right)
                row[i] = left * share * moment[1, edge, i] + right * share * moment[0, edge, i]
        _mark_overflow(y, start, count, out)
