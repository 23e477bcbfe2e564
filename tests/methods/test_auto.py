"""What a user of "auto" gets at a fixed size, on integrands whose integral lies near the middle."""

import math

import numpy as np
import pytest
from scipy import special, stats
from threadpoolctl import threadpool_limits

import medqmc_dask as mq
from medqmc_dask._points.transforms import PLAIN_REACH
from tests.integrands import CLASSIC, SUITE, Case, exponential
from tests.methods.helpers import calls_of, integrate, mae, run

GROWTH = exponential("growth", "", np.array([0.5, 0.1, 1.0]))


def sobol_mae(case, budget):
    return mae(case, 16, method="sobol", n_points=budget, n_estimates=1)


@pytest.mark.parametrize("name", CLASSIC)
def test_every_known_value_is_found(name):
    case = SUITE[name]
    r = run(case, n_points=2048, confidence=0.999)
    assert np.all(abs(r.estimate - case.exact) <= r.error + case.uncertainty * abs(case.exact))
    assert np.all(r.error < 0.05 * abs(case.exact))


@pytest.mark.parametrize(
    ("name", "budget", "gain"),
    [
        ("exp-100", 2**15, 100),  # A rotation, and wider tails.
        ("product-last", 2**15, 3),  # The ranking.
        ("half-space", 2**15, 1.5),  # A rotation without gradients.
        ("borehole", 2**9, 3),  # A polynomial.
        ("asian-252", 2**10, 2),  # The components of a walk.
    ],
)
@pytest.mark.thorough(sample=2)
def test_it_beats_one_run_of_sobol_points(name, budget, gain):
    case = SUITE[name]
    assert gain * mae(case, n_evaluations=budget) < sobol_mae(case, budget)


@pytest.mark.parametrize("dim", [12, 600])
def test_the_coordinates_that_matter_are_found_in_any_order(dim):
    def func(y):
        return np.cos(2 * y[:, 9]) + np.abs(y[:, -1]) / 2 + y[:, 2] ** 2 / 100

    r = integrate(func, dim, n_evaluations=2**17, density=stats.laplace())
    assert set(r.choices["leading"][:2]) == {9, dim - 1}
    assert abs(r.estimate - (1 / 5 + 1 / 2 + 2 / 100)) <= r.error < 1e-3


@pytest.mark.parametrize(
    ("n_points", "k"),
    [(2, 1), (3, 2), (257, 11), (750, 11), (128, 64), (17, 50), (9000, 1), (5000, 2)],
)
@pytest.mark.parametrize("dim", [1, 3])
def test_every_evaluation_is_counted_and_within_the_budget(n_points, k, dim):
    options = {"n_points": n_points, "n_estimates": k, "batch_size": 100}
    r, calls = calls_of(lambda y: np.exp(y.mean(axis=1) / 2), dim, **options)
    assert 0.95 * k * n_points <= r.n_evaluations == sum(map(len, calls)) <= k * n_points
    assert max(map(len, calls)) <= 100
    assert r.estimates.shape == (k,)
    assert r.estimate == pytest.approx(r.estimates.mean(), rel=1e-14)


def test_no_point_of_the_pilot_is_used_again():
    _, calls = calls_of(GROWTH.func, 3, n_points=1024, batch_size=2**14)
    assert len(calls[-1]) > 8000
    assert not np.isin(calls[-1][:, 0], np.concatenate(calls[:-1])[:, 0]).any()


KINK = Case(
    "kink", "", 2, lambda y: np.exp(y).max(axis=1), 2 * math.e**0.5 * special.ndtr(0.5**0.5)
)
EVENT = Case("event", "", 3, lambda y: y.sum(axis=1) > 4 * 3**0.5, special.ndtr(-4))


@pytest.mark.filterwarnings("ignore::medqmc_dask.AccuracyWarning")
@pytest.mark.parametrize("case", [KINK, SUITE["piston"], EVENT], ids=lambda case: case.name)
@pytest.mark.thorough(sample=3)
def test_the_estimate_is_unbiased(case):
    errors = [run(case, n_evaluations=1000, rng=seed).estimate - case.exact for seed in range(150)]
    assert abs(np.mean(errors)) < 3 * stats.sem(errors)


