"""The residues modulo N, up to sign, in cycles n, n g, n g², ... of one unit g.

Multiplying by any unit maps each cycle onto a cycle of the same length, and only rotates it. A
table of θ(n/N) in this order turns the values θ(n z/N) of a cycle into a contiguous slice.
"""

from typing import NamedTuple, TypeAlias

import numpy as np
from numpy.typing import NDArray

from medqmc_dask._kernels.compile import inline, kernel
from medqmc_dask._types import Floats, Ints

Indices: TypeAlias = NDArray[np.int32]


class Cycles(NamedTuple):
    """The residues 0, ..., N//2 in cycles. Those with one gcd are together, and units last."""

    n_points: int
    residues: Indices  # All cycles, end to end.
    starts: Ints  # Where each cycle starts in ``residues``, and where the last one ends.
    places: Indices  # For each residue, its cycle and its position in that cycle.


@inline
def folded_product(a: int, b: int, n_points: int) -> int:
    """The smaller of ±a b mod N, for a b ≤ 2^52. Floats are exact there, and they vectorise."""
    product = float(a) * float(b)
    distance = abs(product - np.rint(product * (1 / n_points)) * n_points)
    return int(min(distance, n_points - distance))


@kernel
def walk_cycles(
    n_points: int, generator: int, divisors: Ints, residues: Indices, starts: Ints, places: Indices
) -> int:
    """Fill the arrays of ``Cycles``, and count the cycles.

    ``divisors`` are those of N in falling order, and ``places`` comes filled with -1.
    """
    count = filled = 0
    for divisor in divisors:
        for first in range(0, n_points // 2 + 1, divisor):
            if places[first, 0] >= 0:
                continue
            starts[count] = filled
            residue = first
            while True:
                places[residue, 0] = count
                places[residue, 1] = filled - starts[count]
                residues[filled] = residue
                filled += 1
                residue = folded_product(residue, generator, n_points)
                if residue == first:
                    break
            count += 1
    starts[count] = filled
    return count


@kernel
def rotate(cycles: Cycles, values: Floats, unit: int, out: Floats) -> None:
    """Set ``out(n) = values(n · unit)``, with both arrays in the order of the cycles."""
    n_points, residues, starts, places = cycles
    for cycle in range(len(starts) - 1):
        target = out[starts[cycle] : starts[cycle + 1]]
        image = folded_product(residues[starts[cycle]], unit, n_points)
        source, phase = starts[places[image, 0]], places[image, 1]
        split = len(target) - phase
        for i in range(split):
            target[np.uint64(i)] = values[np.uint64(source + phase + i)]
        for i in range(phase):
            target[np.uint64(split + i)] = values[np.uint64(source + i)]
