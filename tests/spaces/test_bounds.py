import math

import numpy as np
import pytest
from scipy import special

import medqmc_dask as mq
from tests.spaces import examples
from tests.spaces.examples import bernoulli, example1, example2, example3, units

B2 = {"c": 1 / (2 * np.pi**2), "r": 1.0}  # Exact for the Bernoulli polynomial.


@pytest.mark.parametrize(("n_points", "expected"), [(257, 1.2341), (2053, -0.2673)])
def test_infimum_of_example_1(n_points, expected):
    bound = mq.epsilon_bound(n_points, example1())
    assert round(math.log2(bound), 4) == expected
    assert mq.epsilon_bound(n_points, example1(), lam=1, eta=0.18) == pytest.approx(bound, 1e-3)


@pytest.mark.parametrize("kind", ["product", "order", "pod", "dict"])
def test_equals_the_sum_over_subsets(kind):
    weights, every = examples.random_weights(kind, 4, np.random.default_rng(1))
    a, eta, lam = np.array([0.1, 0.5, 0.1, 0.0]), 0.2, 0.8
    space = mq.Space(weights, mq.Psi.exponential(a))
    known = math.sqrt(2 * np.pi) * np.exp(a**2 / eta) / (np.pi ** (2 - 2 * eta) * (1 - eta) * eta)
    given = {"c": np.array([1, 2, 3, 4.0]), "r": np.array([0.7, 1, 2, 0.9])}
    for arguments, c, r in [({"eta": eta}, known, 1 - eta), (given, *given.values())]:
        factors = 2 * c**lam * special.zeta(2 * r * lam)
        total = sum(gamma**lam * factors[list(u)].prod() for u, gamma in every.items())
        bound = mq.epsilon_bound(1000, space, delta=0.1, lam=lam, **arguments)
        assert bound == pytest.approx((total / (0.1 * 400)) ** (1 / (2 * lam)), rel=1e-12)


@pytest.mark.parametrize("a", [1 / 16, 0.32, 1.0])
@pytest.mark.parametrize("eta", [0.05, 0.2, 0.45])
def test_the_known_decay_bounds_the_fourier_coefficients(a, eta):
    """In one dimension at N = 2 and λ = 1, ε² is 2 C ζ(2r)."""
    space, h = example1(1, a), np.arange(1, 2000)
    c = mq.epsilon_bound(2, space, lam=1, eta=eta) ** 2 / (2 * special.zeta(2 - 2 * eta))
    assert np.all(space.fourier_coefficient(h) <= c / h ** (2 - 2 * eta))


@pytest.mark.parametrize("n_points", [257, 2**20, 2**40])
@pytest.mark.parametrize("make", [example1, example2, example3])
def test_no_point_of_a_grid_is_below_the_infimum(make, n_points):
    space = make()
    grid = [
        mq.epsilon_bound(n_points, space, lam=lam, eta=share * (1 - 0.5 / lam))
        for lam in np.linspace(0.55, 1, 10)
        for share in np.linspace(0.05, 0.95, 10)
    ]
    assert 0.8 * min(grid) < mq.epsilon_bound(n_points, space) <= min(grid)


@pytest.mark.parametrize(
    ("space", "n_points", "decay"),
    [
        (example1(), 257, {}),
        (example1(), 1000, {}),
        (example2(), 2053, {}),
        (example3(), 256, {}),
        (bernoulli([1, 1, 1]), 509, B2),
        (bernoulli([30, 30]), 1021, B2),
    ],
)
def test_sampled_errors_exceed_epsilon_no_more_often_than_delta(space, n_points, decay):
    z = np.random.default_rng(2).choice(units(n_points), (4000, space.dim))
    errors = mq.worst_case_error(z, n_points, space)
    for delta in (0.9, 0.5, 0.1, 0.01):
        for lam in (None, 0.6, 1):
            bound = mq.epsilon_bound(n_points, space, delta=delta, lam=lam, **decay)
            assert np.mean(errors > bound) <= delta


def test_the_bound_on_the_mean_square_is_sharp_for_pairs():
    """Over all vectors, Σ_h θ̂(h₁) θ̂(h₂) on the dual lattice averages to (Σ θ̂)²/N or so."""
    space = bernoulli({(0, 1): 1.0})
    z = np.column_stack([np.ones(1020, int), np.arange(1, 1021)])
    mean = np.mean(mq.worst_case_error(z, 1021, space) ** 2)
    assert 0.99 < mean / mq.epsilon_bound(1021, space, lam=1, **B2) ** 2 <= 1


