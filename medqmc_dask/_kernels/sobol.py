"""Sobol' points under Owen's scrambling, laid out and mapped like those of ``points``.

Every node of a coordinate's binary tree has a random bit of its own. One hash holds the 63 bits of
a subtree six levels deep: its root has bit 1, and the children of bit i have bits 2i and 2i + 1.
Below ``digits`` levels each point is alone in its subtree, so one more hash gives all its remaining
digits, which are independent and uniform.
"""

import numpy as np

from medqmc_dask._kernels.bits import trailing_zeros
from medqmc_dask._kernels.compile import inline, kernel
from medqmc_dask._kernels.packs import Pack, fill, load, resize, store
from medqmc_dask._kernels.points import GOLDEN, catch_up, mix, to_unit
from medqmc_dask._types import Floats, Words

_WIDTH = 32
_HALFWAY = _WIDTH.bit_length() - 2
_TOP = np.uint64(2**63)


@inline
def _sobol_word(directions: Words, index: int) -> np.uint64:
    gray, word = np.uint64(index ^ (index >> 1)), np.uint64(0)
    while gray:
        word ^= directions[trailing_zeros(gray)]
        gray &= gray - np.uint64(1)
    return word


@inline
def _step_words(words: Words, first: int, end: int, directions: Words, start: int) -> None:
    word = _sobol_word(directions, start + first)
    for i in range(first, end):
        words[i] = word
        word ^= directions[trailing_zeros(np.uint64(start + i + 1))]


@kernel
def sobol_words(words: Words, directions: Words, start: int) -> None:
    """One coordinate of the plain Sobol' sequence, in Gray-code order."""
    n = words.size
    done = min(n, -start % _WIDTH + _WIDTH)
    _step_words(words, 0, done, directions, start)
    while done + _WIDTH <= n:  # An aligned pack differs from the one before it by one XOR.
        change = directions[trailing_zeros(np.uint64(start + done))] ^ directions[_HALFWAY]
        store(words, done, load(words, done - _WIDTH, _WIDTH) ^ change)
        done += _WIDTH
    if done < n:
        _step_words(words, done, n, directions, start)


@inline
def _walk(flips: Pack, tree: Pack, path: Pack) -> Pack:
    """Append the bits of a subtree that lie along the six leading digits of ``path``.

    It takes most of the time, so it works on 32-bit words, of which a register holds twice as many.
    """
    upper, last = resize(tree, np.uint32), resize(tree >> 32, np.uint32)
    node = (path >> 27) | 32  # On the sixth level.
    six = (last >> (path >> 27)) << 31
    for up in range(1, 6):
        six = (six >> 1) | ((upper >> (node >> up)) << 31)
    return (flips << 6) | (six >> 26)


@inline
def _scramble(word: Pack, depth: int, seed: np.uint64) -> Pack:
    marked, tree = (word >> 1) | _TOP, fill(mix(GOLDEN + seed), word)
    scrambled = word
    for first in range(0, depth, 30):
        path, flips = resize((word << first) >> 32, np.uint32), fill(np.uint32(0), word)
        end = min(first + 30, depth)
        for level in range(first + 6, end + 1, 6):
            flips, path = _walk(flips, tree, path), path << 6
            tree = mix((marked >> (63 - level)) * GOLDEN + seed)
        scrambled = scrambled ^ (resize(flips, np.uint64) << (64 - end))
    return scrambled ^ (tree >> depth)


@kernel
def sobol_points(
    out: Floats, directions: Words, digits: int, seeds: Words, start: int, tent: bool, normal: bool
) -> None:
    """The first 2^digits Sobol' points, under Owen's nested uniform scrambling."""
    rules, dim = seeds.shape
    n = out.shape[1] // rules
    flat, done = out.reshape(out.size), 0
    words, scrambled = np.zeros(n + _WIDTH, np.uint64), np.empty(n + _WIDTH, np.uint64)
    depth = (digits + 5) // 6 * 6
    for j in range(dim):
        sobol_words(words[:n], directions[j], start)
        for rule in range(rules):
            seed, row = seeds[rule, j], flat[(j * rules + rule) * n :]
            for at in range(0, n, _WIDTH):
                store(scrambled, at, _scramble(load(words, at, _WIDTH), depth, seed))
            for i in range(n):
                row[i] = to_unit(scrambled[i], tent)
        if normal:
            done = catch_up(flat, done, (j + 1) * rules * n)
