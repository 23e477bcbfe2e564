import numpy as np
import pytest
from scipy import special
from scipy.stats import qmc

import medqmc_dask as mq
from tests.integrands import SUITE
from tests.methods.helpers import integrate, run


@pytest.mark.parametrize(
    ("name", "method", "atol"),
    [("maximum", "auto", 1.5e-3), ("exp-1", "median", 4e-3), ("keister-6", "sobol", 1.5e-2)],
)
@pytest.mark.thorough(sample=3)
def test_converged_runs_are_within_their_tolerance_after_n_has_grown_twice(name, method, atol):
    case = SUITE[name]
    runs = [run(case, method=method, atol=atol, rng=seed) for seed in range(40)]
    assert {r.status for r in runs} == {"converged"}
    assert np.median([r.n_points for r in runs]) > 2000
    assert max(r.error for r in runs) <= atol
    assert sum(abs(r.estimate - case.exact) <= atol for r in runs) >= 37


def test_each_output_meets_the_looser_of_its_two_tolerances():
    case = SUITE["two-scales"]
    r = run(case, atol=[1e-3, 0], rtol=[0, 1e-4])
    assert r.status == "converged"
    assert (abs(r.estimate - case.exact) <= [1e-3, 1e-4 * case.exact[1]]).all()


def test_the_budget_ends_a_run_with_its_best_estimate_and_a_warning():
    case = SUITE["maximum"]
    with pytest.warns(mq.AccuracyWarning, match="where 1e-09 was asked for.*from 50,000"):
        r = run(case, atol=1e-9, max_evaluations=50_000)
    assert r.status == "not_converged"
    assert 25_000 < r.n_evaluations <= 50_000
    assert abs(r.estimate - case.exact) <= r.error


def test_a_bar_just_within_the_tolerance_is_enough_at_the_last_stage():
    case = SUITE["maximum"]
    options = {"atol": 1.01 * run(case, n_points=512, method="mc").error, "method": "mc"}
    assert run(case, **options).n_points > 512
    assert run(case, max_evaluations=11 * 512 + 12, **options).status == "converged"


def test_a_rare_event_is_not_taken_for_zero():
    r = integrate(lambda y: 1e4 * (y[:, 0] > 4.2), 3, atol=0.02)
    assert r.status == "converged"
    assert abs(r.estimate - 1e4 * special.ndtr(-4.2)) <= 0.02


def test_zero_is_believed_after_a_million_samples_and_still_warned_of():
    with pytest.warns(mq.AccuracyWarning) as caught:
        r = integrate(lambda y: 0 * y[:, 0], 1, atol=1e-2, max_evaluations=10**5)
    assert r.status == "not_converged"
    assert "can't be trusted yet" in str(caught[0].message)
    with pytest.warns(mq.AccuracyWarning, match="every sample was zero"):
        r = integrate(lambda y: 0 * y[:, 0], 1, atol=1e-2)
    assert r.status == "converged"
    assert 10**6 < r.n_evaluations < 4 * 10**6


def test_with_no_size_and_no_tolerance_an_easy_integrand_stops_early():
    case = SUITE["exp-100"]
    r = run(case)
    assert (r.status, r.n_evaluations < 10**5) == ("converged", True)
    assert abs(r.estimate - case.exact) <= 1e-4 * case.exact


def test_with_no_size_and_no_tolerance_a_hard_integrand_keeps_a_small_budget():
    r = integrate(lambda y: np.sign(np.sin(99 * y.sum(axis=1))), 4000)
    assert (r.status, r.n_evaluations < 10**5) == ("complete", True)
    assert abs(r.estimate) <= r.error


@pytest.mark.parametrize(("method", "n_points"), [("median", 509), ("sobol", 512)])
def test_each_method_gets_sizes_that_suit_it(method, n_points):
    assert run(SUITE["maximum"], atol=1, method=method).n_points == n_points


@pytest.mark.parametrize("seed", range(5))
def test_equal_samples_are_not_taken_for_a_constant(seed):
    r = integrate(lambda y: 100 - 60 * (y[:, 0] < -3.5), 1, rtol=1e-5, rng=seed)
    assert r.status == "converged"
    assert r.estimate == pytest.approx(100 - 60 * special.ndtr(-3.5), rel=1e-5)


@pytest.mark.parametrize("budget", [10**4, None])
def test_a_constant_converges_without_a_warning(budget):
    r = integrate(lambda y: np.full(len(y), 0.1), 2, rtol=1e-12, max_evaluations=budget)
    assert r.status == "converged"
    assert abs(r.estimate - 0.1) <= r.error < 1e-15


@pytest.mark.parametrize(
    ("method", "advice", "most"),
    [
        (mq.methods.Median(truncate=[2.0]), "raise truncate", 10**5),
        (mq.methods.Engine(qmc.Halton, scramble=False), "another method", 10**4),
    ],
)
def test_a_tolerance_that_no_budget_would_meet_names_the_cause(method, advice, most):
    options = {"rtol": 1e-4, "max_evaluations": 10**5, "method": method, "rng": 1}
    with pytest.warns(mq.AccuracyWarning) as caught:
        r = mq.integrate(lambda y: np.exp(y[:, 0]), 1, **options)
    assert advice in str(caught[0].message)
    assert (r.status, r.n_evaluations <= most) == ("not_converged", True)
