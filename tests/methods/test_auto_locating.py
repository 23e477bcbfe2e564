"""Integrals that lie in a small region: rare events, far strikes and likelihoods."""

import math

import numpy as np
import pytest
from scipy import special, stats
from scipy.special import ndtr

import medqmc_dask as mq
from tests.integrands import SUITE, TRAPS, Case
from tests.methods.helpers import integrate, run


def case(name, dim, func, exact, density=None, log=False):
    return Case(name, "", dim, func, exact, density, log=log)


def two_peaks(y):
    return np.exp(-8 * ((y - 1.5) ** 2).sum(axis=1)) + np.exp(-8 * ((y + 1.5) ** 2).sum(axis=1))


CASES = [
    *(SUITE[name] for name in ("four-branch", "r-s", "linear-100", "asian-otm", "logistic-10")),
    case("plane", 10, lambda y: y.sum(axis=1) > 5.2 * 10**0.5, ndtr(-5.2)),
    case("both-sides", 30, lambda y: abs(y.sum(axis=1)) > 4.5 * 30**0.5, 2 * ndtr(-4.5)),
    case("shell", 8, lambda y: (y * y).sum(axis=1) > 40, stats.chi2(8).sf(40)),
    case("corner", 5, lambda y: (y > 1.5).all(axis=1), ndtr(-1.5) ** 5),
    case("all-small", 20, lambda y: y.sum(axis=1) < 6, special.gammainc(20, 6), stats.expon()),
    case("two-peaks", 4, two_peaks, 2 * math.exp(-72 / 17) / 17**2),
    case("growth", 3, lambda y: np.exp(4 * y[:, 0]), math.exp(8)),
    case("past-the-reach", 1, lambda y: np.exp(12 * y[:, 0]), math.exp(72)),
]


@pytest.mark.parametrize("case", CASES, ids=lambda case: case.name)
def test_it_is_found(case):
    r = run(case, n_evaluations=2**16)
    assert r.error < 0.1 * case.exact
    assert abs(r.estimate - case.exact) <= 2 * r.error


@pytest.mark.parametrize("offset", [-1e5, 1e5])
def test_a_likelihood_past_the_range_of_a_double(offset):
    exact = offset - 30 * (200 * 0.49 / 401 + math.log(401) / 2)
    r = integrate(lambda y: offset - 200 * ((y - 0.7) ** 2).sum(axis=1), 30, log=True, atol=0.01)
    assert (r.status, r.n_evaluations < 10**4) == ("converged", True)
    assert abs(r.estimate - exact) <= 0.01


def test_an_ordinary_output_keeps_its_share_of_the_points_beside_a_rare_one():
    both = integrate(lambda y: np.c_[y[:, 0] > 4, np.tanh(y[:, 1]) + 1], 2, n_points=8192)
    assert (abs(both.estimate - [ndtr(-4), 1]) <= both.error).all()
    assert (both.error < [0.1 * ndtr(-4), 0.01]).all()


@pytest.mark.parametrize("name", TRAPS)
def test_no_trap_is_missed(name):
    trap = TRAPS[name]
    r = run(trap.case, **trap.options)
    assert abs(r.estimate - trap.case.exact) <= 3 * r.error


def test_a_peak_beyond_the_quantiles_of_a_density_is_warned_of():
    with pytest.warns(mq.AccuracyWarning, match="further out than this density's"):
        integrate(lambda y: np.exp(4 * y[:, 0]), 1, density=stats.norm(0, 2), n_points=2048)


def test_failures_where_the_integral_lies_are_warned_of():
    def func(y):
        return np.where(y[:, 0] > 5, np.nan, np.exp(4 * y[:, 0]))

    with pytest.warns(mq.AccuracyWarning, match="fails in a part of the tails that matters"):
        integrate(func, 2, n_points=2048)


def test_a_budget_too_small_to_find_the_integral_is_warned_of():
    with pytest.warns(mq.AccuracyWarning, match="Don't trust the error bar"):
        run(SUITE["linear-100"], n_evaluations=300)


@pytest.mark.parametrize(
    ("func", "density"),
    [
        (lambda y: y[:, 0] ** -0.9, stats.uniform()),
        (lambda y: y[:, 0], stats.lognorm(6)),
        (lambda y: abs(y[:, 0]), stats.cauchy()),
    ],
)
def test_a_tail_that_the_quantiles_cut_off_is_warned_of(func, density):
    with pytest.warns(mq.AccuracyWarning, match="the integral is infinite, or a part"):
        integrate(func, 1, density=density, n_evaluations=10**4)


def test_mild_growth_converges_as_fast_as_wider_tails_allow():
    r = integrate(lambda y: y[:, 0], 1, density=stats.lognorm(2), rtol=1e-5)
    assert (r.status, r.n_evaluations < 10**5) == ("converged", True)
    assert r.estimate == pytest.approx(math.exp(2), rel=1e-5)


@pytest.mark.parametrize("seed", range(6))
def test_an_event_beside_a_smooth_term_is_not_passed_over_in_many_dimensions(seed):
    r = integrate(lambda y: 1 + np.tanh(y[:, 1]) + 100 * (y[:, 13] > 3.8), 20, rtol=1e-3, rng=seed)
    assert r.estimate == pytest.approx(1 + 100 * ndtr(-3.8), rel=1e-3)


@pytest.mark.parametrize("seed", range(6))
def test_both_of_two_mirrored_modes_are_found(seed):
    def func(y):
        return np.logaddexp(*(stats.norm.logpdf(y, mode, 0.2).sum(axis=1) for mode in (1, -1)))

    r = integrate(func, 8, log=True, atol=0.02, rng=seed)
    assert abs(r.estimate - math.log(2) - 8 * stats.norm.logpdf(1, 0, 1.04**0.5)) <= 0.03


@pytest.mark.parametrize("dim", [3, 100])
def test_an_evidence_and_a_moment_are_located_together(dim):
    def func(y):
        log_likelihood = -5000 * ((y[:, :3] - 1) ** 2).sum(axis=1)
        return np.c_[log_likelihood, log_likelihood + y[:, 0]]

    r = integrate(func, dim, log=True, atol=0.02, max_evaluations=10**5)
    evidence = -3 * (5000 / 10001 + math.log(10001) / 2)
    np.testing.assert_allclose(r.estimate, [evidence, evidence + 10000.5 / 10001], atol=0.03)


def test_a_slow_model_that_fails_far_out_is_not_run_again():
    calls = []

    def func(y):
        calls.append(y)
        if abs(y).max() > 5.5:
            raise ValueError("outside the table")
        return math.exp(y[0] + y[1] / 2)

    r = integrate(func, 3, n_evaluations=3000, vectorized=False)
    assert max(abs(y).max() for y in calls) > 5.5
    assert len(calls) == r.n_evaluations + 2  # Those of the first check.
