"""``n_evaluations``: the budget is fixed, and the method chooses N and k."""

import pickle
from dataclasses import dataclass

import numpy as np
import pytest

import medqmc_dask as mq
from tests.methods.helpers import calls_of, integrate

SPACE = mq.Space(weights=[1.0, 0.5], psi=mq.Psi.exponential(1 / 16))
BUDGETS = [*range(2, 1200), *np.geomspace(1200, 1e9, 200).astype(int).tolist()]


@dataclass(frozen=True)
class PowersOnly(mq.methods.MonteCarlo):
    def check(self, integrand, n_points, n_estimates):
        if n_points.bit_count() > 1:
            raise mq.InputError.about("n_points", "must be a power of two.")


METHODS = [
    mq.methods.Median(),
    mq.methods.Sobol(),
    mq.methods.MonteCarlo(),
    mq.methods.CBC(SPACE),
    mq.methods.Lattice([1, 433]),
    PowersOnly(),
]


def func(y):
    return np.cos(y[:, 0] + y[:, 1] / 2)


def is_prime(n):
    return all(n % divisor for divisor in range(2, int(n**0.5) + 1))


@pytest.mark.parametrize("method", METHODS, ids=lambda method: type(method).__name__)
def test_every_budget_is_nearly_spent(method):
    for budget in BUDGETS:
        n, k = method.split_budget(budget, None)
        assert 0.95 * budget <= n * k <= budget
        assert k % 2 or method.name != "median"
        if budget >= 500:
            assert 8 <= k < 40
            assert is_prime(n) or method.name not in ("median", "cbc")
            assert n.bit_count() == 1 or method.name != "sobol"


@pytest.mark.parametrize("budget", [500, 10_000])
@pytest.mark.parametrize("method", METHODS, ids=lambda method: type(method).__name__)
def test_a_result_spends_its_budget_and_can_be_repeated(method, budget):
    r, calls = calls_of(func, 2, method=method, n_evaluations=budget)
    assert 0.95 * budget <= sum(map(len, calls)) == r.n_evaluations <= budget
    assert abs(r.estimate - np.exp(-0.625)) < 3 * r.error
    r = pickle.loads(pickle.dumps(r))
    again = integrate(func, 2, method=r.method, n_points=r.n_points, rng=r.seed)
    graph = integrate(func, 2, method=method, n_evaluations=budget, compute=False)
    assert again.estimate == graph.compute(scheduler="synchronous").estimate == r.estimate


def test_a_given_k_is_kept():
    r = integrate(func, 2, method="sobol", n_evaluations=4000, n_estimates=5)
    assert (r.n_points, len(r.estimates)) == (512 + 256, 5)


def test_a_vector_keeps_to_divisors_of_its_size(tmp_path):
    mq.write_vector(tmp_path / "z.txt", [1, 433], 1024)
    method = mq.methods.Lattice(tmp_path / "z.txt")
    for budget, split in [(1000, (64, 15)), (100_000, (1024, 97))]:
        r = integrate(func, 2, method=method, n_evaluations=budget)
        assert (r.n_points, len(r.estimates)) == split
    with pytest.raises(mq.InputError, match="can't be spent") as caught:
        integrate(func, 2, method=method, n_evaluations=1000, n_estimates=5)
    assert caught.value.suggestion == {"n_evaluations": 640}


def test_a_store_supplies_k(store):
    options = {"method": "sobol", "store": store, "rng": None}
    first = integrate(func, 2, n_evaluations=1024, n_estimates=4, **options)
    larger = integrate(func, 2, n_evaluations=10_000, **options)
    assert (len(larger.estimates), larger.seed) == (4, first.seed)
    assert larger.n_evaluations >= 9500
    with pytest.raises(mq.InputError, match="the store's n_estimates=4"):
        integrate(func, 2, n_evaluations=11, **options)


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"n_points": 67}, "n_evaluations or n_points, not both"),
        ({"rtol": 0.1}, "n_evaluations or a tolerance.*max_evaluations"),
        ({"n_estimates": 31}, "can't be spent with n_estimates=31.*Try n_evaluations=93"),
        ({"n_estimates": 99}, "can't be spent.*Try n_evaluations=198"),
        ({"n_estimates": 10}, "must be odd"),
        ({"n_evaluations": 1}, "at least 2"),
        ({"n_evaluations": 2.5}, "must be an integer"),
        ({"max_evaluations": 50}, "max_evaluations must be at least"),
    ],
)
def test_what_is_refused(options, message):
    with pytest.raises(mq.InputError, match=message):
        integrate(func, 2, **{"method": "median", "n_evaluations": 100} | options)
