"""Calls on which the spread of the estimates misleads. A bar must hold, or come with a warning."""

import math
import warnings

import numpy as np
import pytest
from scipy import special, stats

import medqmc_dask as mq
from tests.integrands import TRAPS
from tests.methods.helpers import calls_of, integrate, run

SPIKE = TRAPS["spike"].case
METHODS = {"median": mq.methods.Median(tent=True), "sobol": "sobol"}


def misses_silently(case, **options):
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always", mq.AccuracyWarning)
        r = run(case, **options)
    return not caught and abs(r.estimate - case.exact) > 3 * r.error


@pytest.mark.parametrize("method", METHODS)
@pytest.mark.parametrize("name", TRAPS)
@pytest.mark.thorough(sample=7)
def test_few_runs_miss_by_three_bars_without_a_warning(name, method):
    trap = TRAPS[name]
    budget = {} if "n_points" in trap.options else {"max_evaluations": 100_000}
    options = trap.options | budget | {"method": METHODS[method]}
    assert sum(misses_silently(trap.case, rng=seed, **options) for seed in range(20)) <= 1


@pytest.mark.parametrize("dim", [2, 40])
@pytest.mark.parametrize("log", [False, True])
def test_a_tolerance_goes_on_until_it_has_met_a_jump_in_a_tail(dim, log):
    func = (lambda y: np.log(SPIKE.func(y)) - 1e5) if log else SPIKE.func
    r = integrate(func, dim, method="sobol", atol=2e-3, log=log)
    assert r.status == "converged"
    assert (math.exp(r.estimate + 1e5) if log else r.estimate) == pytest.approx(SPIKE.exact, 2e-3)


@pytest.mark.parametrize("vectorized", [True, False])
@pytest.mark.parametrize("fault", [np.nan, np.inf, ZeroDivisionError, SystemExit])
def test_the_look_survives_an_integrand_that_fails_far_out(fault, vectorized):
    def func(y):
        is_far = np.abs(y[..., 0]) > 6
        if isinstance(fault, float):
            return np.where(is_far, fault, np.cos(y[..., 0]))
        if is_far.any():
            raise fault
        return np.cos(y[..., 0])

    r = integrate(func, 1, method="sobol", atol=1e-2, vectorized=vectorized)
    assert r.status == "converged"
    assert abs(r.estimate - math.exp(-0.5)) <= r.error


@pytest.mark.parametrize(
    ("options", "looked_at"),
    [
        ({"atol": 0.1}, 384),
        ({"atol": 0.1, "max_evaluations": 11 * 512 + 100}, 50),
        ({"atol": 0.1, "max_evaluations": 11 * 512 + 20}, 0),
        ({"n_points": 512}, 0),
    ],
)
def test_what_the_look_costs(options, looked_at):
    r, calls = calls_of(lambda y: np.cos(y[:, 0]), 2, **{"method": "sobol"} | options)
    assert (r.n_evaluations, sum(map(len, calls))) == (11 * 512, 11 * 512 + looked_at)


@pytest.mark.parametrize("seed", range(3))
def test_a_store_keeps_the_look_and_the_values_that_show_a_jump(store, seed):
    case, sizes = TRAPS["step-64"].case, []

    def func(u):
        sizes.append(len(u))
        return case.func(u)

    options = {"method": METHODS["median"], "atol": 0.1, "density": case.density, "rng": seed}
    fresh = integrate(func, 2, scheduler="threads", **options)
    assert abs(fresh.estimate - case.exact) < 3 * fresh.error
    assert integrate(func, 2, store=store, **options).to_dict() == fresh.to_dict()
    sizes.clear()
    assert integrate(func, 2, store=store, **options).to_dict() == fresh.to_dict()
    assert sum(sizes) < 100


def test_equal_samples_are_doubted_unless_the_tails_agree():
    with pytest.warns(mq.AccuracyWarning, match="every sample had the same value"):
        integrate(lambda y: y[:, 0] < 6, 1, method="sobol", n_points=512)
    with pytest.warns(mq.AccuracyWarning, match="every sample had the same value"):
        r = integrate(lambda y: y[:, 0] < 6, 1, method="sobol", atol=1e-3)
    assert special.ndtr(-6) < r.error < 1e-5
    r = integrate(lambda y: y[:, 0] < 60, 1, method="sobol", atol=1e-3)
    assert (r.status, r.estimate) == ("converged", 1)


@pytest.mark.parametrize("method", METHODS)
@pytest.mark.parametrize("n_points", [128, 4096])
@pytest.mark.parametrize(
    "func",
    [
        lambda u: u[:, 0] ** 2 + u[:, 1],
        lambda u: np.abs(u[:, 0] - 0.3),
        lambda u: np.exp(-300 * (u[:, 0] - 0.5) ** 2),
        lambda u: np.cos(40 * u[:, 0]),
    ],
)
def test_no_jump_is_found_in_a_continuous_integrand(func, n_points, method):
    chosen = mq.methods.Median(tent=True) if method == "median" else mq.methods.Sobol()
    unchecked = type("Unchecked", (type(chosen),), {"checks_own_tails": True})(**vars(chosen))
    for seed in range(5):
        options = {"density": stats.uniform(), "n_points": n_points, "rng": seed}
        errors = [integrate(func, 2, method=each, **options).error for each in (chosen, unchecked)]
        assert errors[0] == errors[1]
