import json
import math
import warnings

import dask
import numpy as np
import pytest
import xarray as xr
from hypothesis import given
from hypothesis import strategies as st
from scipy import stats

import medqmc_dask as mq
from tests.support import Counted, growth, growth_mean

METHODS = ["median", "mc", "sobol", "auto"]


@pytest.mark.parametrize("method", METHODS)
def test_a_known_mean(method):
    r = mq.integrate(growth, 10, n_points=4096, method=method, confidence=0.999, rng=1)
    assert abs(r.estimate - growth_mean(10)) < r.error < 0.1
    assert (type(r.estimate), type(r.error), r.estimates.shape) == (float, float, (11,))
    assert r.status == "complete"


@pytest.mark.parametrize(("method", "combine"), [("median", np.median), ("mc", np.mean)])
def test_the_estimate_combines_k_rules_of_n_points(method, combine):
    func = Counted()
    r = mq.integrate(func, 3, n_points=1000, n_estimates=5, method=method, rng=1)
    assert r.estimate == pytest.approx(combine(r.estimates), rel=1e-15)
    assert r.n_evaluations == 5000 == func.points - 7


def test_several_outputs_are_those_of_single_runs():
    def both(y):
        return np.stack([np.exp(y[:, 0]), y[:, 1] ** 2], axis=1)

    both.dim, both.outputs = 2, ["growth", "square"]
    options = {"n_points": 509, "method": "median", "rng": 1}
    r = mq.integrate(both, **options)
    assert r.estimates.shape == (11, 2)
    assert r.estimate[1] == mq.integrate(lambda y: y[:, 1] ** 2, 2, **options).estimate
    assert r.to_dataset()["estimate"].sel(output="square").item() == r.estimate[1]
    assert "square: " in repr(r)


@pytest.mark.parametrize("method", METHODS)
def test_one_density_for_each_coordinate(method):
    densities = [stats.expon(scale=2), stats.uniform(1, 2), stats.Normal(mu=3), stats.t(7, 4)]
    r = mq.integrate(lambda y: y, 4, n_points=4096, density=densities, method=method, rng=1)
    np.testing.assert_allclose(r.estimate, [2, 2, 3, 4], atol=0.04)


def test_point_by_point_equals_vectorized():
    options = {"n_points": 101, "method": "median", "batch_size": 32, "rng": 1}
    one = mq.integrate(lambda y: [y[0] * y[1], math.fabs(y[0])], 2, vectorized=False, **options)
    many = mq.integrate(lambda y: np.c_[y[:, 0] * y[:, 1], abs(y[:, 0])], 2, **options)
    np.testing.assert_array_equal(one.estimates, many.estimates)


@given(st.sampled_from(METHODS), st.integers(2, 300), st.integers(1, 700))
def test_the_batch_size_is_a_limit_and_changes_only_rounding(method, n_points, batch_size):
    def func(y):
        assert len(y) <= batch_size
        assert y.dtype == np.float64
        return growth(y)

    options = {"n_points": n_points, "n_estimates": 3, "method": method, "rng": 1}
    with warnings.catch_warnings(action="ignore", category=mq.AccuracyWarning):
        cut = mq.integrate(func, 3, batch_size=batch_size, **options)
        whole = mq.integrate(growth, 3, **options)
    np.testing.assert_allclose(cut.estimates, whole.estimates, rtol=1e-12)


@pytest.mark.parametrize("method", METHODS)
def test_the_integrand_may_keep_change_or_return_its_argument(method):
    kept = []

    def unruly(y):
        y[:, 0] = np.exp(y[:, 0])
        y[:, 1:] = np.nan
        kept.append((y, y.copy()))
        return y[:, 0]

    options = {"n_points": 1021, "batch_size": 256, "method": method, "rng": 1}
    expected = mq.integrate(lambda y: np.exp(y[:, 0]), 2, **options)
    np.testing.assert_array_equal(mq.integrate(unruly, 2, **options).estimates, expected.estimates)
    assert all(np.array_equal(view, copy, equal_nan=True) for view, copy in kept)


@pytest.mark.parametrize("method", METHODS)
def test_a_graph_computes_nothing_until_asked_and_then_the_same(method):
    func, options = Counted(), {"n_points": 20_011, "method": method, "rng": 1}
    graph = mq.integrate(func, 5, compute=False, **options)
    assert dask.is_dask_collection(graph)
    assert func.points == 0
    lazy, eager = graph.compute(), mq.integrate(growth, 5, **options)
    np.testing.assert_array_equal(lazy.estimates, eager.estimates)
    assert (lazy.error, lazy.n_evaluations) == (eager.error, eager.n_evaluations)


def test_the_recorded_seed_repeats_the_run():
    first = mq.integrate(growth, 3, n_points=257)
    assert mq.integrate(growth, 3, n_points=257, rng=first.seed).estimate == first.estimate
    assert mq.integrate(growth, 3, n_points=257).estimate != first.estimate


def test_rng_follows_spec_7():
    def estimate(rng):
        return mq.integrate(growth, 3, n_points=257, method="mc", rng=rng).estimate

    same = [5, np.int64(5), np.random.default_rng(5), np.random.SeedSequence(5)]
    assert len({estimate(rng) for rng in same}) == 1
    others = [5, [5, 6], *np.random.SeedSequence(5).spawn(2), np.random.Philox(5)]
    assert len({estimate(rng) for rng in others}) == len(others)


def test_an_exception_keeps_its_traceback():
    def fragile(y):
        if len(y) > 100:
            raise ZeroDivisionError("deep inside")
        return y[:, 0]

    with pytest.raises(ZeroDivisionError, match="deep inside") as caught:
        mq.integrate(fragile, 2, n_points=10**6, method="median")
    assert caught.traceback[-1].name == "fragile"


@pytest.mark.parametrize("method", METHODS)
@pytest.mark.parametrize("bad", [np.nan, np.inf])
def test_one_bad_value_is_reported_with_its_point(method, bad):
    with pytest.raises(mq.IntegrandError, match=rf"returned {bad} at y = \[") as caught:
        mq.integrate(
            lambda y: np.where(y[:, 1] > 3.3, bad, y[:, 1]), 2, n_points=2003, method=method, rng=1
        )
    assert caught.value.point[1] > 3.3


def test_a_result_goes_to_json_and_to_zarr(store):
    r = mq.integrate(growth, 2, n_points=257, n_estimates=1, method="median", rng=2**100)
    record = json.loads(json.dumps(r.to_dict(), allow_nan=False))
    assert (record["estimate"], record["error"], record["seed"]) == (r.estimate, None, str(2**100))
    r.to_dataset().to_zarr(store, zarr_format=2)
    assert xr.open_zarr(store)["estimate"].values.item() == r.estimate
