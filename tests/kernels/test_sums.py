import math
from fractions import Fraction

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

import medqmc_dask as mq
from medqmc_dask._sampling.sum_kernel import summarise
from medqmc_dask._sampling.sums import Sums


@given(st.lists(st.floats(-1e280, 1e280), min_size=1, max_size=200))
def test_a_batch_is_summed_to_the_last_bit(numbers):
    out, largest = np.empty((1, 4, 1)), max(map(abs, numbers))
    assert summarise(np.array([numbers]), out)
    total, magnitude, lowest, highest = out.ravel()
    assert total == pytest.approx(math.fsum(numbers), rel=3e-16, abs=largest * 1e-21 + 1e-316)
    assert magnitude == pytest.approx(math.fsum(map(abs, numbers)), rel=1e-9, abs=1e-304)
    assert (lowest, highest) == (min(numbers), max(numbers))


@pytest.mark.parametrize("bad", [np.nan, -np.nan, np.inf, -np.inf, 1e300])
def test_a_value_that_cannot_be_summed_is_noticed(bad):
    values = np.ones((1, 100))
    values[0, 41] = bad
    assert not summarise(values, np.empty((1, 4, 1)))


def test_the_batches_of_a_billion_points_add_up_exactly_in_any_grouping():
    terms = np.random.default_rng(0).lognormal(0, 5, (2**17, 4, 1))  # 2^17 batches of 2^13 points.
    parts = [Sums(np.zeros(len(part), int), part) for part in np.array_split(terms, 37)]
    whole = Sums.join([part.compressed() for part in reversed(parts)]).summary((2**30,))
    exact = sum(map(Fraction, terms[:, 0, 0].tolist())) / 2**30
    assert whole.estimates.item() == float(exact)


def test_a_large_offset_costs_no_digits():
    options = {"n_points": 2**20, "n_estimates": 1, "method": "mc", "rng": 1}
    assert mq.integrate(lambda y: np.full(len(y), 0.1), 1, **options).estimate == 0.1
