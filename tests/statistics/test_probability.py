import numpy as np
import pytest
from scipy import special, stats

import medqmc_dask as mq
from tests.integrands import MARGINS

ndtr = special.ndtr


def assert_holds(result, exact, within):
    """Twice the bar holds the truth, and the bar itself is at most this share of it."""
    assert np.all(np.abs(result.estimate - exact) <= 2 * result.error)
    assert np.all(result.error <= within * exact)


def plane(y):
    return y.sum(axis=1) / np.sqrt(y.shape[1])


@pytest.mark.parametrize("case", MARGINS.values(), ids=MARGINS)
def test_reliability_problems(case):
    result = mq.probability(case.func, case.dim, density=case.density, n_evaluations=20_000)
    assert_holds(result, case.exact, 0.15)


HARD = {
    "two sides": (60, lambda y: 4.8 - abs(plane(y)), 2 * ndtr(-4.8)),
    "a steep branch that the origin doesn't show": (
        50,
        lambda y: np.minimum(5 - plane(y[:, :25]), 1e3 * (4.5 - plane(y[:, 25:]))),
        1 - ndtr(5) * ndtr(4.5),
    ),
    "forty inputs that each fail alone": (40, lambda y: 4.5 - y.max(axis=1), 1 - ndtr(4.5) ** 40),
    "outside a sphere": (100, lambda y: 175 - (y * y).sum(axis=1), stats.chi2.sf(175, 100)),
    "inside a sphere": (30, lambda y: (y * y).sum(axis=1) - 8, stats.chi2.cdf(8, 30)),
    "a small disc": (
        2,
        lambda y: ((y - [3, 2]) ** 2).sum(axis=1) - 0.25,
        stats.ncx2.cdf(0.25, 2, 13),
    ),
    "a staircase": (10, lambda y: 14.5 - np.floor(y.sum(axis=1)), ndtr(-15 / 10**0.5)),
    "an indicator": (10, lambda y: 0.5 - (plane(y) > 4), ndtr(-4)),
    "one in a billion billion": (5, lambda y: 9 - plane(y), ndtr(-9)),
    "0/0 at the origin": (3, lambda y: 4 - plane(y) ** 3 / plane(y) ** 2, ndtr(-4)),
    "a huge scale": (5, lambda y: 1e200 * (4 - plane(y)), ndtr(-4)),
    "a tiny scale": (5, lambda y: 1e-200 * (4 - plane(y)), ndtr(-4)),
}


@pytest.mark.parametrize(("dim", "margin", "exact"), HARD.values(), ids=HARD)
def test_margins_on_which_one_design_point_fails(dim, margin, exact):
    assert_holds(mq.probability(margin, dim, n_evaluations=20_000), exact, 0.15)


def test_it_counts_the_regions_of_a_series_system():
    case = MARGINS["series-20"]
    result = mq.probability(case.func, case.dim, n_evaluations=20_000)
    assert 4 <= result.choices["regions"] <= 6
    assert result.choices["drift"] == pytest.approx(4.3, abs=0.4)


def test_the_bars_cover():
    case = MARGINS["four-branch"]
    runs = [mq.probability(case.func, 2, n_evaluations=4000, rng=seed) for seed in range(40)]
    assert sum(abs(run.estimate - case.exact) <= run.error for run in runs) >= 36


def test_the_bars_of_a_tolerance_cover():
    """Its lattices are even, and in few dimensions their rows can share an error."""
    case = MARGINS["r-s"]
    runs = [mq.probability(case.func, density=case.density, rtol=0.02, rng=s) for s in range(40)]
    misses = np.array([abs(run.estimate - case.exact) / run.error for run in runs])
    assert (misses <= 1).sum() >= 37


def test_a_nearly_linear_margin_needs_few_evaluations():
    assert_holds(mq.probability(lambda y: 3 - plane(y), 30, n_evaluations=1000), ndtr(-3), 0.25)


def test_a_margin_with_noise_of_its_own():
    def margin(y):
        return 4 - plane(y) + 0.3 * np.sin(1e7 * y[:, 0])

    exact = ndtr(-4 - 0.3 * np.sin(np.linspace(0, 2 * np.pi, 100, endpoint=False))).mean()
    assert_holds(mq.probability(margin, 20, n_evaluations=20_000), exact, 0.1)


def test_a_barrier_on_a_long_path():
    motion = mq.inputs.BrownianMotion(np.arange(1, 501) / 500)
    result = mq.probability(
        lambda w: w.mean(axis=1), density=motion, above=2.5, n_evaluations=20_000
    )
    variance = np.minimum.outer(motion.times, motion.times).mean()
    assert_holds(result, ndtr(-2.5 / variance**0.5), 0.05)


def test_discrete_inputs():
    options = {"density": stats.poisson(2), "above": 30, "n_evaluations": 20_000}
    result = mq.probability(lambda y: y.sum(axis=1), 5, **options)
    assert_holds(result, stats.poisson.sf(30, 10), 0.15)


