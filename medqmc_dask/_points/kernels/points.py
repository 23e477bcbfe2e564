"""Points of lattices and of plain Monte Carlo.

Each kernel fills ``out``, of shape ``(dim, rules * n)``, with points ``start`` to ``start + n`` of
one or more rules, side by side. A coordinate is worked out as a 64-bit fraction, where reduction
modulo 1 is exact, and lands on the midpoint of one of 2^52 equal cells, so it is never 0 or 1.
``tent`` folds it by u -> 1 - |2u - 1|.
"""

from typing import Any

import numpy as np

from medqmc_dask._kernels.bits import high_product
from medqmc_dask._kernels.compile import inline, kernel, lean_kernel
from medqmc_dask._kernels.normal import (
    BLOCK,
    WIDTH,
    finish_tails,
    normal_quantile,
    store_central,
    tail_scratch,
)
from medqmc_dask._kernels.packs import Reals, load, view
from medqmc_dask._types import Floats, Ints, Words

_ONE = np.float64(1.0).view(np.uint64)
_LOW_HALF = np.uint64(2**32 - 1)
_HALF = np.uint64(32)
_LANES = np.arange(WIDTH, dtype=np.uint64)
_FEWEST_TO_FUSE = 2**20  # Coordinates of a rule, before which one pass isn't worth compiling.
GOLDEN = np.uint64(0x9E3779B97F4A7C15)


@inline
def to_unit(word: Any, tent: bool) -> Reals:
    """The coordinate of a word, or of each in a pack."""
    if tent:
        word = (word << np.uint64(1)) ^ (np.uint64(0) - (word >> np.uint64(63)))
    return view((word >> np.uint64(12)) | _ONE, np.float64) - (1 - 2.0**-53)


@inline
def mix(word: np.uint64) -> np.uint64:
    """SplitMix64's bijective hash."""
    word = (word ^ (word >> np.uint64(30))) * np.uint64(0xBF58476D1CE4E5B9)
    word = (word ^ (word >> np.uint64(27))) * np.uint64(0x94D049BB133111EB)
    return word ^ (word >> np.uint64(31))


@lean_kernel
def lattice_steps_loop(steps: Words, z: Ints, n_points: int) -> None:
    modulus = np.uint64(n_points)
    for rule in range(z.shape[0]):
        for j in range(z.shape[1]):
            rest, high, low = np.uint64(z[rule, j]), np.uint64(0), np.uint64(0)
            for _ in range(4):  # Long division, with digits as wide as N ≤ 2^40 leaves room for.
                digit, rest = divmod(rest << np.uint64(24), modulus)
                low = (low << np.uint64(24)) | digit
                high = (high << np.uint64(24)) | (low >> _HALF)
                low &= _LOW_HALF
            steps[rule, j, 0], steps[rule, j, 1] = high, low


def lattice_steps(z: Ints, n_points: int) -> Words:
    """z/N as 96-bit fractions: the high 64 bits and the low 32, on a new last axis.

    n times the fraction is within 2^-56 of n·z/N for every n ≤ N ≤ 2^40.
    """
    steps = np.empty((*z.shape, 2), np.uint64)
    lattice_steps_loop(steps, z, n_points)
    return steps


@inline
def _lattice_word(shift: np.uint64, high: np.uint64, low: np.uint64, index: int) -> tuple[Any, Any]:
    """A coordinate of one point as a 96-bit fraction: the high 64 bits and the low 32."""
    i = np.uint64(index)
    return shift + i * high + high_product(i, low << _HALF), (i * low) & _LOW_HALF


@lean_kernel
def lattice_points(out: Floats, steps: Words, shifts: Words, start: int, tent: bool) -> None:
    """frac(n·z/N + shift), from ``lattice_steps`` and shifts of shape ``(rules, dim)``."""
    rules, dim = shifts.shape
    n = out.shape[1] // rules
    for j in range(dim):
        for rule in range(rules):
            high, low = steps[rule, j, 0], steps[rule, j, 1]
            word, carry = _lattice_word(shifts[rule, j], high, low, start)
            row = out[j, rule * n :]
            for i in range(n):
                row[i] = to_unit(word + (carry >> _HALF), tent)
                word += high
                carry += low


def normal_lattice_points(out: Floats, steps: Words, shifts: Words, start: int, tent: bool) -> None:
    """Φ⁻¹ of ``lattice_points``. Both ways to it give the same bits."""
    n, flat = out.shape[1] // len(shifts), out.reshape(-1)
    if start * len(out) >= _FEWEST_TO_FUSE and n >= BLOCK and -n % BLOCK <= n // 8:
        _in_one_pass(flat, steps, shifts, start, tent, *tail_scratch())
    else:
        lattice_points(out, steps, shifts, start, tent)
        normal_quantile(flat)


@lean_kernel
def _in_one_pass(
    flat: Floats,
    steps: Words,
    shifts: Words,
    start: int,
    tent: bool,
    blocks: Words,
    places: Words,
    tails: Floats,
) -> None:
    """The integer work hides behind the quantile's, which saves up to a tenth with AVX2.

    A row's last block overlaps the one before it, so rows must hold a block at least.
    """
    rules, dim = shifts.shape
    n = flat.size // shifts.size
    count, lanes = 0, load(_LANES, 0, WIDTH)
    for j in range(dim):
        for rule in range(rules):
            high, low = steps[rule, j, 0], steps[rule, j, 1]
            highs, lows = lanes * high, lanes * low
            for block in range(0, n, BLOCK):
                first, flags = min(block, n - BLOCK), np.uint64(0)
                place = (j * rules + rule) * n + first
                for at in range(0, BLOCK, WIDTH):
                    word, carry = _lattice_word(shifts[rule, j], high, low, start + first + at)
                    u = to_unit(highs + word + ((lows + carry) >> _HALF), tent)
                    flags |= store_central(flat, place + at, u) << np.uint64(at)
                blocks[count, 0], blocks[count, 1] = place, flags
                count += 1
                if count == len(blocks):
                    finish_tails(flat, blocks, places, tails)
                    count = 0
    finish_tails(flat, blocks[:count], places, tails)


@kernel
def random_points(out: Floats, seeds: Words, start: int, tent: bool) -> None:
    """Independent points: a hash of the point's index and of each rule's and coordinate's seed."""
    rules, dim = seeds.shape
    n = out.shape[1] // rules
    hashed = np.empty(n, np.uint64)  # Hashing twice keeps two seeds' streams from overlapping.
    for i in range(n):
        hashed[i] = mix(np.uint64(start + i) * GOLDEN)
    for j in range(dim):
        for rule in range(rules):
            seed, row = seeds[rule, j], out[j, rule * n :]
            for i in range(n):
                row[i] = to_unit(mix(hashed[i] + seed), tent)