@pytest.mark.parametrize("k", [1, 11])
def test_probability_bound_is_the_theorems_best_split(k):
    space, error, options = example1(), 3.0, {"lam": 0.9, "eta": 0.2}
    second = np.geomspace(1e-4, 0.25, 2000)
    epsilon = mq.epsilon_bound(2**20, space, **options) * second ** (-1 / 1.8)
    expected = (2 ** (k - 1) * ((epsilon / error) ** 2 + second) ** ((k + 1) / 2)).min()
    bound = mq.probability_bound(2**20, space, error=error, n_estimates=k, **options)
    assert bound == pytest.approx(expected, rel=1e-4)
    assert mq.probability_bound(2**20, space, error=error, n_estimates=k) < bound < 0.25
    assert mq.probability_bound(257, space, error=1e-3, n_estimates=k) == 1


def test_mae_bound_is_the_theorems_formula():
    space, options = example1(), {"lam": 0.9, "eta": 0.2}
    c1 = math.sqrt(np.prod(1 + space.theta(0) / np.arange(1, 31) ** 2))
    rho = np.geomspace(0.01, 1, 2000)
    usual = mq.epsilon_bound(2**20, space, **options) * (rho / 8) ** (-1 / 1.8 - 1 / 2)
    formula = usual + rho**3 / 2 * math.sqrt(11) * c1
    assert mq.mae_bound(2**20, space, rho=rho[900], **options) == pytest.approx(formula[900], 1e-12)
    assert mq.mae_bound(2**20, space, **options) == pytest.approx(formula.min(), rel=1e-5)
    assert mq.mae_bound(2**20, space) < formula.min()


def test_the_bounds_hold_for_sampled_medians():
    """f(x) = cos 2π(x₁ − x₂) on the square has ‖f‖² = 8π⁴, and is missed whenever z₁ = z₂."""
    n_points, k, rng = 31, 3, np.random.default_rng(3)
    z, shifts = rng.integers(1, n_points, (2, 5000, k, 1)), rng.random((5000, k, 1))
    values = np.cos(2 * np.pi * (np.arange(n_points) * (z[0] - z[1]) / n_points + shifts))
    errors = np.abs(np.median(values.mean(axis=2), axis=1)) / math.sqrt(8 * np.pi**4)
    space, options = bernoulli([1, 1]), {"n_estimates": k, **B2}
    assert 0 < errors.mean() < mq.mae_bound(n_points, space, **options)
    assert (
        0 < np.mean(errors >= 0.01) < mq.probability_bound(n_points, space, error=0.01, **options)
    )


def test_extreme_weights():
    factorials = [math.factorial(size) ** 2 for size in range(1, 301)]
    pod = mq.Space(
        mq.PODWeights(factorials, 0.01 / np.arange(1, 301) ** 3), mq.Psi.exponential(0.1)
    )
    assert 0 < mq.epsilon_bound(2**20, pod, lam=1) < 1
    huge, zero = (mq.Space(gamma, mq.Psi.exponential(0.1), dim=2000) for gamma in (10, 0))
    assert mq.epsilon_bound(257, huge) == mq.mae_bound(257, huge) == math.inf
    assert mq.probability_bound(257, huge, error=1) == 1
    assert mq.epsilon_bound(257, zero) == mq.mae_bound(257, zero) == 0


@pytest.mark.parametrize(
    ("bound", "arguments", "message"),
    [
        (mq.epsilon_bound, {"delta": 0}, r"delta must be in \(0, 1\]"),
        (mq.epsilon_bound, {"delta": "0.1"}, "delta must be a number"),
        (mq.epsilon_bound, {"lam": 0.5}, "lam must be above"),
        (mq.epsilon_bound, {"lam": 1.5}, "lam must be in"),
        (mq.epsilon_bound, {"lam": 0.6, "eta": 0.2}, r"1/\(2r\) = 0.625"),
        (mq.epsilon_bound, {"eta": 0.5}, "eta must be"),
        (mq.epsilon_bound, {"c": 1}, "c and r together"),
        (mq.epsilon_bound, {"c": 1, "r": 1, "eta": 0.1}, "no eta"),
        (mq.epsilon_bound, {"c": 1, "r": 0.5}, "r must be a finite number above 0.5"),
        (mq.epsilon_bound, {"c": [1, 2], "r": 1}, "dim=30"),
        (mq.probability_bound, {"error": 0}, "error must be"),
        (mq.probability_bound, {"error": 1, "n_estimates": 10}, "n_estimates=11"),
        (mq.mae_bound, {"rho": 2}, "rho must be"),
    ],
)
def test_bad_input(bound, arguments, message):
    with pytest.raises(mq.InputError, match=message):
        bound(257, example1(), **arguments)


@pytest.mark.parametrize("space", [bernoulli([1]), mq.Space([1], mq.Psi.gaussian(0.1))])
def test_other_spaces_need_the_callers_decay(space):
    with pytest.raises(mq.InputError, match="Pass c and r"):
        mq.epsilon_bound(257, space)
