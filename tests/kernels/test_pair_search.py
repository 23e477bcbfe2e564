import math

import numpy as np
import pytest

from medqmc_dask._points.pair_search import PairSearch, zaremba_index
from medqmc_dask._points.sequences import Search


@pytest.mark.parametrize("n", [2, 11, 55, 64, 121, 176])
def test_the_zaremba_index_is_the_least_of_all_waves(n):
    units = [z for z in range(1, n) if math.gcd(z, n) == 1]
    h1, h2 = np.mgrid[-n : n + 1, 1 : n + 1]
    sizes = np.abs(h1).clip(1) * h2
    for a in units[:3]:
        for b in units:
            assert zaremba_index(a, b, n) == sizes[(h1 * a + h2 * b) % n == 0].min()


@pytest.mark.parametrize("n_leading", [10, 80])
@pytest.mark.parametrize("wholes", [[121], [66], [176, 352, 704]])
def test_no_input_has_its_pairs_on_a_line_and_the_components_stay(wholes, n_leading):
    for seed in range(10):
        words = np.random.default_rng(seed).integers(2**64, size=(3, 80), dtype=np.uint64)
        parts = np.arange(n_leading), 0.4 / (1 + np.arange(n_leading) // 2), words
        sizes = [n // 11 for n in wholes], wholes, 0.5
        z = PairSearch(*parts).vector(*sizes)
        assert sorted(z) == sorted(Search(*parts).vector(*sizes))
        for sign in (1, -1):
            assert ((z[::2] + sign * z[1::2]) % wholes[0]).all()
