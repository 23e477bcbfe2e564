"""Sobol' points under Owen's scrambling, laid out and mapped like those of ``points``."""

import numpy as np

from medqmc_dask._kernels.bits import trailing_zeros
from medqmc_dask._kernels.compile import inline, kernel
from medqmc_dask._kernels.points import GOLDEN, catch_up, mix, to_unit
from medqmc_dask._types import Floats, Words


@inline
def _sobol_word(directions: Words, index: int) -> np.uint64:
    gray, word = np.uint64(index ^ (index >> 1)), np.uint64(0)
    while gray:
        word ^= directions[trailing_zeros(gray)]
        gray &= gray - np.uint64(1)
    return word


@kernel
def sobol_words(words: Words, directions: Words, start: int) -> None:
    """One coordinate of the plain Sobol' sequence, in Gray-code order."""
    n = words.size
    word = _sobol_word(directions, start)
    done = 64 if start % 64 == 0 and n > 64 else n
    for i in range(done):
        words[i] = word
        word ^= directions[trailing_zeros(np.uint64(start + i + 1))]
    head = words[:64]
    for at in range(done, n, 64):  # Aligned blocks differ from each other by one XOR.
        change, block = _sobol_word(directions, start ^ (start + at)), words[at : at + 64]
        for i in range(block.size):
            block[i] = head[i] ^ change


@inline
def _node_hash(word: np.uint64, digits: int, seed: np.uint64) -> np.uint64:
    """64 random bits that depend on the seed and on the word's leading ``digits`` alone."""
    prefix = ((word >> np.uint64(1)) | np.uint64(2**63)) >> np.uint64(63 - digits)
    return mix(prefix * GOLDEN + seed)


@kernel
def sobol_points(
    out: Floats, directions: Words, digits: int, seeds: Words, start: int, tent: bool, normal: bool
) -> None:
    """The first 2^digits Sobol' points, under Owen's nested uniform scrambling.

    Every node of a coordinate's binary tree has a random bit of its own: one hash holds the 63
    bits of a subtree six levels deep. Below ``digits`` levels each point is alone in its subtree,
    so its remaining digits are independent and uniform.
    """
    rules, dim = seeds.shape
    n = out.shape[1] // rules
    flat, done = out.reshape(out.size), 0
    words, flips = np.empty(n, np.uint64), np.empty(n, np.uint64)
    depth = (digits + 5) // 6 * 6
    for j in range(dim):
        sobol_words(words, directions[j], start)
        for rule in range(rules):
            seed, row = seeds[rule, j], flat[(j * rules + rule) * n :]
            for i in range(n):
                flips[i] = _node_hash(words[i], depth, seed) >> np.uint64(depth)
            for level in range(0, depth, 6):
                place = np.uint64(58 - level)
                for i in range(n):
                    tree = _node_hash(words[i], level, seed)
                    leaf = ((words[i] >> place) & np.uint64(63)) | np.uint64(64)
                    six = np.uint64(0)
                    for up in range(6):
                        bit = (tree >> (leaf >> np.uint64(up + 1))) & np.uint64(1)
                        six |= bit << np.uint64(up)
                    flips[i] |= six << place
            for i in range(n):
                row[i] = to_unit(words[i] ^ flips[i], tent)
        if normal:
            done = catch_up(flat, done, (j + 1) * rules * n)