def test_a_rare_count_of_many_coins_gets_a_warning():
    """Gaussians suit such inputs badly, so the weights are uneven."""
    options = {"density": stats.bernoulli(0.1), "above": 12, "n_evaluations": 20_000}
    with pytest.warns(mq.AccuracyWarning, match="a few samples carry the sum"):
        mq.probability(lambda y: y.sum(axis=1), 30, **options)


def test_above_and_below_and_a_near_certain_event():
    options = {"n_evaluations": 8000}
    assert_holds(mq.probability(plane, 4, above=4, **options), ndtr(-4), 0.05)
    assert_holds(mq.probability(plane, 4, below=-4, **options), ndtr(-4), 0.05)
    sure = mq.probability(plane, 4, below=5, **options)
    assert abs(1 - sure.estimate - ndtr(-5)) <= 2 * sure.error <= 0.1 * ndtr(-5)


def test_a_value_at_the_threshold_does_not_count():
    law, options = stats.poisson(3), {"density": stats.poisson(3), "n_evaluations": 20_000}
    for name, exact in (("below", law.cdf([0, 2, 11])), ("above", law.sf([1, 3, 12]))):
        result = mq.probability(lambda y: y[:, 0], 1, **{name: [1, 3, 12]}, **options)
        assert_holds(result, exact, 0.05)
        assert result.to_xarray()[name].values.tolist() == [1, 3, 12]


def test_a_tolerance():
    result = mq.probability(lambda y: 4 - plane(y) - 0.1 * y[:, 0] ** 2, 1, rtol=0.002)
    roots = np.roots([0.1, 1, -4])
    assert result.status == "converged"
    assert_holds(result, ndtr(-abs(roots)).sum(), 0.00201)


def test_an_event_that_never_happens_gets_a_warning_and_ends_a_tolerance():
    def margin(y):
        return 2 + np.sin(y[:, 0])

    with pytest.warns(mq.AccuracyWarning, match="no point was found"):
        result = mq.probability(margin, 2, n_evaluations=5000)
    assert result.estimate == 0 < result.error
    with pytest.warns(mq.AccuracyWarning) as caught:
        result = mq.probability(margin, 2, rtol=0.1)
    assert "would not help" in str(caught[0].message)
    assert (result.status, result.estimate) == ("not_converged", 0)
    assert result.n_evaluations < 4e6


def test_a_budget_too_small_for_all_regions_gets_a_warning():
    with pytest.warns(mq.AccuracyWarning):
        mq.probability(lambda y: 4.5 - y.max(axis=1), 100, n_evaluations=2000)


def test_a_model_that_fails_in_the_failure_region_gets_a_warning_and_a_wide_bar():
    def margin(y):
        return np.where(y[:, 0] > 4.3, np.nan, 4 - y[:, 0])

    with pytest.warns(mq.AccuracyWarning, match="fails in a part of the tails"):
        result = mq.probability(margin, 2, n_evaluations=10_000)
    assert abs(result.estimate - ndtr(-4)) <= result.error
    assert_holds(mq.probability(margin, 2, n_evaluations=10_000, on_failure=-1), ndtr(-4), 0.05)


def test_a_model_that_fails_far_from_the_failure_region_does_no_harm():
    def margin(y):
        if (y[:, 1] < -6.5).any():
            raise ValueError("no such beam")
        return 4 - y[:, 0]

    assert_holds(mq.probability(margin, 2, n_evaluations=10_000), ndtr(-4), 0.05)


def test_a_tail_beyond_the_reach_of_a_densitys_quantiles_gets_a_warning():
    with pytest.warns(mq.AccuracyWarning):
        mq.probability(lambda y: y[:, 0], 1, density=stats.expon(), above=35, n_evaluations=9000)


@pytest.mark.parametrize(
    ("options", "argument"),
    [
        ({"below": 0, "above": 1}, "below"),
        ({"below": np.nan}, "below"),
        ({"above": np.inf}, "above"),
        ({"above": "3"}, "above"),
        ({"above": True}, "above"),
        ({"below": []}, "below"),
        ({"below": [[1, 2], [3]]}, "below"),
        ({"below": np.arange(1001)}, "below"),
        ({"n_evaluations": 20}, "n_evaluations"),
    ],
)
def test_bad_input(options, argument):
    with pytest.raises(mq.InputError) as caught:
        mq.probability(plane, 2, **options)
    assert caught.value.argument == argument


@pytest.mark.parametrize("seed", range(3))
def test_the_search_is_not_drawn_to_omitted_failures(seed):
    """The model fails on 3% of its inputs, whatever its margin."""

    def margin(y):
        return np.where(y[:, 1] > 1.88, np.nan, 3.3 - y[:, 0])

    with pytest.warns(mq.AccuracyWarning, match="failed"):
        r = mq.probability(margin, 2, on_failure="omit", n_evaluations=20_000, rng=seed)
    assert r.n_failed < 0.1 * r.n_evaluations
    assert_holds(r, stats.norm.sf(3.3), 0.05)
