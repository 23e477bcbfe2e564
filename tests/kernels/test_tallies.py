"""Histograms and comoments against NumPy, and their bits under any order of merging."""

import json

import numpy as np
from hypothesis import given
from hypothesis import strategies as st

from medqmc_dask._sampling import comoments, histograms
from medqmc_dask._sampling.reducers import Batch

SIZE = 12
EDGES = np.array([[-1.0, 0.0, 0.5, 2.0, 2.0]])


def parts_of(tally, values, weights):
    starts = range(0, values.shape[1], SIZE)
    batches = (Batch(range(1), i, values[:, i : i + SIZE], weights[i : i + SIZE]) for i in starts)
    return [tally.chunk(batch) for batch in batches]


def sample(count, seed=0):
    rng = np.random.default_rng(seed)
    return rng.normal(size=(1, count * SIZE)).round(1), rng.lognormal(size=count * SIZE)


@given(st.integers(1, 40), st.integers(0, 2**32))
def test_neither_the_order_nor_a_store_changes_a_bit(count, seed):
    rng = np.random.default_rng(seed)
    for tally in (histograms.Histograms(SIZE, EDGES), comoments.Comoments(SIZE, 4)):
        parts = parts_of(tally, *sample(count, seed))
        whole = tally.merge(parts)
        assert len(whole) == count.bit_count()
        while len(parts) > 1:
            pair = [parts.pop(rng.integers(len(parts))) for _ in range(2)]
            parts.append(tally.decode(json.loads(json.dumps(tally.encode(tally.merge(pair))))))
        np.testing.assert_array_equal(tally.finish(parts[0]), tally.finish(whole))


def test_histograms():
    tally, (values, weights) = histograms.Histograms(SIZE, EDGES), sample(50)
    ((bins,),) = tally.finish(tally.merge(parts_of(tally, values, weights)))
    places = np.searchsorted(EDGES[0], values[0], "right")
    for place in np.unique(places):
        x, w = values[0, places == place], weights[places == place]
        start = EDGES[0, max(place - 1, 0)]
        expected = [w.sum(), w @ (x - start), -x.min(), x.max(), w.max()]
        np.testing.assert_allclose(bins[place], expected, atol=1e-12)
    assert bins[:, histograms.WEIGHT].nonzero()[0].tolist() == [0, 1, 2, 3, 5]


def test_comoments_beside_an_offset():
    tally, (values, weights) = comoments.Comoments(SIZE, 4), sample(50)
    values = np.round(8 * values) / 8  # So that the offset rounds none of them.
    ((found,),) = tally.finish(tally.merge(parts_of(tally, values + 1e9, weights)))
    table, weights = values.reshape(-1, 4), weights[::4]
    table[:, 2:] -= table[:, :1]
    expected = np.cov(table.T, aweights=weights, bias=True) * weights.sum()
    products = [expected[0], expected[1], expected.diagonal()]
    np.testing.assert_allclose(found[comoments.PRODUCTS], products, rtol=1e-6, atol=1e-4)
    means = np.average(table, 0, weights) + np.array([1e9, 1e9, 0, 0])
    np.testing.assert_allclose(found[comoments.MEAN], means, rtol=0, atol=1e-6)
