"""A tolerance under "auto" keeps its points, and a fixed size repeats any of its results."""

import numpy as np
import pytest
from scipy import stats

import medqmc_dask as mq
from tests.integrands import SUITE
from tests.methods.helpers import calls_of, integrate, run
from tests.support import PROBE, Counted

pytestmark = pytest.mark.filterwarnings("ignore::medqmc_dask.AccuracyWarning")


def kink(y):
    return abs(y[:, 0] + y[:, 1] * y[:, 2] - 0.3)


@pytest.mark.parametrize("k", [11, 4])
def test_most_evaluations_count_in_the_estimate_and_none_is_made_twice(k):
    r, calls = calls_of(kink, 3, rtol=1e-3, n_estimates=k)
    points = np.concatenate(calls)
    assert r.status == "converged"
    assert 8000 < len(np.unique(points, axis=0)) == len(points) == r.n_evaluations
    assert k * r.n_points > 0.6 * r.n_evaluations


def test_a_larger_budget_on_a_store_pays_only_for_what_is_new(store):
    options = {"rtol": 1e-9, "store": store}
    small, func = integrate(Counted(kink), 3, max_evaluations=20_000, **options), Counted(kink)
    large = integrate(func, 3, max_evaluations=100_000, **options)
    assert func.points - PROBE == large.n_evaluations - small.n_evaluations
    assert large.estimate == integrate(kink, 3, rtol=1e-9, max_evaluations=100_000).estimate


def test_a_larger_fixed_budget_on_a_store_goes_on_from_the_pilot(store):
    integrate(Counted(kink), 3, n_evaluations=2000, store=store)
    r = integrate(func := Counted(kink), 3, n_evaluations=8000, store=store)
    assert func.points - PROBE < r.n_evaluations - 300
    assert r.estimate == integrate(kink, 3, n_evaluations=8000).estimate


@pytest.mark.parametrize("name", ["piston", "four-branch", "linear-log", "basket"])
def test_a_tolerance_is_repeated_by_its_size(name):
    case = SUITE[name]
    r = run(case, rtol=1e-12, max_evaluations=40_000, log=case.log)
    again = run(case, method=r.method, n_points=r.n_points, rng=r.seed, log=case.log)
    assert (again.estimate, again.error) == (r.estimate, r.error)


FUNCTIONS = [
    kink,
    lambda y: y[:, 0] > 3.5,
    lambda y: np.exp(-30 * ((y - 0.4) ** 2).sum(axis=1)),
    lambda y: np.c_[np.tanh(y[:, 0]), y[:, -1] > 2.7, 1 + 0 * y[:, 0]],
    lambda y: 1e-300 * np.cos(y.sum(axis=1)),
    lambda y: 0 * y[:, 0],
]


@pytest.mark.parametrize("seed", range(60))
@pytest.mark.thorough(sample=7)
def test_any_budget_is_kept_and_any_result_can_be_repeated(seed):
    rng = np.random.default_rng(seed)
    func, dim, budget = FUNCTIONS[seed % 6], rng.choice([3, 7, 20]), int(2 ** rng.uniform(8, 14))
    options = {"density": [None, stats.uniform(), stats.t(5)][rng.integers(3)], "rng": seed}
    options["log"] = bool(rng.random() < 0.2)
    aims = [{"n_evaluations": budget}, {"rtol": 1e-9, "max_evaluations": budget}]
    aim = aims[rng.integers(2)] | {"n_estimates": [None, 2, 5, 8][rng.integers(4)]}
    r, calls = calls_of(func, dim, **options, **aim)
    assert r.n_evaluations == sum(map(len, calls)) <= budget
    assert r.n_evaluations >= 0.95 * aim.get("n_evaluations", 0)
    again = mq.integrate(func, dim, method=r.method, n_points=r.n_points, **options)
    np.testing.assert_array_equal(again.estimates, r.estimates)
