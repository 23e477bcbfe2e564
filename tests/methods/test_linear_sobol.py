"""Linearly scrambled Sobol' points, and the median of either scrambling."""

import numpy as np
import pytest
from scipy import stats

import medqmc_dask as mq
from medqmc_dask.methods import Sobol
from tests.methods.helpers import integrate, points_of
from tests.support import growth, growth_mean

LINEAR, MEDIAN = Sobol(scramble="linear"), Sobol(scramble="linear", median=True)


def test_the_points_are_a_net_however_they_are_cut():
    u = points_of(LINEAR, 2, 256, density=stats.uniform())
    for digits in range(9):
        boxes = np.floor(u * [2**digits, 2 ** (8 - digits)])
        assert len(np.unique(boxes, axis=0)) == 256
    cut = points_of(LINEAR, 2, 256, density=stats.uniform(), batch_size=37)
    np.testing.assert_array_equal(cut[-256:], u)
    np.testing.assert_allclose(points_of(LINEAR, 2, 256), stats.norm.ppf(u), atol=1e-13)


def test_the_variance_is_that_of_a_stratified_sample():
    options = {"n_points": 4, "n_estimates": 10_000, "density": stats.uniform()}
    r = integrate(lambda y: y[:, 0], 1, method=LINEAR, **options)
    assert r.estimates.var() == pytest.approx(1 / 12 / 4**3, rel=0.1)
    assert abs(r.estimate - 0.5) < 4 * r.estimates.std() / 100


def test_the_median_converges_faster_than_any_mean_on_a_smooth_function():
    methods = {"median": MEDIAN, "mean": LINEAR, "nested": Sobol(median=True)}
    sizes, func = 2 ** np.arange(5, 13), lambda y: y[:, 0] * np.exp(y[:, 0])
    study = {"n_points": sizes, "methods": methods, "density": stats.uniform(), "rng": 1}
    errors = abs(mq.run_study(func, 1, replicates=200, **study)["estimate"] - 1)
    typical = errors.median("replicate").sel({"method": "median"})
    assert np.polyfit(np.log(sizes), np.log(typical), 1)[0] < -3
    median, mean, nested = errors.mean("replicate").sel(N=4096).values
    assert median < min(mean, nested) / 1000


@pytest.mark.parametrize("method", [LINEAR, MEDIAN, Sobol(median=True)])
def test_the_bars_hold_although_the_errors_are_heavy_tailed(method):
    options = {"n_points": 1024, "method": method, "density": stats.uniform()}
    runs = [integrate(lambda y: np.exp(y.sum(axis=1)), 2, rng=i, **options) for i in range(100)]
    assert sum(abs(r.estimate - (np.e - 1) ** 2) <= r.error for r in runs) >= 92


@pytest.mark.parametrize("method", [MEDIAN, Sobol(median=True)])
def test_the_median_takes_an_odd_count(method):
    r = integrate(growth, 2, n_evaluations=12 * 1024, method=method)
    assert (r.n_points, len(r.estimates)) == (512, 23)
    assert r.estimate == np.median(r.estimates) == pytest.approx(growth_mean(2), rel=0.01)
    for size in ({"n_points": 64}, {"n_evaluations": 640}):
        with pytest.raises(mq.InputError, match="must be odd"):
            integrate(growth, 2, n_estimates=10, method=method, **size)


def test_defaults_are_left_out_and_bad_options_are_refused():
    assert Sobol(scramble="nested", median=False).settings() == {"name": "sobol"}
    for options in ({"scramble": False}, {"scramble": "owen"}, {"median": "yes"}):
        with pytest.raises(mq.InputError, match=f"{next(iter(options))} must be"):
            Sobol(**options)
