"""Tails with a rare jump, of which no gradient shows anything."""

import numpy as np
import pytest
from scipy import optimize, stats

import medqmc_dask as mq

NORMAL = stats.norm


def shortfall(chance, size, q):
    """Of a standard normal loss, plus an independent one of this size and chance."""

    def beyond(t):
        return (1 - chance) * NORMAL.sf(t) + chance * NORMAL.sf(t - size)

    def call(t):
        return NORMAL.pdf(t) - t * NORMAL.sf(t)

    t = optimize.brentq(lambda t: beyond(t) - (1 - q), 0, 9)
    return t + ((1 - chance) * call(t) + chance * call(t - size)) / (1 - q)


def plane(y):
    return y.sum(axis=1) / np.sqrt(y.shape[1])


@pytest.mark.parametrize("dim", [2, 12])
@pytest.mark.parametrize(("chance", "size"), [(1e-5, 1e4), (1e-5, 10), (1e-7, 1e5)])
def test_a_shortfall_takes_in_a_rare_default(dim, chance, size):
    inputs = {"market": [NORMAL()] * (dim - 1), "default": stats.bernoulli(chance)}
    result = mq.expected_shortfall(
        lambda x: plane(x["market"]) + size * x["default"],
        density=inputs,
        q=0.99,
        n_evaluations=20_000,
    )
    exact = shortfall(chance, size, 0.99)
    assert abs(result.estimate - exact) <= 2 * result.error <= 0.02 * exact


@pytest.mark.parametrize("dim", [3, 40])
@pytest.mark.parametrize("sign", [1, -1])
def test_a_probability_takes_in_a_jump_on_either_side(dim, sign):
    def func(y):
        return plane(y[:, 1:]) + 100 * (sign * y[:, 0] > 4.2)

    exact = 1 - NORMAL.cdf(4) * NORMAL.cdf(4.2)
    result = mq.probability(func, dim, above=4, n_evaluations=20_000)
    assert abs(result.estimate - exact) <= 2 * result.error <= 0.03 * exact


def test_a_joint_default_gets_a_warning():
    def loss(y):
        return plane(y[:, 2:]) + 1e4 * (y[:, :2].min(axis=1) > 2.7)

    for seed in range(4):
        with pytest.warns(mq.AccuracyWarning, match="jumps far out|a few samples"):
            mq.expected_shortfall(loss, 6, q=0.99, n_evaluations=20_000, rng=seed)


def test_failures_on_the_axes_do_not_end_the_search():
    def loss(y):
        return np.where(np.abs(y[:, 1]) > 5.2, np.nan, y[:, 0])

    result = mq.expected_shortfall(loss, 2, q=0.99, n_evaluations=9000)
    assert abs(result.estimate - shortfall(0, 0, 0.99)) <= 2 * result.error


def test_outputs_with_the_same_highest_point_are_each_warned_of():
    def losses(y):
        net = plane(y[:, 2:]) + 1e4 * (y[:, :2].min(axis=1) > 2.7)
        return {"gross": 2 * net, "net": net}

    for seed in range(4):
        with pytest.warns(mq.AccuracyWarning, match="'gross'.*The same holds for 1 more"):
            mq.expected_shortfall(losses, 6, q=0.99, n_evaluations=20_000, rng=seed)
