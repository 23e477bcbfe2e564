import math

import numpy as np
import pytest
from scipy import stats

from medqmc_dask._points.kernels.philox import random_units, random_vectors, random_words
from medqmc_dask._points.stream import Stream

KEY = np.array([0x0123456789ABCDEF, 0xFEDCBA9876543210], np.uint64)


def test_words_are_numpys_philox():
    words = random_words(KEY, 7, 3, 1, 5, 12)[0]
    counter = np.array([0, 2**32 + 5, 3, 7], np.uint64)  # NumPy counts up before its first block.
    np.testing.assert_array_equal(
        words[4:], np.random.Philox(counter=counter, key=KEY).random_raw(8)
    )


@pytest.mark.parametrize("modulus", [2, 7, 12, 64, 210])
def test_units_are_uniform_on_the_numbers_coprime_to_n(modulus):
    drawn = Stream(1, "median", modulus, 0).units(range(100), 100, modulus)
    values, counts = np.unique(drawn, return_counts=True)
    assert values.tolist() == [z for z in range(1, modulus) if math.gcd(z, modulus) == 1]
    assert len(counts) == 1 or stats.chisquare(counts).pvalue > 1e-3


def test_a_surveys_vectors_are_those_of_its_replicates():
    primes = np.array([2, 5])
    together = random_vectors(KEY, np.array([4, 9]), 3, 6, 1000, primes)
    apart = [random_units(KEY, replicate, 0, 3, 6, 1000, primes) for replicate in (4, 9)]
    np.testing.assert_array_equal(together, np.concatenate(apart))


def test_every_key_changes_the_draws():
    keys = [(1, "a", 7, 0), (2, "a", 7, 0), (1, "b", 7, 0), (1, "a", 8, 0), (1, "a", 7, 1)]
    words = np.concatenate([Stream(*key).words(range(3), 5).ravel() for key in keys])
    assert len(set(words.tolist())) == len(words)