@pytest.mark.parametrize("name", ["basket", "logistic-10", "four-branch"])
def test_the_bits_do_not_depend_on_threads_or_on_what_func_does_with_its_points(name):
    case, kept = SUITE[name], []

    def careless(y):
        values = case.func(y)
        kept.append(y)
        y[:] = np.nan
        return values

    expected = run(case, n_points=2048)
    with threadpool_limits(2), np.errstate(all="raise"):
        r = integrate(careless, case.dim, n_points=2048, scheduler="threads")
    assert (r.estimates.tolist(), r.choices) == (expected.estimates.tolist(), expected.choices)
    assert all(np.isnan(y).all() for y in kept)


def test_a_function_of_one_point():
    r = integrate(lambda y: math.exp(y[0] + y[1]), 2, n_points=750, vectorized=False)
    assert abs(r.estimate - math.e) <= r.error < 1e-2


def test_a_nan_among_plain_points_is_reported_with_its_point():
    with pytest.raises(mq.IntegrandError, match="nan") as caught:
        integrate(lambda y: np.where(y[:, 1] > 2, np.nan, y[:, 0]), 2, n_points=2048)
    assert caught.value.point[1] > 2


def refusing(y):
    if y.max() > 6:
        raise ValueError("outside the table")
    return np.exp(y[:, 0])


@pytest.mark.parametrize(
    ("func", "density", "exact"),
    [
        (refusing, None, math.e**0.5),
        (lambda y: np.exp(y[:, 0]) + 0 * np.exp(120 * y[:, 0]), None, math.e**0.5),
        (lambda y: -np.log1p(-special.ndtr(y.sum(axis=1) / 2**0.5)), None, 1),
        (lambda y: np.log(y[:, 0] - 1), stats.uniform(1, 1), -1),
    ],
    ids=["raises", "overflows", "copula", "singular"],
)
def test_func_may_fail_far_out(func, density, exact):
    for seed in range(5):
        r = integrate(func, 2, n_points=4096, density=density, rng=seed, confidence=0.999)
        assert abs(r.estimate - exact) <= r.error < 1e-2


def test_a_failure_that_does_not_come_again_is_still_raised():
    calls = iter(range(1000))

    def flaky(y):
        if next(calls) == 5:
            raise OSError("the disk is full")
        return GROWTH.func(y)

    with pytest.raises(OSError, match="the disk is full"):
        integrate(flaky, 3, n_points=2048)


def test_wider_tails_stay_within_the_reach_of_plain_sampling():
    _, calls = calls_of(lambda y: np.exp(y.sum(axis=1) / 2), 2, n_points=8192)
    assert 6 < abs(np.concatenate(calls)).max() <= PLAIN_REACH
    assert pytest.approx(-special.ndtri(2.0**-53), rel=1e-15) == PLAIN_REACH


@pytest.mark.parametrize("scale", [2.0**-900, 2.0**900])
def test_the_scale_of_func_does_not_matter(scale):
    r = integrate(lambda y: scale * GROWTH.func(y), 3, n_points=2048)
    assert abs(r.estimate / scale - GROWTH.exact) <= r.error / scale
    assert r.error / scale < 3 * run(GROWTH, n_points=2048).error


def test_a_constant_output_stays_exact_beside_a_growing_one():
    r = integrate(lambda y: np.c_[GROWTH.func(y), np.full(len(y), 0.1)], 3, n_points=2048)
    assert abs(r.estimate[0] - GROWTH.exact) <= r.error[0] < 1e-4
    assert abs(r.estimate[1] - 0.1) <= r.error[1] < 1e-15


def test_a_large_output_does_not_drown_a_small_one():
    r = integrate(lambda y: np.c_[1e9 * np.exp(y[:, 0]), np.exp(y[:, 5])], 8, n_points=4096)
    assert set(r.choices["leading"][:2]) == {0, 5}
    assert (r.error < 1e-4 * r.estimate).all()


def test_more_coordinates_than_the_pilot_has_evaluations():
    r = integrate(lambda y: np.exp(y[:, -1] / 2), 5000, n_points=750, confidence=0.999)
    assert min(r.choices["leading"]) > 4900
    assert abs(r.estimate - math.exp(1 / 8)) <= r.error < 5e-3
