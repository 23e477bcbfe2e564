"""Rungs: the numbers of points at which the rows of a growing lattice may stop.

They are the powers of two, and the eighths between them for a budget that ends in between.
"""

from medqmc_dask._kernels.integers import power_of_two_below

_FIRST_BUDGET = 1919  # Of a tolerance's first stage: just short of a further phase of the pilot.
_PIECES = 8


def first_size(k: int) -> int:
    """The N of a tolerance's first stage, whose rows end at a rung whatever the pilot leaves."""
    return max(_FIRST_BUDGET // k, 8 * _PIECES)


def lowest_rung(k: int) -> int:
    return power_of_two_below(first_size(k) * 3 // 8)


def rung_below(n: int) -> int:
    step = max(1, power_of_two_below(max(n, 1)) // _PIECES)
    return n // step * step


def pieces(base: int, n: int) -> list[range]:
    """A row of n points in the parts that every longer row has too, from a first of ``base``."""
    found = [range(base)]
    while (start := found[-1].stop) < n:
        found.append(range(start, start + power_of_two_below(start) // _PIECES))
    return found


def whole_blocks(n: int) -> list[range]:
    """The stretches of a row of n points that are whole lattices, one for each binary digit."""
    blocks = [range(power_of_two_below(n))]
    while (start := blocks[-1].stop) < n:
        blocks.append(range(start, start + power_of_two_below(n - start)))
    return blocks


def weight_of(piece: range, blocks: list[range]) -> int:
    """A piece's share in the estimate of its row, up to a constant.

    Whole blocks are pooled by the squares of their sizes, as their errors fall about as 1/n.
    """
    return len(piece) * next(len(block) for block in blocks if piece.start in block)
