"""The Sobol' kernels against their definitions in plain NumPy, bit for bit."""

import numpy as np
from hypothesis import given
from hypothesis import strategies as st
from numpy.testing import assert_array_equal

from medqmc_dask._points.directions import direction_numbers
from medqmc_dask._points.kernels.linear_sobol import digital_points, scrambled_directions
from medqmc_dask._points.kernels.sobol import sobol_points, sobol_words


def plain_words(directions, start, n):
    index = np.arange(start, start + n)
    used = (index ^ (index >> 1))[:, None] >> np.arange(len(directions)) & 1
    return np.bitwise_xor.reduce(used.astype(np.uint64) * directions, axis=1)


def node_hash(words, level, seed):
    """SplitMix64 of the leading digits, behind a 1 that marks their number."""
    x = ((words >> 1 | 2**63) >> (63 - level)) * 0x9E3779B97F4A7C15 + seed
    x = (x ^ x >> 30) * 0xBF58476D1CE4E5B9
    x = (x ^ x >> 27) * 0x94D049BB133111EB
    return x ^ x >> 31


def scrambled(words, digits, seed):
    depth = -(-digits // 6) * 6
    flips = node_hash(words, depth, seed) >> depth
    for level in range(depth):
        if level % 6 == 0:
            tree, node = node_hash(words, level, seed), np.ones_like(words)
        flips |= (tree >> node & 1) << (63 - level)
        node = 2 * node + (words >> (63 - level) & 1)
    return (((words ^ flips) >> 12) + 0.5) / 2**52


@st.composite
def stretches(draw):
    digits = draw(st.integers(1, 40))
    n = draw(st.integers(1, min(2**digits, 300)))
    start = draw(st.integers(0, 2**digits - n) | st.just(2**digits - n))
    return digits, start - start % draw(st.sampled_from([1, 64])), n


@given(stretches())
def test_plain_words_fill_their_array_and_nothing_more(stretch):
    digits, start, n = stretch
    directions, words = direction_numbers(3, digits)[2], np.zeros(n + 64, np.uint64)
    sobol_words(words[:n], directions, start)
    assert_array_equal(words[:n], plain_words(directions, start, n))
    assert not words[n:].any()


@given(stretches(), st.integers(0, 2**32))
def test_points_equal_a_walk_down_the_tree(stretch, rng):
    digits, start, n = stretch
    seeds = np.random.default_rng(rng).integers(2**64, size=(2, 3), dtype=np.uint64)
    directions, out = direction_numbers(3, digits), np.empty((3, 2, n))
    sobol_points(out.reshape(3, -1), directions, digits, seeds, start, False)
    for (rule, j), seed in np.ndenumerate(seeds):
        expected = scrambled(plain_words(directions[j], start, n), digits, seed)
        assert_array_equal(out[j, rule], expected)


def digits_of(words):
    return (words[..., None] >> np.arange(63, -1, -1, dtype=np.uint64) & 1).astype(int)


def scrambling_matrices(seeds):
    """``(rules, 64, 64)``, from what becomes of each single digit."""
    units = 1 << np.arange(63, -1, -1, dtype=np.uint64)
    return digits_of(scrambled_directions(units[None], seeds[:, None])[:, 0]).swapaxes(1, 2)


def test_linear_scrambling_has_random_lower_triangular_matrices_of_full_depth():
    seeds = np.random.default_rng(1).integers(2**64, size=2000, dtype=np.uint64)
    means, below = scrambling_matrices(seeds).mean(axis=0), np.tri(64, k=-1, dtype=bool)
    assert_array_equal(means[~below], np.eye(64)[~below])
    assert abs(means[below] - 0.5).max() < 5 * 0.5 / 2000**0.5


@given(stretches(), st.integers(0, 2**32))
def test_linear_points_equal_a_product_of_matrices_and_a_shift(stretch, rng):
    digits, start, n = stretch
    seeds, shifts = np.random.default_rng(rng).integers(2**64, size=(2, 2, 3), dtype=np.uint64)
    directions, out = direction_numbers(3, digits), np.empty((3, 2, n))
    mixed = scrambled_directions(directions, seeds)
    digital_points(out.reshape(3, -1), mixed, shifts, start, False)
    for rule, j in np.ndindex(2, 3):
        (matrix,) = scrambling_matrices(seeds[rule, j : j + 1])
        plain = digits_of(plain_words(directions[j], start, n))
        found = (plain @ matrix.T + digits_of(shifts[rule, j : j + 1])) % 2
        assert_array_equal(out[j, rule], found[:, :52] @ 0.5 ** np.arange(1, 53) + 2.0**-53)
