"""Sobol' points under Owen's scrambling, laid out like those of ``points``.

Every node of a coordinate's binary tree has a random bit of its own. One hash holds the 63 bits of
a subtree six levels deep: its root has bit 1, and the children of bit i have bits 2i and 2i + 1.
Below ``digits`` levels each point is alone in its subtree, so one more hash gives all its remaining
digits, which are independent and uniform.
"""

import numpy as np

from medqmc_dask._kernels.bits import trailing_zeros
from medqmc_dask._kernels.compile import inline, kernel
from medqmc_dask._kernels.packs import Pack, fill, load, resize, store
from medqmc_dask._points.kernels.points import GOLDEN, mix, to_unit
from medqmc_dask._types import Floats, Words

_WIDTH = 32
_HALFWAY = _WIDTH.bit_length() - 2
_BLOCK = 64
_HEADS = np.arange(_BLOCK, dtype=np.uint64)
_HEAD_KEYS = (_HEADS + np.uint64(_BLOCK)) * GOLDEN  # A subtree's key is its root's number, spread.
_TAIL = np.uint64(2**58 - 1)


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
def _flips(tree: Pack, path: Pack) -> Pack:
    """A subtree's bits along ``path``, which is below 64, as the six leading digits of a word.

    It works on 32-bit words, of which a register holds twice as many.
    """
    upper, last = resize(tree, np.uint32), resize(tree >> 32, np.uint32)
    node = (path >> 1) | 32  # On the sixth level.
    six = (last >> (path >> 1)) << 31
    for up in range(1, 6):
        six = (six >> 1) | ((upper >> (node >> up)) << 31)
    return resize(six, np.uint64) << 32


@inline
def _scramble_heads(heads: Words, trees: Words, seed: np.uint64) -> None:
    """For each value of the six leading digits: its scrambled form, and the subtree below it."""
    for at in range(0, _BLOCK, _WIDTH):
        head = load(_HEADS, at, _WIDTH)
        flips = _flips(fill(mix(GOLDEN + seed), head), resize(head, np.uint32))
        store(heads, at, (head << 58) ^ flips)
        store(trees, at, mix(load(_HEAD_KEYS, at, _WIDTH) + seed))


@inline
def _scramble_tail(tail: np.uint64, tree: Pack, key: Pack, depth: int, seed: np.uint64) -> Pack:
    """The scrambled digits after the sixth, under each of several heads."""
    scrambled = fill(tail, tree)
    for level in range(6, depth, 6):
        node = tail >> np.uint64(58 - level)
        scrambled = scrambled ^ (_flips(tree, fill(np.uint32(node & np.uint64(63)), tree)) >> level)
        tree = mix((key << level) + (node * GOLDEN + seed))
    return scrambled ^ (tree >> depth)


@kernel
def sobol_points(
    out: Floats, directions: Words, digits: int, seeds: Words, start: int, tent: bool
) -> None:
    """The first 2^digits Sobol' points, under Owen's nested uniform scrambling.

    The 64 points of an aligned block have every head of six digits once, and share their tail. So
    a block is scrambled in the order of its heads, whose work serves all blocks, and then sorted.
    """
    rules, dim = seeds.shape
    n = out.shape[1] // rules
    depth = (digits + 5) // 6 * 6
    words, block = np.empty(n, np.uint64), np.empty(_BLOCK)
    heads, trees = np.empty(_BLOCK, np.uint64), np.empty(_BLOCK, np.uint64)
    for j in range(dim):
        sobol_words(words, directions[j], start)
        for rule in range(rules):
            seed, row = seeds[rule, j], out[j, rule * n :]
            _scramble_heads(heads, trees, seed)
            for first in range(-(start % _BLOCK), n, _BLOCK):
                tail = words[max(first, 0)] & _TAIL
                for at in range(0, _BLOCK, _WIDTH):
                    tree, key = load(trees, at, _WIDTH), load(_HEAD_KEYS, at, _WIDTH)
                    word = load(heads, at, _WIDTH) ^ _scramble_tail(tail, tree, key, depth, seed)
                    store(block, at, to_unit(word, tent))
                for i in range(np.uint64(max(first, 0)), np.uint64(min(first + _BLOCK, n))):
                    row[i] = block[words[i] >> np.uint64(58)]
