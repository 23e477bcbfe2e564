"""The median on a box, and the bias that the box leaves."""

import warnings

import numpy as np
import pytest
from scipy import stats

import medqmc_dask as mq
from medqmc_dask.methods import Median
from tests.methods.helpers import integrate, points_of
from tests.support import growth, growth_mean


def outcome(func, dim, **options):
    """The result, and the text of its warnings."""
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always", mq.AccuracyWarning)
        return integrate(func, dim, **options), " ".join(str(each.message) for each in caught)


@pytest.mark.parametrize("options", [{}, {"tent": True}, {"screen": True}])
@pytest.mark.parametrize("density", [None, stats.gamma(3)])
def test_the_leading_scores_are_spread_over_the_box_and_weighted(options, density):
    u = points_of(Median(**options), 3, 61, density=stats.uniform())
    method, b = Median(truncate=[5, 3], **options), np.array([5, 3])
    scores = np.column_stack([b * (2 * u[:, :2] - 1), stats.norm.ppf(u[:, 2])])
    y = density.ppf(stats.norm.cdf(scores)) if density else scores
    np.testing.assert_allclose(points_of(method, 3, 61, density=density), y, rtol=1e-8)
    weights = (2 * b * stats.norm.pdf(scores[:, :2])).prod(axis=1)
    r = integrate(
        lambda y: y[:, 0] ** 2, 3, n_points=61, n_estimates=1, method=method, density=density
    )
    assert r.estimate == pytest.approx((y[:, 0] ** 2 * weights).mean(), rel=1e-8)


@pytest.mark.parametrize("log", [False, True])
def test_it_finds_the_integral_over_the_box_and_the_bar_holds_the_rest(log):
    func = (lambda y: 3 * y[:, 0] - 900) if log else (lambda y: np.exp(3 * y[:, 0]))
    r = integrate(func, 2, n_points=4093, method=Median(truncate=[6]), log=log)
    share = stats.norm.cdf(3) - stats.norm.cdf(-9)
    whole, inside = (4.5 - 900 + np.log([1, share])) if log else np.exp(4.5) * np.array([1, share])
    assert abs(r.estimate - inside) < (whole - inside) / 100
    assert whole - inside < r.error < 5 * (whole - inside)


def test_it_is_far_better_than_the_plain_median_in_two_dimensions():
    r = integrate(growth, 2, rtol=1e-8, method=Median(truncate=8))
    assert r.status == "converged"
    assert r.estimate == pytest.approx(growth_mean(2), rel=1e-8)
    assert r.n_evaluations < 10**6


def test_other_coordinates_may_be_widened():
    r = integrate(growth, 2, n_points=4093, method=Median(truncate=[7], widen=[1, 2]))
    assert abs(r.estimate - growth_mean(2)) < r.error < 1e-5


BIASED = {
    "small box": (growth, [2.0], growth_mean(2)),
    "exp(3y)": (lambda y: np.exp(3 * y[:, 0]), 6, np.exp(4.5)),
    "exp(-7y)": (lambda y: np.exp(-7 * y[:, 1]), 6, np.exp(24.5)),
    "exp(0.45y²)": (lambda y: np.exp(0.45 * y[:, 0] ** 2), [6], 10**0.5),
    "constant": (lambda y: np.ones(len(y)), [4.5], 1),
    "step outside": (lambda y: 1 + 1e3 * (y[:, 0] > 3.2), [3], 1 + 1e3 * stats.norm.sf(3.2)),
    "zero inside": (lambda y: 1.0 * (y[:, 0] > 6.5), [6], stats.norm.sf(6.5)),
}


@pytest.mark.parametrize("aim", [{"n_points": 1021}, {"rtol": 1e-6, "max_evaluations": 10**5}])
@pytest.mark.parametrize("name", BIASED)
def test_the_bias_is_covered_or_warned_of(name, aim):
    func, truncate, exact = BIASED[name]
    for seed in range(5):
        r, warning = outcome(func, 2, method=Median(truncate=truncate), rng=seed, **aim)
        assert abs(r.estimate - exact) <= r.error or "Don't trust" in warning
        assert r.status != "converged"


def test_a_tolerance_looks_outside_the_box():
    exact = 1 + 1e9 * stats.norm.sf(6.2)
    aim = {"rtol": 1e-4, "max_evaluations": 10**5, "method": Median(truncate=[6])}
    for seed in range(5):
        r, warning = outcome(lambda y: 1 + 1e9 * (y[:, 0] > 6.2), 1, rng=seed, **aim)
        assert r.status == "not_converged"
        assert r.error > (exact - r.estimate) / 10
        assert "not met" in warning


@pytest.mark.parametrize(("n_points", "outputs"), [(5, 1), (1021, 33)])
def test_a_bias_that_cannot_be_estimated_is_warned_of(n_points, outputs):
    with pytest.warns(mq.AccuracyWarning, match="can't be estimated"):
        integrate(
            lambda y: y ** np.full(outputs, 2), 1, n_points=n_points, method=Median(truncate=6)
        )


@pytest.mark.parametrize(
    ("options", "dim", "density", "words"),
    [
        *(
            ({"truncate": b}, 2, None, "half-width")
            for b in (0, [], True, "6", np.nan, [6, np.inf])
        ),
        ({"truncate": [6, 6, 6]}, 2, None, "has 3 entries"),
        ({"truncate": 6}, 12, None, "weight of zero"),
        ({"truncate": [6] * 11, "widen": [1] * 11 + [3]}, 12, None, "weight of zero"),
        ({"truncate": [6], "widen": 1.5}, 2, None, "both apply to coordinate 0"),
        ({"truncate": 9}, 2, stats.expon(), "at most 8.2"),
    ],
)
def test_bad_boxes_are_refused(options, dim, density, words):
    with pytest.raises(mq.InputError, match=words):
        integrate(growth, dim, n_points=31, method=Median(**options), density=density)


def test_the_bits_are_the_same_in_other_processes_and_from_a_store(store):
    run = {"rtol": 1e-4, "method": Median(truncate=[6, 6]), "batch_size": 100, "store": store}
    here = integrate(growth, 2, **run)
    again = integrate(growth, 2, **run)
    there = integrate(growth, 2, **run | {"store": None, "scheduler": "processes"})
    assert len({(r.estimate, r.error) for r in (here, again, there)}) == 1
    assert here.to_dict()["method_options"] == {"truncate": [6, 6]}
