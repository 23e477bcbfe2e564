"""The steps of the CBC search that surround its correlations."""

import numpy as np

from medqmc_dask._kernels.compile import kernel, summing_kernel
from medqmc_dask._spaces.kernels.cycles import Indices
from medqmc_dask._types import Floats, Ints

_BLOCK = 512


@kernel
def extend_product(product: Floats, gamma: float, theta: Floats) -> None:
    """Multiply 1 + ``product`` by 1 + γθ."""
    for i in range(len(product)):
        product[i] += (gamma * product[i] + gamma) * theta[i]


@kernel
def extend_orders(sums: Floats, orders: Floats, gamma: float, theta: Floats, out: Floats) -> None:
    """Add a coordinate to the POD sums of sizes 1, 2, ..., and set ``out`` to what the next meets.

    ``orders`` has a column more than ``sums`` has rows.
    """
    for first in range(0, len(out), _BLOCK):
        x, met = theta[first : first + _BLOCK], out[first : first + _BLOCK]
        for i in range(len(met)):
            met[i] = 0.0
        for row in range(len(sums) - 1, -1, -1):
            factor, onward = gamma * orders[0, row], orders[0, row + 1] * orders[1, row + 1]
            upper, lower = sums[row, first:], sums[row - 1, first:]
            for i in range(len(met)):
                upper[i] += factor * x[i] * (lower[i] if row else 1.0)
                met[i] += onward * upper[i]


@kernel
def add_periodically(scores: Floats, links: Ints) -> None:
    """For each link (source, length, target, target's length), add the source over and over."""
    for link in range(len(links)):
        source, length, target = links[link, 0], links[link, 1], links[link, 2]
        for first in range(target, target + links[link, 3], length):
            for i in range(length):
                scores[np.uint64(first + i)] += scores[np.uint64(source + i)]


@summing_kernel
def sum_of_squares(values: Floats, scale: float) -> float:
    """Σ (scale · value)²."""
    total = 0.0
    for i in range(len(values)):
        total += (scale * values[i]) ** 2
    return total


@kernel
def least_within(scores: Floats, candidates: Indices, limit: float) -> int:
    """The smallest candidate whose score is at most ``limit``."""
    best = 2**31
    for i in range(len(scores)):
        best = min(best, candidates[i] if scores[i] <= limit else 2**31)
    return best
