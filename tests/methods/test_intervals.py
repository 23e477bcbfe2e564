import numpy as np
import pytest
from scipy import special, stats

import medqmc_dask as mq
from medqmc_dask._sampling.intervals import weighted_mean
from medqmc_dask._sampling.sums import Summary
from medqmc_dask.methods._base import Plan
from medqmc_dask.methods._lookup import as_method
from tests.integrands import SUITE, Case
from tests.methods.helpers import integrate, run

METHODS = ["auto", "median", "sobol", "mc"]


def covered(case, runs, **options):
    results = [run(case, rng=seed, **options) for seed in range(runs)]
    return np.mean([abs(r.estimate - case.exact) <= r.error for r in results])


@pytest.mark.parametrize("method", ["median", "mc"])
@pytest.mark.parametrize("k", [3, 5, 11, 41])
@pytest.mark.parametrize("confidence", [0.8, 0.95, 0.99])
def test_normal_estimates_are_covered_with_little_to_spare(method, k, confidence):
    estimates = np.random.default_rng(0).normal(size=(k, 20_000))  # Each output is one run.
    ones, plan = np.ones_like(estimates), Plan((100,) * k)
    sample, method = Summary(plan.sizes, estimates, ones, -9 * ones, 9 * ones), as_method(method)
    errors = abs(method.combine(estimates, plan))
    widths = method.half_width(sample, plan, confidence)
    assert np.mean(errors <= widths) >= confidence
    assert np.mean(errors <= widths / 1.6) < confidence


@pytest.mark.parametrize("method", METHODS)
@pytest.mark.parametrize("name", ["exp-1", "maximum", "step"])
@pytest.mark.thorough(sample=5)
def test_the_bar_covers(method, name):
    """With a true rate of 95%, fewer than 88 of 100 would be a chance of 1 in 700."""
    assert covered(SUITE[name], 100, method=method, n_points=761) >= 0.88


def test_the_bar_of_the_median_allows_for_its_bias_at_the_papers_k():
    k = mq.choose_n_estimates(1021, r=None)
    assert covered(SUITE["exp-1"], 100, method="median", n_points=1021, n_estimates=k) >= 0.88


@pytest.mark.parametrize("method", ["median", "sobol"])
def test_estimates_that_tie_on_a_step_still_get_a_bar(method):
    p = 100.02 / (256 if method == "sobol" else 251)  # Nearly every rule counts 100 points.
    case = Case("step", "", 1, lambda y: y[:, 0] < special.ndtri(p), p)
    r = run(case, method=method, n_points=256 if method == "sobol" else 251)
    assert np.median(r.estimates) == pytest.approx(p * 100 / 100.02)
    assert abs(r.estimate - p) <= r.error < 1 / 250


def test_a_step_beside_a_smooth_term_is_covered_wherever_it_falls():
    """The rows of "auto" tie for some thresholds."""
    for threshold in np.linspace(0.2, 0.8, 60):
        r = integrate(
            lambda u, t=threshold: (u[:, 0] > t) + u[:, 1], 2, n_points=128, density=stats.uniform()
        )
        assert abs(r.estimate - (1.5 - threshold)) <= 1.5 * r.error < 0.02


def test_estimates_that_tie_at_rounding_level_keep_a_tight_bar():
    r = integrate(lambda y: 1 + y[:, 0], 1, n_points=256, method=mq.methods.Median(tent=True))
    assert abs(r.estimate - 1) <= r.error < 1e-14


@pytest.mark.parametrize("method", METHODS)
@pytest.mark.parametrize("scale", [2.0**-900, 2.0**900])
def test_the_bar_scales_with_func(method, scale):
    plain, scaled = (
        integrate(lambda y, c=c: c * np.exp(y[:, 0]), 2, n_points=127, method=method)
        for c in (1, scale)
    )
    assert scaled.error / scale == pytest.approx(plain.error, rel=1e-12)


def test_larger_rules_weigh_more():
    assert weighted_mean(np.array([[1.0], [6.0]]), (200, 100)) == pytest.approx(2)


@pytest.mark.parametrize("method", METHODS)
def test_samples_that_are_all_zero_give_a_warning_and_the_rule_of_three(method):
    with pytest.warns(mq.AccuracyWarning, match="every sample was zero"):
        r = integrate(lambda y: y[:, 0] > 9, 2, n_points=512, method=method)
    assert r.estimate == 0
    assert 0.99 < r.error * r.n_evaluations / 3 < (1.01 if method != "auto" else 3)  # Its pilot.


@pytest.mark.parametrize("method", [method for method in METHODS if method != "auto"])
@pytest.mark.parametrize("func", [lambda y: y[:, 0] > 3.1, lambda y: -np.exp(5 * y[:, 0])])
def test_a_sum_that_a_few_samples_carry_gives_a_warning(method, func):
    with pytest.warns(mq.AccuracyWarning, match="a few samples carry the sum"):
        integrate(func, 2, n_points=512, method=method)


def test_the_bar_of_the_median_allows_for_growth_in_both_tails():
    square = Case("square", "", 1, lambda y: y[:, 0] ** 2, 1.0)
    assert covered(square, 800, method="median", n_points=251) >= 0.92


@pytest.mark.parametrize("k", [11, 41])
def test_the_bar_of_the_median_allows_for_fast_growth_in_both_tails(k):
    fast = Case("fast", "", 1, lambda y: np.exp(y[:, 0] ** 2 / 7), (7 / 5) ** 0.5)
    assert covered(fast, 600, method="median", n_points=251, n_estimates=k) >= 0.92


@pytest.mark.parametrize("kind", ["cauchy", "outliers", "uniform"])
def test_the_bar_of_the_median_holds_whatever_the_tails(kind):
    rng, shape = np.random.default_rng(0), (11, 20_000)
    estimates = {
        "cauchy": rng.standard_cauchy(shape),
        "outliers": rng.normal(size=shape) * rng.choice([1, 100], shape, p=[0.95, 0.05]),
        "uniform": rng.uniform(-1, 1, shape),
    }[kind]
    ones, plan = np.ones(shape), Plan((100,) * 11)
    sample = Summary(plan.sizes, estimates, ones, -9 * ones, 9 * ones)
    errors = abs(np.median(estimates, axis=0))
    widths = as_method("median").half_width(sample, plan, 0.95)
    assert np.mean(errors <= widths) >= 0.95


def test_one_small_rule_hardly_widens_the_bar_of_tied_estimates():
    sizes, ones = (8192,) * 10 + (1024,), np.ones((11, 1))
    sample = Summary(sizes, ones / 4, ones / 4, 0 * ones, ones)
    assert 0.25 / 8192 < as_method("mc").half_width(sample, Plan(sizes), 0.95) < 0.3 / 8192


@pytest.mark.parametrize("sign", [1, -1])
def test_an_offset_does_not_hide_that_few_samples_differ(sign):
    with pytest.warns(mq.AccuracyWarning, match="a few samples carry the sum"):
        integrate(lambda y: 100 + sign * (y[:, 0] > 3.1), 2, n_points=512, method="sobol")


def test_equal_counts_in_rules_of_different_sizes_still_get_a_bar():
    sizes, ones = (1000, 1000, 990, 990, 980), np.ones((5, 1))
    estimates = 20 / np.array(sizes)[:, None]
    sample = Summary(sizes, estimates, estimates, 0 * ones, ones)
    assert as_method("mc").half_width(sample, Plan(sizes), 0.95) > 0.5 / 1000
